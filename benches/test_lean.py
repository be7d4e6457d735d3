"""LEAN: the bare count, one whole call, and the accuracy of the defaults."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import fastica as fi
from fastica.simulate import Cell, Plateau
from logs import LFP, NMC, relative_error, sampled
from shapes import OUTSIDE_SHAPES, outside_shape

GRID = {"start": 2.9795, "step": 0.001, "bins": 1241}
NOISES = {"0.5mV": 5e-4, "4mV": 4e-3}


def plateaus(limits, *rows):
    return Cell(tuple(Plateau(*row) for row in rows), limits)


SHAPES = {
    "nmc": NMC,
    "lfp": LFP,
    "lco": plateaus((3.4, 4.2), (3.78, 0.012, 0.1), (3.88, 0.015, 0.35), (4.0, 0.12, 0.6)),
    "sharp on broad": plateaus((3.0, 4.2), (3.7, 0.15, 0.85), (4.08, 0.008, 0.15)),
    "cut off": plateaus((3.55, 3.95), (3.62, 0.03, 0.4), (3.92, 0.04, 0.6)),
}
# Samples, resolution and noise.
REGIMES = [
    (3600, 1e-3, 0),
    (36_000, 1e-3, 5e-4),
    (18_000, 1e-3, 4e-3),
    (120, 1e-3, 0),
    (1000, 5e-3, 1e-3),
]


@pytest.mark.parametrize("noise", NOISES)
def test_count_levels_against_fast_histogram(race, noise):
    fast_histogram = pytest.importorskip("fast_histogram")
    voltage, _ = sampled(NMC, 36_000, noise=NOISES[noise])
    span = GRID["start"], GRID["start"] + GRID["bins"] * GRID["step"]
    ours, theirs = race(
        lambda: fi.kernels.count_levels(voltage, **GRID),
        lambda: fast_histogram.histogram1d(voltage, GRID["bins"], span),
        against="fast-histogram",
        target=8,
    )
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("noise", NOISES)
def test_count_levels_against_plain_python(race, noise):
    voltage, _ = sampled(NMC, 36_000, noise=NOISES[noise])

    def loop(values=voltage.tolist(), start=GRID["start"], step=GRID["step"], bins=GRID["bins"]):  # noqa: B008
        counts = [0] * bins
        for value in values:
            k = int((value - start) // step)
            if 0 <= k < bins:
                counts[k] += 1
        return counts

    ours, theirs = race(
        lambda: fi.kernels.count_levels(voltage, **GRID), loop, against="plain Python", target=300
    )
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("samples", [36_000, 36_000_000])
def test_count_levels_against_reading_the_samples(race, samples):
    voltage, _ = sampled(NMC, samples, noise=5e-4)
    ours, highest = race(
        lambda: fi.kernels.count_levels(voltage, **GRID), voltage.max, against="numpy.max"
    )
    assert ours.sum() == len(voltage)
    assert np.flatnonzero(ours)[-1] == int((highest - GRID["start"]) / GRID["step"])


@pytest.mark.peers
def test_ica_against_cellpy(race):
    cellpy = pytest.importorskip("cellpy.utils.ica")
    voltage, capacity = sampled(NMC, 3600)
    ours, (grid, theirs) = race(
        lambda: fi.ica(voltage, capacity),
        lambda: cellpy.dqdv_np(voltage, capacity),
        against="cellpy's dqdv_np",
        target=30,
    )
    assert relative_error(ours, NMC) < np.linalg.norm(theirs - NMC.dqdv(grid)) / np.linalg.norm(
        NMC.dqdv(grid)
    )


@pytest.mark.peers
def test_ica_with_its_peaks_against_cellpy(race):
    cellpy = pytest.importorskip("cellpy.utils.ica")
    voltage, capacity = sampled(NMC, 3600)

    def cellpy_peaks():
        grid, dqdv = cellpy.dqdv_np(voltage, capacity)
        return grid[find_peaks(dqdv, prominence=0.05 * dqdv.max(), width=1)[0]]

    ours, theirs = race(
        lambda: fi.ica(voltage, capacity).peaks(),
        cellpy_peaks,
        against="cellpy's dqdv_np and SciPy's find_peaks",
    )
    np.testing.assert_allclose(ours["voltage_v"], theirs, atol=0.005)


def cellpy_curve(voltage, capacity):
    return pytest.importorskip("cellpy.utils.ica").dqdv_np(voltage, capacity)


def pyprobe_curve(voltage, capacity):
    import polars as pl

    lean = pytest.importorskip("pyprobe.analysis.differentiation").differentiate_lean
    result = pytest.importorskip("pyprobe.result").Result
    data = result(lf=pl.LazyFrame({"Q": capacity, "V": voltage}), info={})
    return lean(data, "Q", "V", gradient="dxdy").get("V", "d(Q)/d(V)")


def our_curve(voltage, capacity):
    curve = fi.ica(voltage, capacity)
    return curve.voltage, curve.dqdv


@pytest.mark.peers
@pytest.mark.parametrize("shape", SHAPES)
def test_accuracy_on_the_shapes_that_the_constants_were_fitted_on(figure, shape):
    assert report_errors(figure, SHAPES[shape]) == len(REGIMES)


@pytest.mark.peers
@pytest.mark.parametrize("shape", OUTSIDE_SHAPES)
def test_accuracy_on_outside_shapes(figure, shape):
    assert report_errors(figure, outside_shape(shape)) > len(REGIMES) / 2


def report_errors(figure, cell):
    """Report our error and the better peer's in each regime, and return how often ours is less."""
    cells, wins = [], 0
    for regime in REGIMES:
        logs = [sampled(cell, *regime, seed=seed) for seed in range(10 if regime[2] else 1)]

        def error(method, logs=logs):
            curves = (method(*log) for log in logs)
            return 100 * np.mean(
                [np.linalg.norm(y - cell.dqdv(v)) / np.linalg.norm(cell.dqdv(v)) for v, y in curves]
            )

        ours, best_peer = error(our_curve), min(error(cellpy_curve), error(pyprobe_curve))
        cells.append(f"{ours:.2f} / {best_peer:.2f}")
        wins += ours < best_peer
    figure(f"RMS error in %, ours / the better of cellpy and PyProBE: {' | '.join(cells)}")
    return wins
