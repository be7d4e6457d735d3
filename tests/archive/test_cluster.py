"""On a real Dask cluster of two processes."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import archiving as a
import fastica as fi


@pytest.fixture(autouse=True)
def split_files(small_blocks, monkeypatch):
    monkeypatch.setattr("fastica.archive.progress._LARGE_BYTES", 1)


@pytest.mark.parametrize("layout", a.LAYOUTS)
def test_workers_give_the_same_tables(layout, client, folder, out, monkeypatch):
    layout(a.fleet(), folder)
    monkeypatch.delattr(
        "fastica._batch.blocks.BlockReader.batches"
    )  # so this process reads no records
    results = fi.analyze_archive(folder, out, executor=client)
    monkeypatch.undo()
    a.assert_same(results, fi.analyze(a.fleet()))
    a.assert_plain_parquet(out, results)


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
    a.hive_by_day(a.fleet(2), folder)
    source = s3.upload(folder)
    out = f"{s3.url}/results"
    results = fi.analyze_archive(source, out, executor=client, storage_options=s3.options)
    a.assert_same(results, fi.analyze(folder))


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
