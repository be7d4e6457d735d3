"""Runs that are killed at a random moment end as an unbroken run does.

Each scenario is killed once. With FASTICA_FUZZ set, it is killed twenty times.
"""

import os
import random
import shutil
import signal
import subprocess
import sys

import polars as pl
import pytest

import archiving as a
import fastica as fi
import scattering as s
from fastica._batch import task

KILLS = 20 if "FASTICA_FUZZ" in os.environ else 1
# Given a step, the process kills itself a moment after that many changes to its files. So the kills
# are spread over the whole run, however busy the machine is.
RUN = """
import itertools, os, signal, sys, threading
import fastica as fi
from fastica._batch import blocks, cache, merge, task

blocks.BLOCK_ROWS, cache.MEMORY_BYTES, merge.PARTITION_ROWS = 1000, 50_000, 2000
task.PART_BYTES, task.MAX_REWRITTEN_BYTES = 1, 0
records, out, step, delay = sys.argv[1:]
steps = itertools.count()

def count(event, _):
    if event in ("os.rename", "os.link", "os.remove") and next(steps) == int(step):
        threading.Timer(float(delay), os.kill, [os.getpid(), signal.SIGKILL]).start()

sys.addaudithook(count)
fi.analyze_archive(records, out)
"""


def sorted_rows(folder, before):
    a.one_file(a.fleet(4, 4), folder)
    return a.fleet(4, 4)


def merged_rows(folder, before):
    """The cells are large enough to be sorted in pages."""
    s.split_by_hash(a.fleet(2, 15), folder, 3)
    return a.fleet(2, 15)


def append_with_late_rows(folder, before):
    days, is_late = a.daily_logs(3, 12), pl.int_range(pl.len()) % 50 == 7
    for day, rows in enumerate([*days[:9], days[9].filter(~is_late), days[10]]):
        a.write(rows, folder / f"{day}.parquet")
    fi.analyze_archive(folder, before)
    a.write(pl.concat([days[11], days[9].filter(is_late)]), folder / "11.parquet")
    return pl.concat(days)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("scenario", [sorted_rows, merged_rows, append_with_late_rows])
def test_killed_at_random(scenario, folder, out, tmp_path, small_blocks, monkeypatch):
    monkeypatch.setattr(task, "MAX_REWRITTEN_BYTES", 0)
    (before := tmp_path / "before").mkdir()
    expected = fi.analyze(scenario(folder, before))
    rng, killed, most_steps = random.Random(scenario.__name__), 0, 200
    while killed < KILLS:
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(before, out)
        step, delay = rng.randrange(most_steps), rng.uniform(0, 0.003)
        command = [sys.executable, "-c", RUN, folder, out, str(step), str(delay)]
        if (code := subprocess.run(command, check=False).returncode) == 0:
            most_steps = step  # the run is shorter than that
            continue
        assert code == -signal.SIGKILL
        killed += 1
        a.assert_same_cells(fi.analyze_archive(folder, out), expected)
        a.assert_same_rows_in_files(out, expected)
        assert not [*out.rglob("*.spill"), *out.rglob("*.tmp")]
