"""Scattered rows against the same rows in order: time and memory.

Up to 20 million rows are written. For more, the files are linked into one folder for each vehicle,
which makes further cells at no cost. FASTICA_BENCH_ROWS=200000000 is the full size, and needs about
10 GB of disk for the temporary files and the results.
"""

import json
import os
import shutil
import subprocess
import sys
from functools import cache

import polars as pl
import pytest

import archiving as a
import fastica as fi

ROWS = int(os.environ.get("FASTICA_BENCH_ROWS", "20000000"))
WRITTEN_ROWS = min(ROWS, 20_000_000)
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
    cells = range(WRITTEN_ROWS // ROWS_PER_CELL)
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


@pytest.fixture(scope="module")
def measured(lives, work):
    """Return the seconds, the memory and the results of a layout. Each is run only once."""

    @cache
    def records_of(layout):
        folder = work / layout.__name__
        for number, rows in enumerate(layout(lives)):
            a.write(rows, written := folder / "vin=0" / f"{number}.parquet")
            for vehicle in range(1, ROWS // WRITTEN_ROWS):
                (folder / f"vin={vehicle}").mkdir(exist_ok=True)
                os.link(written, folder / f"vin={vehicle}" / written.name)
        return folder

    @cache
    def measure(layout, where):
        command = [sys.executable, "-c", RUN, records_of(layout), out := work / "results", where]
        seconds, mb = json.loads(subprocess.check_output(command, text=True))
        results = fi.open_results(out)
        curves = results.curves.with_columns(pl.col("dqdv").list.sum())
        tables = [one.collect(engine="streaming") for one in (results.segments, curves)]
        assert results.run["counts"]["rows"] == ROWS
        shutil.rmtree(out)
        return seconds, mb, tables

    return measure


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("layout", [split_by_hash, shuffled, late_rows])
@pytest.mark.parametrize("where", ["local", "dask"])
def test_against_the_rows_in_order(where, layout, measured, figure):
    sorted_s, sorted_mb, expected = measured(in_order, where)
    seconds, mb, found = measured(layout, where)
    figure(
        f"{ROWS:,} rows: {seconds / sorted_s:.2f}× the sorted run (target {MAX_RATIO}× at most);"
        f" {seconds:.1f} s and {mb:.0f} MB, against {sorted_s:.1f} s and {sorted_mb:.0f} MB"
    )
    assert all(map(pl.DataFrame.equals, found, expected))
    assert mb < MAX_MB
