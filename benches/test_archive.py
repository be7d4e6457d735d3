"""From an archive to a result folder: speed, memory, and runs that are killed."""

import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

import archiving as a
import fastica as fi

# The full size takes 4 GB of disk for the records and 5 GB for the results.
CYCLES = int(os.environ.get("FASTICA_BENCH_CYCLES", "100000"))
# A child's own peak of memory counts its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "fastica", *sys.argv[1:]], check=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


@pytest.fixture
def work(tmp_path):
    (tmp_path / "records").mkdir()
    yield tmp_path
    shutil.rmtree(tmp_path)


def race_polars(race, work, target):
    outs = (work / f"results{k}" for k in itertools.count())
    results, records = race(
        lambda: fi.analyze_archive(work / "records", next(outs)),
        lambda: pl.scan_parquet(work / "records" / "*.parquet").collect(),
        against="polars' decoding alone",
        target=target,
    )
    assert results.run["counts"]["rows"] == len(records)
    return results.segments.filter(direction="charge").collect()["capacity_ah"]


@pytest.mark.parametrize("layout", [a.one_file, a.file_per_cell])
def test_long_cycles(layout, race, work):
    fleet = fi.simulate.fleet(10, 1000, samples=3600, discharge=False)
    layout(fleet.records, work / "records")
    capacity = race_polars(race, work, target=1 / 1.3)
    np.testing.assert_allclose(capacity, fleet.truth["capacity_ah"], rtol=2e-3)


def test_ten_thousand_files_of_one_cycle(race, work):
    fleet = fi.simulate.fleet(100, 100, samples=1000)
    for place, rows in enumerate(fleet.records.iter_slices(1000)):
        rows.write_parquet(work / "records" / f"{place}.parquet")
    capacity = race_polars(race, work, target=1 / 2)
    np.testing.assert_allclose(capacity, fleet.truth["capacity_ah"], rtol=5e-3)


def measured(*arguments):
    """Run the command; return its summary, seconds and peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-c", MEASURE, "analyze", *map(str, arguments), "--json"]
    summary, peak = subprocess.check_output(command, text=True).splitlines()
    return json.loads(summary), time.perf_counter() - started, int(peak) / 1e6


@pytest.mark.skipif(sys.platform == "win32", reason="needs getrusage")
@pytest.mark.parametrize("layout", ["a file a cell", "one file"])
def test_a_fleet_and_a_tenth_of_it(layout, work, figure):
    """Cycles of 1,000 samples. Ten simulated cells stand in for all, under other names."""
    fleet = fi.simulate.fleet(10, 1000, samples=1000)
    lives = [rows.lazy() for rows in a.cells_of(fleet.records).values()]
    peaks = []
    for cells in (CYCLES // 10_000, CYCLES // 1000):
        records, out = work / "records", work / f"results{cells}"
        logs = [lives[k % 10].with_columns(cell=pl.lit(f"cell_{k}")) for k in range(cells)]
        for k, log in enumerate([pl.concat(logs)] if layout == "one file" else logs):
            log.sink_parquet(records / f"{k}.parquet")
        summary, seconds, peak = measured(records, "--out", out)
        figure(f"{cells * 1000:,} cycles in {seconds:.1f} s, with at most {peak:.0f} MB")
        peaks.append(peak)
        assert summary["segments"] == 2000 * cells
        charged = fi.open_results(out).segments.filter(direction="charge").select("capacity_ah")
        truth = np.resize(fleet.truth["capacity_ah"], 1000 * cells)
        np.testing.assert_allclose(charged.collect().to_series(), truth, rtol=5e-3)
    figure(f"{peaks[1] / peaks[0]:.2f}× the memory for ten times the input (target 1.3× at most)")
    assert peaks[1] < 1000


def test_twenty_runs_killed_at_random(work, figure, monkeypatch):
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", 50_000)
    records = fi.simulate.fleet(12, 60, samples=1000).records
    for place, rows in enumerate(records.iter_slices(250_001)):
        rows.write_parquet(work / "records" / f"{place}.parquet")

    def started(out):
        process = a.start_command("analyze", work / "records", "--out", out, block_rows=50_000)
        a.wait_for(out.exists, process)
        return process

    with started(work / "unbroken") as process:
        start = time.perf_counter()
        a.wait_for(lambda: '"complete": true' in read_run(work / "unbroken"))
        seconds = time.perf_counter() - start
        process.communicate()
    expected = fi.analyze(records)
    a.assert_plain_parquet(work / "unbroken", expected)

    rng, killed, runs = random.Random(0), 0, 0
    while killed < 20:
        out, runs = work / "results", runs + 1
        with started(out) as process:
            time.sleep(rng.uniform(0, seconds))
            process.kill()
        killed += '"complete": true' not in read_run(out)
        fi.analyze_archive(work / "records", out)
        a.assert_plain_parquet(out, expected)
        shutil.rmtree(out)
    figure(f"{killed} of {runs} kills came in mid-run, and each ended as an unbroken run does")


def read_run(out):
    return (out / "run.json").read_text() if (out / "run.json").exists() else ""
