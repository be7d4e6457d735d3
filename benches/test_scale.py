"""Time and peak memory of the tables derived from a fleet, at one size and at ten times it.

Time should grow about tenfold, and memory hardly at all. Each call has a process of its own.
"""

import subprocess
import sys

import polars as pl
import pytest

import fastica as fi
from replicating import replicate
from telemetry import pack_log

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")

MEASURE = """
import pathlib, re, sys, time, polars as pl, fastica as fi
source, started = sys.argv[1], time.perf_counter()
rows = {}
status = pathlib.Path("/proc/self/status").read_text()
print(rows, time.perf_counter() - started, int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) / 1024)
"""
ROWS_OF = "sum(map(len, fi.open_results(source).{}.collect_batches()))"


def measure(figure, what, call, source_of, usual):
    """``source_of`` makes the input of a size, and says how many rows the ``call`` must give."""
    figures = []
    for size in (usual, 10 * usual):
        source, expected = source_of(size)
        command = [sys.executable, "-c", MEASURE.format(call), source]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        rows, seconds, megabytes = map(float, done.stdout.split())
        assert rows == expected
        figures.append(f"{size:,} {what} in {seconds:.1f} s and {megabytes:.0f} MB")
    figure("; ".join(figures))


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    """Make a result folder with so many cycles, in cells of 1,000."""
    work = tmp_path_factory.mktemp("folders")
    fi.simulate.fleet(cells=5, cycles=20, samples=100).records.write_parquet(work / "log.parquet")
    small = fi.analyze_archive(work / "log.parquet", work / "small")

    def folder(cycles):
        if not (path := work / str(cycles)).exists():
            replicate(small, path, cycles // 1000, 1000)
        return path

    return folder


def test_cycles(figure, folder_of):
    measure(figure, "cycles", ROWS_OF.format("cycles()"), lambda n: (folder_of(n), n), 50_000)


def test_grid(figure, folder_of):
    call = ROWS_OF.format("grid(3.0, 4.2, 0.005)")
    measure(figure, "cycles", call, lambda n: (folder_of(n), 2 * n), 50_000)


def copies(records, folder, rows_of_each):
    """Return a function that writes so many copies of one vehicle's records, each to a file."""

    def source_of(count):
        for k in range(count):
            records.with_columns(cell=pl.lit(f"vehicle_{k}")).write_parquet(folder / f"{k}.parquet")
        return folder, count * rows_of_each

    return source_of


def test_capacity(figure, tmp_path):
    records = fi.simulate.vehicles(1, trips=80, interval_s=20).records
    call = "len(fi.health.capacity(source, 'graphite:ai2020', 'nmc532'))"
    measure(figure, f"vehicles of {len(records):,} rows", call, copies(records, tmp_path, 8), 10)


def test_pack_balance(figure, tmp_path):
    records = pack_log(0, cells=96, days=300)
    call = "len(fi.health.pack_balance(source, fi.Pack('u*')))"
    what = f"packs of 96 cells and {len(records):,} rows"
    measure(figure, what, call, copies(records, tmp_path, 96), 3)
