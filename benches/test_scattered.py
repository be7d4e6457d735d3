"""Scattered rows against the same rows in order: time, memory, and runs that are killed.

FASTICA_BENCH_ROWS=200000000 is the full size. It takes about 15 GB of disk.
"""

import contextlib
import json
import os
import random
import shutil
import subprocess
import sys
import time

import polars as pl
import pytest

import archiving as a
import fastica as fi
import scattering as s

ROWS = int(os.environ.get("FASTICA_BENCH_ROWS", "20000000"))
ROWS_PER_CELL, PARTS = 1_000_000, 16
MAX_RATIO, MAX_MB = 3, 2000
# On a cluster, the memory is the sum of the peaks of the client and of both workers.
RUN = """
import json, sys, time
import fastica as fi

def peak_mb():
    return next(int(row.split()[1]) for row in open("/proc/self/status") if "VmHWM" in row) / 1e3

def run(client):
    start = time.perf_counter()
    fi.analyze_archive(sys.argv[1], sys.argv[2], executor=client)
    seconds, workers = time.perf_counter() - start, client.run(peak_mb) if client else {}
    print(json.dumps([seconds, peak_mb() + sum(workers.values())]))

if sys.argv[3] == "dask":
    import distributed

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 2, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**local, **size) as cluster, cluster.get_client() as client:
        run(client)
else:
    run(None)
"""


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    yield (folder := tmp_path_factory.mktemp("scattered"))
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def lives():
    """Five simulated cells stand in for all, under other names."""
    records = fi.simulate.fleet(5, ROWS_PER_CELL // 1000, samples=1000).records
    return list(a.cells_of(records.with_columns(draw=pl.int_range(pl.len()).hash())).values())


def of_all_cells(lives, select):
    chosen = [select(life).drop("draw") for life in lives]
    cells = range(ROWS // ROWS_PER_CELL)
    return pl.concat(chosen[k % 5].with_columns(cell=pl.lit(f"cell_{k:03}")) for k in cells)


def in_order(lives):
    return of_all_cells(lives, lambda life: life).iter_slices(ROWS_PER_CELL)


def split_by_hash(lives):
    for part in range(PARTS):
        yield of_all_cells(lives, lambda life, k=part: life.filter(pl.col("draw") % PARTS == k))


def shuffled(lives):
    return (part.sample(fraction=1, shuffle=True, seed=0) for part in split_by_hash(lives))


def late_rows(lives):
    """A file for each period, with 0.5 % of the rows in the next file."""
    period = pl.int_range(pl.len()) * PARTS // pl.len() + (pl.col("draw") % 200 == 0)
    for part in range(PARTS + 1):
        yield of_all_cells(lives, lambda life, k=part: life.filter(period == k))


def write(parts, folder):
    for number, rows in enumerate(parts):
        a.write(rows, folder / f"{number}.parquet")
    return folder


def measure(records, out, where):
    command = [sys.executable, "-c", RUN, records, out, where]
    return json.loads(subprocess.check_output(command, text=True))


@pytest.fixture(scope="module")
def baseline(lives, work):
    records = write(in_order(lives), work / "in order")
    return {where: measure(records, work / where, where) for where in ("local", "dask")}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("layout", [split_by_hash, shuffled, late_rows])
def test_against_the_rows_in_order(layout, lives, baseline, work, figure):
    records, out = write(layout(lives), work / layout.__name__), work / "results"
    peaks = []
    for where, (sorted_s, sorted_mb) in baseline.items():
        seconds, mb = measure(records, out, where)
        peaks.append(mb)
        figure(
            f"{where}, {ROWS:,} rows: {seconds / sorted_s:.2f}× the sorted run (target {MAX_RATIO}×"
            f" at most); {seconds:.1f} s and {mb:.0f} MB, against {sorted_s:.1f} s and"
            f" {sorted_mb:.0f} MB"
        )
        s.assert_same_cells(fi.open_results(out), fi.open_results(work / where))
        shutil.rmtree(out)
    shutil.rmtree(records)
    assert max(peaks) < MAX_MB


KILLED = """
import sys
import fastica as fi
from fastica._batch import blocks, merge, task

blocks.BLOCK_ROWS, merge.PARTITION_ROWS, task.PART_BYTES = 20_000, 50_000, 1
print(flush=True)
fi.analyze_archive(*sys.argv[1:])
"""


def start(records, out):
    process = subprocess.Popen([sys.executable, "-c", KILLED, records, out], stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


def test_twenty_merges_killed_at_random(tmp_path, figure, monkeypatch):
    """Every other run updates an earlier result with new days, some of whose rows are late."""
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", 20_000)
    fleet = fi.simulate.fleet(12, 30, samples=1000).records
    s.split_by_hash(fleet, tmp_path / "hashed", 4)
    day = pl.col("cycle") // 3 + (s.draw(fleet, 200) == 0)
    for number in range(11):
        a.write(fleet.filter(day == number), tmp_path / "days" / f"{number}.parquet")
        if number == 6:
            fi.analyze_archive(tmp_path / "days", tmp_path / "days before")
    expected, out, seconds = fi.analyze(fleet), tmp_path / "results", {}
    rng, killed, spilling, runs = random.Random(0), 0, 0, 0
    while killed < 20:
        name, runs = ("hashed", "days")[runs % 2], runs + 1
        if name == "days":
            shutil.copytree(tmp_path / "days before", out)
        with start(tmp_path / name, out) as process:
            started = time.perf_counter()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(rng.uniform(0, seconds[name]) if name in seconds else None)
            seconds.setdefault(name, time.perf_counter() - started)
            process.kill()
        spilling += any(out.rglob("*.spill"))
        results, rows = a.rows_read(tmp_path / name, out)
        killed += rows > 0
        s.assert_same_cells(results, expected)
        assert not any(out.rglob("*.spill"))
        shutil.rmtree(out)
    figure(f"{killed} kills left rows to read, {spilling} with spill files; all ended as unbroken")
