"""On a real Dask cluster of two processes."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import archiving as a
import fastica as fi
import scattering as s


@pytest.fixture(autouse=True)
def split_files(small_blocks, monkeypatch):
    monkeypatch.setattr("fastica._batch.progress._LARGE_BYTES", 1)
    monkeypatch.setattr("fastica.archive.cluster.TASK_BYTES", (10_000, 10_000))
    monkeypatch.setattr("fastica.archive.cluster.TASK_ROWS", (2000, 2000))


@pytest.mark.parametrize("layout", a.LAYOUTS)
def test_workers_give_the_same_tables(layout, client, folder, out, monkeypatch):
    layout(a.fleet(), folder)
    monkeypatch.delattr("fastica._batch.blocks.read_blocks")  # so this process reads no records
    results = fi.analyze_archive(folder, out, executor=client)
    monkeypatch.undo()
    a.assert_same(results, fi.analyze(a.fleet()))
    a.assert_plain_parquet(out, results)


@pytest.mark.parametrize("layout", [s.split_by_hash, s.one_shuffled_file, s.late_rows])
def test_workers_merge_scattered_rows(layout, client, folder, out):
    layout(a.fleet(), folder)
    results = fi.analyze_archive(folder, out, executor=client)
    s.assert_same_cells(results, fi.analyze(a.fleet()))
    assert not list(out.rglob("*.spill"))


def test_daily_files_of_all_cells_are_decoded_once(client, folder, out):
    a.daily_files_of_all_cells(a.fleet(), folder)
    assert a.rows_read(folder, out, executor=client)[1] == len(a.fleet())


def test_a_frame_reaches_the_workers(client, out):
    a.assert_same(fi.analyze_archive(a.fleet(), out, executor=client), fi.analyze(a.fleet()))


def test_the_tasks_do_not_depend_on_the_workers(folder, out, monkeypatch):
    """So an adaptive cluster, which starts with none, sees all the work and grows."""
    a.file_per_cell(a.fleet(), folder)
    submitted = []

    def run_here(client, stage, calls, store):
        submitted.append((stage, len(calls)))
        return enumerate(call() for call in calls)

    monkeypatch.setattr("fastica.archive.cluster.run_tasks", run_here)
    fi.analyze_archive(folder, out, executor=SimpleNamespace(nthreads=dict))
    assert submitted[0] == ("survey", 4)


@pytest.mark.filterwarnings("ignore:the Dask cluster has no workers")
def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_again(folder, out):
    distributed = pytest.importorskip("distributed")
    s.split_by_hash(a.fleet(), folder, 4)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 0, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(processes=False, **local, **size) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="20ms", wait_count=1, target_duration="10ms")
        results = fi.analyze_archive(folder, out, executor=client)
        a.wait_for(lambda: not client.nthreads())
    s.assert_same_cells(results, fi.analyze(a.fleet()))


def test_the_command_with_relative_paths_and_a_bad_file(client, folder, out, monkeypatch):
    a.file_per_cell(a.fleet(), folder)
    (folder / "bad.csv").write_text("not,records\n1,2\n")
    monkeypatch.chdir(folder.parent)
    options = "--out", out.name, "--json", "--scheduler", client.scheduler.address
    # In a process of its own, where the fixture's client is not there to fall back on.
    with a.start_command("analyze", folder.name, *options, block_rows=1000) as process:
        printed, _ = process.communicate()
    assert (process.returncode, json.loads(printed)["rows_read"]) == (3, 7200)
    a.assert_same(fi.open_results(out), fi.analyze(folder.name))
    assert a.rows_read(folder, out)[1] == 0  # one machine carries on where a cluster left off


def test_from_and_to_an_object_store(client, s3, folder):
    s.split_by_hash(a.fleet(2), folder, 2)
    source = s3.upload(folder)
    out = f"{s3.url}/results"
    results = fi.analyze_archive(source, out, executor=client, storage_options=s3.options)
    s.assert_same_cells(results, fi.analyze(a.fleet(2)))
    assert not any(key.endswith(".spill") for key in s3.keys())  # noqa: SIM118


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_worker_is_killed_in_mid_run(client, folder, out):
    records = a.fleet(24, 10)
    a.file_per_cell(records, folder)
    address, victim = client.run(os.getpid).popitem()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(fi.analyze_archive, folder, out, executor=client)
        a.wait_for(lambda: a.manifests(out) >= 4 and client.processing()[address])
        os.kill(victim, signal.SIGKILL)
        assert not run.done()
        a.assert_same(run.result(), fi.analyze(records))
    a.assert_plain_parquet(out, run.result())
