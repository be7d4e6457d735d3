"""Two runs and one prefix, on moto's S3 server."""

import json
import tempfile
import time

import pytest

import archiving as a
import fastica as fi
from fastica._util.remote import Remote
from fastica.archive.lock import LOCK, locked
from fastica.archive.store import store_at

KEY = f"results/{LOCK}"


@pytest.fixture
def store(s3):
    return store_at(f"{s3.url}/results", s3.options)


def lease(seconds):
    return json.dumps({"host": "elsewhere", "until": time.time() + seconds})


def test_a_live_lease_is_refused_and_an_expired_or_damaged_one_is_taken(s3, store):
    s3.put(KEY, lease(60))
    with pytest.raises(fi.InputError, match="another run, on elsewhere"), locked(store):
        pass
    for content in (lease(-1), "[damaged", ""):
        s3.put(KEY, content)
        with locked(store):
            assert json.loads(s3.get(KEY))["until"] > time.time()
        assert s3.keys() == []


def test_the_same_host_with_another_temp_folder_leaves_the_lease(s3, store, tmp_path, monkeypatch):
    with locked(store) as confirm:
        held = s3.get(KEY)
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        with pytest.raises(fi.InputError, match="another run, on"), locked(store):
            pass
        assert s3.get(KEY) == held
        confirm()


def test_the_lease_of_a_run_that_died_on_this_machine_is_taken_at_once(s3, store):
    with locked(store):
        left_behind = s3.get(KEY)
    s3.put(KEY, left_behind)
    with locked(store):
        assert s3.get(KEY) != left_behind


@pytest.mark.parametrize("expired", [False, True])
def test_of_two_runs_that_start_together_one_wins(expired, s3, store, monkeypatch):
    if expired:
        s3.put(KEY, lease(-1))
    write_if, rival = Remote.write_if, lease(60)

    def after_the_rival(*arguments):
        s3.put(KEY, rival)
        write_if(*arguments)

    monkeypatch.setattr(Remote, "write_if", after_the_rival)
    with pytest.raises(fi.InputError, match="another run is writing"), locked(store):
        pass
    assert s3.get(KEY) == rival.encode()


def test_a_store_without_conditional_writes_still_works(s3):
    s3.faults.append(("PUT .*lock", "501 Not Implemented"))
    with locked(store_at(f"{s3.url}/results", s3.options | {"max_retries": 0})):
        assert s3.keys() == [KEY]


def test_a_run_that_lost_its_lease_publishes_nothing(s3, folder):
    a.one_file(a.fleet(1), folder)
    rival = lease(60)
    with pytest.raises(fi.InputError, match="another run took over"):
        fi.analyze_archive(
            folder,
            f"{s3.url}/results",
            storage_options=s3.options,
            progress=lambda *_: s3.put(KEY, rival),
        )
    assert s3.get(KEY) == rival.encode()
    assert not any("segments/" in key for key in s3.keys())  # noqa: SIM118
