"""From an archive to a result folder: speed and memory."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

import archiving as a
import fastica as fi

# The full size takes 4 GB of disk for the records and 1 GB for the results.
CYCLES = int(os.environ.get("FASTICA_BENCH_CYCLES", "100000"))
FILES = int(os.environ.get("FASTICA_BENCH_FILES", "100000"))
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


@pytest.mark.skipif(sys.platform == "win32", reason="needs getrusage")
@pytest.mark.parametrize("cells", [4, 32])
def test_a_large_csv_with_dates_and_decimal_commas(cells, work, figure):
    life = fi.simulate.fleet(1, 1000, samples=1000).records
    dates = pl.from_epoch((pl.col("time_s") + 1.7e9).cast(pl.Int64)).dt.strftime("%d.%m.%Y %T")
    life = life.with_columns(dates).lazy()
    logs = pl.concat(life.with_columns(cell=pl.lit(f"cell_{k}")) for k in range(cells))
    logs.sink_csv(path := work / "records" / "log.csv", separator=";", decimal_comma=True)
    summary, seconds, peak = measured(path, "--out", work / "results")
    figure(f"{path.stat().st_size / 1e6:,.0f} MB in {seconds:.0f} s, with at most {peak:.0f} MB")
    assert summary["segments"] == 2000 * cells


CATALOGUE = """
import json, sys, time
from fastica._batch.in_memory import Catalogued
from fastica._batch.settings import Settings

start = time.process_time()
settings = Settings.checked(None, False, True, None, None, None)
lives = Catalogued(sys.argv[1], settings).catalogue.lives
mb = next(int(row.split()[1]) for row in open("/proc/self/status") if "VmHWM" in row) / 1e3
print(json.dumps([time.process_time() - start, mb, [len(life.extents) for life in lives]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_catalogue_of_many_files(work, figure):
    """Each cell has a hundred files of one cycle. Those of one cell are linked for all others."""
    life = fi.simulate.fleet(1, 100, samples=200).records.drop("cell")
    for day, rows in enumerate(life.iter_slices(200)):
        rows.write_parquet(work / f"{day}.parquet")
    linked, seconds = 0, []
    for files in (FILES // 10, FILES):
        for cell in range(linked, linked := files // 100):
            (folder := work / "records" / f"cell={cell}").mkdir()
            for day in range(100):
                os.link(work / f"{day}.parquet", folder / f"{day}.parquet")
        command = [sys.executable, "-c", CATALOGUE, work / "records"]
        cpu_s, mb, files_per_cell = json.loads(subprocess.check_output(command))
        assert files_per_cell == [100] * linked
        figure(f"{files:,} files in {cpu_s:.1f} s of CPU, with at most {mb:.0f} MB")
        seconds.append(cpu_s)
    figure(f"{seconds[1] / seconds[0]:.1f}× the time for ten times the files")
