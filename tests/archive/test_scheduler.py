"""The command, with a Dask scheduler that has no workers and then goes away."""

import subprocess
import sys

import pytest

import archiving as a
import fastica as fi

pytest.importorskip("distributed")

SCHEDULER = """
import asyncio, distributed

async def serve():
    local = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(**local, dashboard=False) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


def test_no_workers_and_a_lost_scheduler_take_one_line_each(folder, out):
    a.one_file(a.fleet(2), folder)
    command = [sys.executable, "-c", SCHEDULER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            run = a.start_command("analyze", folder, "--out", out, "--scheduler", address)
            first = run.stderr.readline()
        finally:
            scheduler.kill()
    with run:
        rest = run.stderr.read()
    assert first == "warning: the Dask cluster has no workers; waiting for one to connect\n"
    assert rest.startswith("error: the connection to the Dask scheduler was lost")
    assert (run.returncode, rest.count("\n")) == (1, 1)
    a.assert_same(fi.analyze_archive(folder, out), fi.analyze(folder))
