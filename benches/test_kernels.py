"""Each kernel against the library that people use for it, and against its plain twin."""

from fractions import Fraction

import numpy as np
import pytest
from csaps import csaps
from numpy.testing import assert_allclose
from scipy.signal import savgol_filter

from fastica import kernels, reference
from parity import assert_same_numbers, simulated

CAPACITY, VOLTAGE, _ = simulated(36_000, noise=5e-4)
TIME = np.arange(36_000.0)
COUNTS = kernels.count_levels(VOLTAGE, start=2.9995, step=0.001, bins=1200).astype(float)
SMOOTHED = kernels.smooth(COUNTS, "gauss5")
# The p of Tang et al. (2021) for 1 Hz data.
P = 1e-6


def test_spline(race):
    ours, theirs = race(
        lambda: kernels.smoothing_spline(TIME, VOLTAGE, P),
        lambda: csaps(TIME, VOLTAGE, smooth=P),
        against="csaps",
        target=40,
    )
    assert_allclose(ours(TIME), theirs(TIME), rtol=0, atol=1e-8)


@pytest.mark.parametrize("samples", [360_000, 3_600_000])
def test_spline_is_linear(race, samples):
    """One long fit beside the same samples in fits of 36,000, which stay in the cache."""
    time, voltage = np.arange(float(samples)), simulated(samples, noise=5e-4)[1]
    parts = list(zip(time.reshape(-1, 36_000), voltage.reshape(-1, 36_000), strict=True))

    def in_parts():
        for x, y in parts:
            last = kernels.smoothing_spline(x, y, P)
        return last

    whole, last = race(
        lambda: kernels.smoothing_spline(time, voltage, P), in_parts, against="short fits"
    )
    assert_allclose(whole(time[-30_000:]), last(time[-30_000:]), rtol=0, atol=1e-10)


@pytest.mark.parametrize("samples", [120, 3600, 36_000])
def test_cost_of_the_automatic_smoothing(race, samples):
    capacity, voltage, _ = simulated(samples, noise=5e-4)
    p = kernels.smoothing_spline(capacity, voltage).smooth
    chosen, given = race(
        lambda: kernels.smoothing_spline(capacity, voltage),
        lambda: kernels.smoothing_spline(capacity, voltage, p),
        against="a fit with p given",
    )
    assert_same_numbers(chosen(capacity), given(capacity))


@pytest.mark.parametrize(("window", "target"), [(11, None), (95, None), (951, 10), (9501, None)])
def test_savgol(race, window, target):
    ours, theirs = race(
        lambda: kernels.savgol(VOLTAGE, window, 3, 1),
        lambda: savgol_filter(VOLTAGE, window, 3, 1),
        against="SciPy",
        target=target,
    )
    # SciPy's weights lose digits as the window grows: at 9,501 its fifth digit is wrong.
    rows = np.linspace(window // 2, len(VOLTAGE) - 1 - window // 2, 5).astype(int)
    exact = [exact_slope(VOLTAGE[row - window // 2 :][:window]) for row in rows]
    assert_allclose(ours[rows], exact, rtol=0, atol=1e-14)
    if window < 1000:
        assert_allclose(ours, theirs, rtol=0, atol=1e-13 * window)


def exact_slope(values):
    """The slope of the least-squares cubic in the middle of the values, in rational numbers."""
    steps = range(-(len(values) // 2), len(values) // 2 + 1)
    s2, s4, s6 = (sum(t**power for t in steps) for power in (2, 4, 6))
    total = sum(Fraction(v) * (s6 * t - s4 * t**3) for t, v in zip(steps, values, strict=True))
    return float(total / (s2 * s6 - s4**2))


CALLS = {
    "smooth": lambda k: k.smooth(COUNTS, "gauss5"),
    "unsmooth": lambda k: k.unsmooth(SMOOTHED, "gauss5"),
    "savgol": lambda k: k.savgol(VOLTAGE, 951, 3, 1),
    "spline": lambda k: k.smoothing_spline(TIME, VOLTAGE, P)(TIME, nu=1),
    "automatic_spline": lambda k: k.smoothing_spline(CAPACITY, VOLTAGE)(CAPACITY, nu=1),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_against_the_twin(race, call):
    assert_same_numbers(*race(lambda: call(kernels), lambda: call(reference), against="its twin"))
