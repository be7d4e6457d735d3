import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastica import InputError
from fastica.compat.csaps import csaps
from parity import assert_same_numbers, assert_same_signature

peer = pytest.importorskip("csaps", reason="csaps is not installed").csaps

X = np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 30))


def test_signature():
    assert_same_signature(csaps, peer)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "settings", [{}, {"normalizedsmooth": True}, {"normalizedsmooth": True, "smooth": 0.9}]
)
def test_chooses_the_same_smoothing_and_gives_the_same_voltage(curve, weighted, settings):
    capacity, voltage = curve
    weights = 1.5 + np.sin(np.arange(len(capacity))) if weighted else None
    ours, theirs = (f(3600 * capacity, voltage, weights=weights, **settings) for f in (csaps, peer))
    assert ours.smooth == pytest.approx(theirs.smooth, rel=1e-12)
    assert_allclose(ours(3600 * capacity), theirs(3600 * capacity), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("count", "shape", "axis"),
    [(30, (30,), None), (30, (2, 30), None), (30, (2, 30, 3), 1), (3, (3,), 0), (2, (2,), None)],
)
def test_the_spline_has_the_same_parts(count, shape, axis):
    y = np.random.default_rng(0).normal(size=shape)
    ours, theirs = (f(X[:count], y, smooth=0.7, axis=axis) for f in (csaps, peer))
    assert ours.smooth == theirs.smooth
    for name in ["order", "pieces", "ndim", "shape", "axis"]:
        assert getattr(ours.spline, name) == getattr(theirs.spline, name)
    assert_same_numbers(ours.spline.coeffs, theirs.spline.coeffs)
    assert_same_numbers(ours.spline.breaks, theirs.spline.breaks)
    points = np.linspace(-1, 20, 50)
    for settings in [{}, {"nu": 2}, {"extrapolate": False}, {"extrapolate": "periodic"}]:
        assert_allclose(ours(points, **settings), theirs(points, **settings), atol=1e-9)


def test_points_to_evaluate_give_values_and_any_chosen_smoothing():
    points = [1.0, 2.5]
    assert_same_numbers(*(f(X, np.sin(X), points, smooth=0.7) for f in (csaps, peer)))
    ours, theirs = (f(list(X), list(np.sin(X)), points) for f in (csaps, peer))
    assert ours._fields == theirs._fields
    assert_same_numbers(ours.values, theirs.values)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("use csaps itself", {"xdata": [X, X], "ydata": np.ones((30, 30))}),
        ("rise strictly", {"xdata": X[::-1]}),
        ("too few", {"xdata": [1], "ydata": [1]}),
        ("NaN", {"ydata": X * np.nan}),
        ("different lengths", {"ydata": X[1:]}),
        ("along axis 1", {"axis": 1}),
        ("positive number", {"weights": 0 * X}),
        ("between 0 and 1", {"smooth": 2}),
    ],
)
def test_refusals(message, arguments):
    with pytest.raises(InputError, match=message):
        csaps(**{"xdata": X, "ydata": X, **arguments})
