"""Each stand-in against the function it replaces, at 36,000 samples. Absent peers are skipped."""

import csaps
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, signal

from fastica.compat import cellpy, pyprobe, scipy
from fastica.compat import csaps as our_csaps
from parity import assert_same_numbers, simulated

CAPACITY, VOLTAGE, _ = simulated(36_000, noise=5e-4)
TIME = np.arange(36_000.0)
Q, V, T = "Capacity [Ah]", "Voltage [V]", "Time [s]"


@pytest.fixture
def replace(race):
    """Race the function of one name in two modules, on the same arguments."""

    def run(name, ours, peer, *arguments, **settings):
        if not hasattr(peer, name):
            pytest.skip(f"this version of {peer.__name__} has no {name}")
        return race(
            lambda: getattr(ours, name)(*arguments, **settings),
            lambda: getattr(peer, name)(*arguments, **settings),
            against=peer.__name__,
            target=10,
        )

    return run


def result_of(voltage):
    result = pytest.importorskip("pyprobe.result")
    return result.Result(lf=pl.LazyFrame({T: TIME, Q: CAPACITY, V: voltage}), info={})


def test_csaps(replace):
    ours, theirs = replace("csaps", our_csaps, csaps, TIME, VOLTAGE, TIME, smooth=1e-6)
    assert_allclose(ours, theirs, rtol=0, atol=1e-8)


def test_savgol_filter(replace):
    assert_same_numbers(*replace("savgol_filter", scipy, signal, VOLTAGE, 951, 3))


def test_make_smoothing_spline(replace):
    ours, theirs = replace("make_smoothing_spline", scipy, interpolate, TIME, VOLTAGE, lam=1e6)
    assert_allclose(ours.c, theirs.c, rtol=0, atol=1e-8)


@pytest.mark.peers
def test_dqdv_np(replace):
    peer = pytest.importorskip("cellpy.utils.ica")
    ours, theirs = replace("dqdv_np", cellpy, peer, VOLTAGE, CAPACITY)
    # The rounding in SciPy's Savitzky-Golay weights limits the agreement at this length.
    assert_allclose(ours, theirs, rtol=1e-7)


def test_transform_half_cycle(replace):
    peer = pytest.importorskip("cellpy.ica")
    ours, theirs = replace("transform_half_cycle", cellpy, peer, VOLTAGE, CAPACITY)
    assert_same_numbers(ours.y, theirs.y)


@pytest.mark.peers
def test_differentiate_lean(replace):
    peer = pytest.importorskip("pyprobe.analysis.differentiation")
    answers = replace(
        "differentiate_lean", pyprobe, peer, result_of(VOLTAGE), Q, V, gradient="dxdy"
    )
    assert_same_numbers(*(answer.get(f"d({Q})/d({V})") for answer in answers))


@pytest.mark.peers
def test_differentiate_lean_at_a_tenth_of_a_millivolt(benchmark, figure):
    """PyProBE needs gigabytes for this, so it is not raced."""
    data = result_of(simulated(36_000, resolution=1e-4, noise=1e-4)[1])
    result = benchmark(pyprobe.differentiate_lean, data, Q, V, gradient="dxdy")
    voltage, dqdv = result.get(V, f"d({Q})/d({V})")
    assert dqdv.sum() * (voltage[1] - voltage[0]) == pytest.approx(1, rel=1e-3)
    figure(f"{len(voltage)} bins in {benchmark.stats['min'] * 1e3:.3g} ms")


@pytest.mark.peers
def test_spline_smoothing(replace):
    peer = pytest.importorskip("pyprobe.analysis.smoothing")
    ours, theirs = replace("spline_smoothing", pyprobe, peer, result_of(VOLTAGE), V, 1e6)
    assert_allclose(ours.get(V), theirs.get(V), rtol=0, atol=1e-8)


@pytest.mark.peers
def test_savgol_smoothing(replace):
    peer = pytest.importorskip("pyprobe.analysis.smoothing")
    ours, theirs = replace("savgol_smoothing", pyprobe, peer, result_of(VOLTAGE), V, 951, 3)
    assert_same_numbers(ours.get(V), theirs.get(V))
