import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, signal

from fastica import FasticaWarning, InputError
from fastica.compat.scipy import make_smoothing_spline, savgol_filter
from parity import assert_same_numbers, assert_same_signature, simulated

X = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 60))
Y = np.sin(X) + np.random.default_rng(1).normal(0, 0.1, (3, 2, 60))


def test_signatures():
    assert_same_signature(savgol_filter, signal.savgol_filter)
    assert_same_signature(make_smoothing_spline, interpolate.make_smoothing_spline)


@pytest.mark.parametrize("deriv", [0, 1])
def test_savgol_on_curves(curve, deriv):
    arguments = curve[1], min(len(curve[1]) // 5, 951), 3, deriv
    assert_same_numbers(savgol_filter(*arguments), signal.savgol_filter(*arguments))


@pytest.mark.parametrize("mode", ["interp", "mirror", "constant", "nearest", "wrap"])
@pytest.mark.parametrize(("window", "order"), [(1, 0), (2, 1), (7, 2), (12, 3), (60, 2)])
@pytest.mark.parametrize("deriv", [0, 1, 4])
def test_savgol_modes_windows_and_axes(mode, window, order, deriv):
    arguments = Y.transpose(0, 2, 1), window, order, deriv, -0.5, 1, mode, 2.0
    assert_same_numbers(savgol_filter(*arguments), signal.savgol_filter(*arguments))


@pytest.mark.parametrize("mode", ["mirror", "constant", "nearest", "wrap"])
def test_savgol_with_a_window_longer_than_the_data(mode):
    theirs = signal.savgol_filter(X[:6], 21, 2, mode=mode)
    assert_same_numbers(savgol_filter(X[:6], 21.0, 2, mode=mode), theirs)


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_savgol_returns_the_same_type(dtype):
    ours, theirs = (f((100 * X).astype(dtype), 9, 2) for f in (savgol_filter, signal.savgol_filter))
    assert ours.dtype == theirs.dtype
    assert_allclose(ours, theirs, rtol=1e-5)


def assert_same_spline(*arguments, **settings):
    ours = make_smoothing_spline(*arguments, **settings)
    theirs = interpolate.make_smoothing_spline(*arguments, **settings)
    assert (type(ours), ours.k, ours.axis) == (type(theirs), theirs.k, theirs.axis)
    assert_array_equal(ours.t, theirs.t)
    assert_allclose(ours.c, theirs.c, rtol=0, atol=1e-8)


def test_spline_on_curves(curve):
    # A step's end samples can all but tie with their neighbours, which costs SciPy its digits.
    capacity, voltage = (values[1:-1][:4000] for values in curve)
    assert_same_spline(capacity, voltage, lam=1e4 * np.median(np.diff(capacity)) ** 3)


@pytest.mark.parametrize("lam", [None, 0.0, 0.3])
def test_spline_weights_axes_and_cross_validation(lam):
    assert_same_spline(X, Y[0, 0], lam=lam)
    assert_same_spline(X, Y[0], 1.5 + np.cos(X), lam, axis=-1)


def test_cross_validation_that_follows_stairs_is_kept_with_a_warning():
    capacity, voltage, _ = simulated(600, resolution=0.01)
    with pytest.warns(FasticaWarning, match="rounding steps.*fastica.ica") as caught:
        assert_same_spline(600 * capacity, voltage)
    assert caught[0].filename == __file__


def test_cross_validation_works_where_scipy_calls_the_problem_ill_posed():
    capacity, voltage, slope = simulated(36_000, noise=0.001)
    error = make_smoothing_spline(capacity, voltage)(capacity, nu=1) / slope - 1
    assert np.mean(abs(error)) < 0.02


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("mode must be", lambda: savgol_filter(X, 5, 2, mode="reflect")),
        ("NaN", lambda: savgol_filter(X * np.nan, 5, 2)),
        ("too few", lambda: savgol_filter(X, 61, 2)),
        ("less than the window", lambda: savgol_filter(X, 0, 0, mode="wrap")),
        ("at most", lambda: savgol_filter(X, 10**12, 2, mode="wrap")),
        ("delta", lambda: savgol_filter(X, 5, 2, deriv=1, delta=0)),
        ("along axis", lambda: savgol_filter([], 5, 2)),
        ("too few", lambda: make_smoothing_spline(X[:4], X[:4])),
        ("rise strictly", lambda: make_smoothing_spline(X.round(), X)),
        ("zero or more", lambda: make_smoothing_spline(X, X, lam=-1)),
    ],
)
def test_refusals(message, call):
    with pytest.raises(InputError, match=message):
        call()
