"""Counting and filtering, against the paper, NumPy, SciPy and exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter

import fastica as fi
from parity import simulated

FILTERS = ["binomial", "gauss5", "gauss7", "average3", "average5", "average21"]


def test_counts_figure_5a_of_the_paper(backend):
    voltage = np.repeat([3.359, 3.360, 3.361, 3.362], [6, 10, 7, 2])
    counts = backend.count_levels(voltage, start=3.3585, step=0.001, bins=4)
    assert counts.dtype == np.uint32
    assert counts.tolist() == [6, 10, 7, 2]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_counts_every_millivolt_fairly(backend, dtype):
    voltage = (np.arange(2500, 4200) / 1000).astype(dtype)[::-1]
    assert set(backend.count_levels(voltage, start=2.4995, step=0.001, bins=1700)) == {1}


def test_counts_as_numpy_does_but_for_the_open_last_edge(backend):
    _, voltage, _ = simulated(5000, noise=0.002)
    edges = 3.2 + np.arange(801) * 0.001
    expected, _ = np.histogram(voltage[voltage < edges[-1]], edges)
    assert_array_equal(backend.count_levels(voltage, start=3.2, step=0.001, bins=800), expected)


@pytest.mark.parametrize(("ends", "mode"), [("full", "full"), ("square", "same")])
def test_smoothing_is_a_correlation(backend, ends, mode):
    values, weights = np.random.default_rng(0).normal(size=100), [0.1, 0.2, 0.3, 0.9, -0.5]
    expected = np.correlate(values, weights, mode)
    assert_allclose(backend.smooth(values, weights, ends=ends), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", FILTERS)
def test_the_full_form_keeps_the_area_and_gives_back_the_counts(backend, name):
    counts = np.random.default_rng(0).poisson(30, 1200)
    smoothed = backend.smooth(counts, name)
    assert smoothed.sum() == pytest.approx(counts.sum(), rel=1e-12)
    assert_allclose(backend.unsmooth(smoothed, name), counts, rtol=0, atol=1e-8)


def test_the_worst_conditioned_filter_inverts_at_a_hundred_thousand_buckets():
    values = np.random.default_rng(0).uniform(size=100_000)
    recovered = fi.kernels.unsmooth(fi.kernels.smooth(values, "binomial"), "binomial")
    assert_allclose(recovered, values, rtol=0, atol=1e-6)


def test_unsmoothing_any_values_is_least_squares(backend):
    smoothed = np.random.default_rng(0).normal(size=44)
    matrix = np.column_stack([backend.smooth(unit, "gauss5") for unit in np.eye(40)])
    expected = np.linalg.lstsq(matrix, smoothed, rcond=None)[0]
    assert_allclose(backend.unsmooth(smoothed, "gauss5"), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("weights", [*FILTERS[:5], [0.9, 0.1, 0.0], [0.0, 0.0, 0.0]])
def test_the_square_form_inverts_or_is_refused_as_its_condition_says(backend, weights):
    for length in range(1, 41):
        matrix = np.column_stack(
            [backend.smooth(u, weights, ends="square") for u in np.eye(length)]
        )
        least = np.linalg.svd(matrix, compute_uv=False)[-1]
        values = np.cos(np.arange(length))
        if least < 1e-11:
            with pytest.raises(fi.InputError, match=f"square form .* singular.* {length} values"):
                backend.unsmooth(matrix @ values, weights, ends="square")
        elif least > 1e-9:
            recovered = backend.unsmooth(matrix @ values, weights, ends="square")
            assert_allclose(recovered, values, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("window", "order"), [(1, 0), (5, 2), (31, 3), (201, 2), (951, 3)])
def test_savgol_matches_scipy(backend, window, order):
    _, voltage, _ = simulated(2000, noise=0.001)
    for derivative in range(min(order, 2) + 1):
        expected = savgol_filter(voltage, window, order, derivative)
        result = backend.savgol(voltage, window, order, derivative)
        assert_allclose(result, expected, rtol=0, atol=1e-9 * abs(expected).max())


def exact_savgol(values, index, window, order, derivative):
    """Solve the normal equations in rational arithmetic, with the origin at `index`."""
    first = min(max(index - window // 2, 0), len(values) - window)
    points = [(i - index, int(values[i])) for i in range(first, first + window)]
    powers = range(order + 1)
    moments = [Fraction(sum(t**k for t, _ in points)) for k in range(2 * order + 1)]
    rows = [[*moments[k : k + order + 1], sum(t**k * y for t, y in points)] for k in powers]
    for k in powers:
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return float(rows[derivative][-1] * math.factorial(derivative))


@pytest.mark.parametrize(
    ("window", "order", "derivative"),
    [(1001, 5, 0), (1001, 5, 1), (1001, 5, 5), (2501, 8, 2), (301, 14, 1), (21, 20, 0)],
)
def test_savgol_matches_exact_arithmetic(backend, window, order, derivative):
    millivolts = np.round(1000 * simulated(3600, noise=0.002)[1])
    indices = [0, 1, 499, 500, 501, 1139, 1140, 1777, 3099, 3100, 3599]
    expected = np.array([exact_savgol(millivolts, i, window, order, derivative) for i in indices])
    result = backend.savgol(millivolts, window, order, derivative)[indices]
    assert_allclose(result, expected, rtol=0, atol=1e-10 * abs(expected).max())
