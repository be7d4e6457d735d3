"""`fastica.analyze` on 5,000 charges of 3,600 samples."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.signal import find_peaks

import fastica as fi
from archiving import TABLES

CELLS, CYCLES, SAMPLES = 5, 1000, 3600


@pytest.fixture(scope="module")
def fleet():
    return fi.simulate.fleet(CELLS, CYCLES, samples=SAMPLES, discharge=False)


def histogram_loop(path, bucket=0.005):
    """The tallest peak of each cycle, the usual way, with no time lost on grouping."""
    records = pl.read_parquet(path, columns=["cycle", "time_s", "voltage_v", "current_a"])
    cycle, time, voltage, current = (column.to_numpy() for column in records)
    ends = np.flatnonzero(np.r_[True, cycle[1:] != cycle[:-1], True])
    tallest = []
    for start, stop in pairwise(ends):
        volts = voltage[start:stop]
        charge = current[start + 1 : stop] * np.diff(time[start:stop]) / 3600
        low = volts.min() - 0.0005
        bins = int((volts.max() - low) / bucket) + 1
        counts, edges = np.histogram(volts[1:], bins, (low, low + bins * bucket), weights=charge)
        dqdv = np.convolve(counts / bucket, [0.0668, 0.2417, 0.383, 0.2417, 0.0668], "same")
        peaks, _ = find_peaks(dqdv, prominence=0.05 * dqdv.max(), width=1)
        tallest.append(edges[peaks[dqdv[peaks].argmax()]] + bucket / 2)
    return np.array(tallest)


def test_analyze_a_parquet_file(race, fleet, tmp_path):
    fleet.records.write_parquet(path := tmp_path / "fleet.parquet")
    ours, theirs = race(
        lambda: fi.analyze(path),
        lambda: histogram_loop(path),
        against="a loop of numpy.histogram and find_peaks",
        target=6,
    )
    np.testing.assert_allclose(ours.segments["capacity_ah"], fleet.truth["capacity_ah"], rtol=2e-3)
    voltage = pl.col("voltage_v").get(pl.col("height").arg_max())
    tallest = ours.peaks.group_by("segment", maintain_order=True).agg(voltage)["voltage_v"]
    assert np.median(np.abs(tallest.to_numpy() - theirs)) < 0.005


@pytest.mark.parametrize("tables", [0, 1, 4])
def test_the_fixed_cost(tables, benchmark, figure):
    """One cycle of 200 samples. So few results are built into tables only when they are used."""
    records = fi.simulate.fleet(1, 1, samples=200).records

    def analyse():
        result = fi.analyze(records)
        return [getattr(result, name) for name in TABLES[:tables]]

    benchmark(analyse)
    figure(f"{benchmark.stats['median'] * 1e3:.2f} ms with {tables} tables (target 1 ms at most)")
    assert len(fi.analyze(records).segments) == 2


def test_two_threads(race, fleet):
    two, one = race(
        lambda: fi.analyze(fleet.records, threads=2),
        lambda: fi.analyze(fleet.records, threads=1),
        against="one thread",
        target=1.8,
    )
    assert len(two.curves) == CELLS * CYCLES
    assert two.curves.equals(one.curves)
    assert two.peaks.equals(one.peaks)


def test_a_frame_against_reading_its_samples(race, fleet):
    """The limit that memory sets: two threads that only look at each number once."""
    numbers = fleet.records.drop("cell")
    chunks = [chunk.to_numpy() for column in numbers for chunk in column.get_chunks()]
    with ThreadPoolExecutor(2) as pool:
        ours, highest = race(
            lambda: fi.analyze(fleet.records, threads=2),
            lambda: max(pool.map(np.max, chunks)),
            against=f"numpy.max of {numbers.estimated_size() / 1e6:.0f} MB",
        )
    assert highest == fleet.records["time_s"].max()
    assert len(ours.curves) == CELLS * CYCLES
