"""The smoothing spline, against csaps, SciPy, exact arithmetic and known slopes."""

import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from csaps import csaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter

from fastica.kernels import count_levels, smoothing_spline
from parity import REAL, real, simulated


@pytest.fixture
def uneven():
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.uniform(0.02, 0.2, 100))
    return x, np.sin(x) + rng.normal(0, 0.05, 100), rng.uniform(0.5, 2, 100)


@pytest.mark.parametrize("p", [0, 0.01, 0.5, 0.999, 1])
def test_matches_csaps_with_every_derivative(backend, uneven, p):
    x, y, w = uneven
    ours, theirs = backend.smoothing_spline(x, y, p, w), csaps(x, y, weights=w, smooth=p)
    points = np.concatenate([x, np.random.default_rng(1).uniform(x[0], x[-1], 200)])
    assert ours.smooth == p
    for nu in range(5):
        assert_allclose(ours(points, nu), theirs(points, nu), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", REAL)
def test_matches_csaps_and_scipy_on_real_curves(data, name):
    capacity, voltage = real(data, name)
    lam = 1e4 * np.median(np.diff(capacity)) ** 3
    p = 1 / (1 + lam)
    fitted = smoothing_spline(capacity, voltage, p)(capacity)
    assert_allclose(fitted, csaps(capacity, voltage, capacity, smooth=p), rtol=0, atol=1e-8)
    assert_allclose(fitted, reinsch(capacity, voltage, p), rtol=0, atol=1e-11)
    # A step's last sample can all but tie with the one before, which costs SciPy its digits.
    x, y = capacity[:-1], voltage[:-1]
    by_scipy = make_smoothing_spline(x, y, lam=(1 - p) / p)
    assert_allclose(smoothing_spline(x, y, p)(x), by_scipy(x), rtol=0, atol=1e-8)


def reinsch(x, y, p):
    """Fitted values from the textbook pentadiagonal system, solved with 60 digits."""
    with localcontext(prec=60):
        x, y = [Decimal(v) for v in x], [Decimal(v) for v in y]
        lam, inner = (1 - Decimal(p)) / Decimal(p), range(len(x) - 2)
        h = np.diff(x)
        q = [(1 / h[i], -1 / h[i] - 1 / h[i + 1], 1 / h[i + 1]) for i in inner]
        q += [(0, 0, 0)] * 2
        rows = [
            [
                (h[i] + h[i + 1]) / 3 + lam * np.dot(q[i], q[i]),
                h[i + 1] / 6 + lam * np.dot(q[i][1:], q[i + 1][:2]),
                lam * q[i][2] * q[i + 2][0],
                np.dot(q[i], y[i : i + 3]),
            ]
            for i in inner
        ]
        for i, (a, b, c, target) in enumerate(rows):
            for row, update in zip(rows[i + 1 : i + 3], [(b, b, c), (c, c, 0)], strict=False):
                factor = update[0] / a
                row[0] -= factor * update[1]
                row[1] -= factor * update[2]
                row[3] -= factor * target
        curvature = [0] * len(x)
        for i in reversed(inner):
            a, b, c, target = rows[i]
            curvature[i] = (target - b * curvature[i + 1] - c * curvature[i + 2]) / a
            for k in range(3):
                y[i + k] -= lam * q[i][k] * curvature[i]
        return np.array(y, dtype=float)


@pytest.mark.parametrize("p", [1e-6, 0.5, 1 - 1e-6])
def test_keeps_its_digits_under_heavy_smoothing_of_dense_and_nearly_tied_samples(backend, p):
    capacity, voltage, _ = simulated(8000, noise=0.001)
    capacity[1::50] = capacity[::50] + 1e-13
    fitted = backend.smoothing_spline(capacity, voltage, p)(capacity)
    assert_allclose(fitted, reinsch(capacity, voltage, p), rtol=0, atol=1e-11)


def test_ties_order_and_zero_weights_act_as_their_weights_say(backend, uneven):
    x, y, w = uneven
    order = np.random.default_rng(0).permutation(300)
    tripled = [
        np.concatenate(parts)[order]
        for parts in [(x, x, x + 1), (y - 3, y + 1, y), (w / 4, 3 * w / 4, 0 * w)]
    ]
    result = backend.smoothing_spline(tripled[0], tripled[1], 0.9, tripled[2])(x)
    assert_allclose(result, csaps(x, y, x, weights=w, smooth=0.9), rtol=0, atol=1e-10)


def test_is_a_line_beyond_the_samples_and_keeps_the_shape_of_its_argument(backend, uneven):
    x, y, _ = uneven
    f = pickle.loads(pickle.dumps(backend.smoothing_spline(x, y, 0.9)))
    ends, out = x[[0, -1]], np.array([-3.0, 3.0])
    assert_allclose(f(ends + out), f(ends) + out * f(ends, nu=1))
    assert_array_equal(f(ends + out, nu=2), 0)
    assert [f(points).shape for points in (1, [], x.reshape(4, 25))] == [(), (0,), (4, 25)]


@pytest.mark.parametrize("count", [2, 3, 4, 63, 64, 300])
def test_the_automatic_choice_leaves_a_line_alone(backend, count):
    x = np.linspace(0, 1, count) ** 2
    assert_allclose(backend.smoothing_spline(x, 3 - 2 * x)(x, nu=1), -2)
    assert_allclose(backend.smoothing_spline(x, 0 * x + 3)(x), 3)


def slope_error(f, capacity, slope):
    return np.mean(abs(f(capacity, nu=1) / slope - 1))


def assert_near_the_best_smoothing(capacity, voltage, slope):
    lams = len(capacity) * np.geomspace(0.001, 0.03, 12) ** 4
    fits = (smoothing_spline(capacity, voltage, 1 / (1 + lam)) for lam in lams)
    best = min(slope_error(f, capacity, slope) for f in fits)
    assert slope_error(smoothing_spline(capacity, voltage), capacity, slope) < 1.6 * best


@pytest.mark.parametrize("shape", ["nmc", "lfp"])
@pytest.mark.parametrize(
    ("samples", "resolution", "noise"),
    [
        (120, 1e-3, 0),
        (1000, 5e-3, 1e-3),
        (3600, 1e-3, 0),
        (3600, 4e-5, 1e-4),
        (18_000, 1e-3, 4e-3),
        (36_000, 1e-3, 5e-4),
        (360_000, 1e-3, 0),
    ],
)
def test_the_automatic_slope_is_near_the_best_on_rounded_curves(shape, samples, resolution, noise):
    curve = simulated(samples, shape=shape, resolution=resolution, noise=noise)
    assert_near_the_best_smoothing(*curve)


@pytest.mark.parametrize(("samples", "memory"), [(3600, 10), (36_000, 100)])
def test_the_automatic_choice_does_not_follow_correlated_noise(samples, memory):
    kept = np.exp(-1 / memory)
    white = np.random.default_rng(0).normal(0, 0.001, samples)
    noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)
    assert_near_the_best_smoothing(*simulated(samples, resolution=1e-4, noise=noise))


def test_the_automatic_choice_follows_a_signal_too_fine_for_its_first_blocks():
    x = np.linspace(0, 1, 5000)
    wave = np.sin(60 * np.pi * x)
    f = smoothing_spline(x, wave + np.random.default_rng(0).normal(0, 0.1, 5000))
    assert np.std(f(x) - wave) < 0.03


@pytest.mark.parametrize(("per_ah", "per_v"), [(1e-9, 1), (3600, 1000), (-1, -1e-6)])
def test_the_automatic_choice_is_free_of_units(per_ah, per_v):
    capacity, voltage, _ = simulated(3600, noise=0.001)
    expected = smoothing_spline(capacity, voltage)(capacity, nu=1)
    f = smoothing_spline(capacity * per_ah, voltage * per_v, weights=np.full(3600, 7.0))
    assert_allclose(f(capacity * per_ah, nu=1) * per_ah / per_v, expected, rtol=1e-7)


def test_the_reported_p_repeats_the_automatic_fit():
    capacity, voltage, _ = simulated(3600)
    f = smoothing_spline(capacity, voltage)
    assert_allclose(
        smoothing_spline(capacity, voltage, f.smooth)(capacity), f(capacity), rtol=1e-11
    )


@pytest.mark.parametrize("name", list(REAL)[:3])
def test_the_automatic_slope_agrees_with_counting_on_real_curves(data, name):
    capacity, voltage = real(data, name)
    f = smoothing_spline(capacity, voltage)
    slope = f(capacity, nu=1) * np.sign(voltage[-1] - voltage[0])
    assert slope.min() > 0
    counted, fitted = (
        count_levels(v, start=2.5, step=0.01, bins=170) for v in (voltage, f(capacity))
    )
    assert np.linalg.norm(fitted - counted.astype(float)) < 0.02 * np.linalg.norm(counted)
