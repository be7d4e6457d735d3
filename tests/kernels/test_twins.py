"""The compiled kernels and their plain twins give the same answers and the same refusals."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastica import InputError, kernels, reference
from parity import simulated

NAN, INF = float("nan"), float("inf")
EXTREMES = [0.0, 1.0, -1.0, 2.5, 1e308, -1e308, 1e-308, 5e-324, 1e150, 1e-150, NAN, INF]

seeds = st.integers(0, 2**32).map(np.random.default_rng)
ends = st.sampled_from(["full", "square"])
names = st.sampled_from(["binomial", "gauss5", "gauss7", "average1", "average3", "average41"])
extreme = st.sampled_from(EXTREMES)
extremes = st.lists(extreme, min_size=5, max_size=5) | st.lists(extreme, max_size=7)


def outcome(call, backend):
    """The answer, or the refusal up to the bad value, which the two languages spell differently."""
    try:
        return call(backend)
    except InputError as error:
        return str(error).partition(", got")[0]


def assert_twins_agree(call, tolerance):
    ours, twins = outcome(call, kernels), outcome(call, reference)
    if isinstance(ours, str) or isinstance(twins, str):
        assert str(ours) == str(twins)
    else:
        assert (ours.shape, ours.dtype) == (twins.shape, twins.dtype)
        assert_allclose(ours, twins, rtol=0, atol=tolerance * max(1, abs(twins).max()))


def test_every_kernel_has_a_twin_with_its_signature():
    assert kernels.__all__ == reference.__all__
    for name in kernels.__all__:
        ours, twin = (inspect.signature(getattr(module, name)) for module in (kernels, reference))
        assert ours.parameters == twin.parameters


def test_the_twins_name_no_compiled_code():
    for path in Path(reference.__file__).parent.glob("*.py"):
        assert "_core" not in path.read_text(encoding="utf-8")


@given(seeds, st.floats(-5, 5), st.floats(1e-4, 1), st.integers(1, 200), st.integers(0, 700))
def test_count_levels(rng, start, step, bins, count):
    # Quarter steps put samples on the edges, and a rounding error to either side of them.
    values = start + np.cumsum(rng.integers(-2, 4, count)) / 4 * step
    values = np.nextafter(values, values + rng.integers(-1, 2, count))
    assert_twins_agree(lambda k: k.count_levels(values, start=start, step=step, bins=bins), 0)


@given(seeds, st.integers(0, 150), names | st.integers(0, 9), ends)
def test_smooth_and_unsmooth(rng, count, weights, ends):
    values = rng.normal(size=count)
    weights = weights if isinstance(weights, str) else rng.uniform(size=weights)
    assert_twins_agree(lambda k: k.smooth(values, weights, ends=ends), 1e-14)
    assert_twins_agree(lambda k: k.unsmooth(values, weights, ends=ends), 1e-6)


@given(seeds, st.integers(0, 200), st.integers(0, 8), st.integers(0, 3), st.integers(0, 600))
def test_savgol(rng, half, order, derivative, spare):
    values = rng.normal(size=2 * half + spare)
    assert_twins_agree(lambda k: k.savgol(values, 2 * half + 1, order, derivative), 1e-11)


@settings(max_examples=60)
@given(seeds, st.integers(0, 300), st.none() | st.floats(0, 1), st.booleans(), st.integers(0, 3))
def test_smoothing_spline(rng, count, p, weighted, nu):
    x = rng.integers(0, 400, count) / 40
    y = np.round(np.sin(x) + rng.normal(0, 0.03, count), 1)
    weights = rng.integers(0, 4, count) if weighted else None
    points = np.concatenate([x, rng.uniform(-1, 11, 50)])
    assert_twins_agree(lambda k: k.smoothing_spline(x, y, p, weights)(points, nu), 1e-8)


@pytest.mark.parametrize("signal", ["stairs", "fine wave"])
def test_the_automatic_smoothing_of_long_signals(signal):
    x, y, _ = simulated(2500, shape="lfp", resolution=0.005)
    if signal == "fine wave":
        y = np.sin(200 * x) + np.random.default_rng(0).normal(0, 0.1, len(x))
    assert_twins_agree(lambda k: k.smoothing_spline(x, y)(x, nu=1), 1e-8)


LINE = [1.0, 2.0, 3.0, 4.0, 5.0]
REFUSALS = [
    (r"values\[1\] is NaN", lambda k: k.count_levels([1, NAN], start=0, step=1, bins=2)),
    ("one-dimensional", lambda k: k.count_levels([[1]], start=0, step=1, bins=2)),
    ("start must be finite", lambda k: k.count_levels(LINE, start=INF, step=1, bins=2)),
    ("step must be positive", lambda k: k.count_levels(LINE, start=0, step=0, bins=2)),
    ("distinct and finite edges", lambda k: k.count_levels(LINE, start=4, step=1e-16, bins=2)),
    ("too few bins", lambda k: k.count_levels(LINE, start=0, step=1, bins=0)),
    ("too many bins", lambda k: k.count_levels(LINE, start=0, step=1, bins=10**9)),
    ("whole number", lambda k: k.count_levels(LINE, start=0, step=1, bins=2.5)),
    ("too few values", lambda k: k.smooth([], "binomial")),
    ("must be odd", lambda k: k.smooth(LINE, [0.5, 0.5])),
    ("'gauss5'", lambda k: k.smooth(LINE, "average4")),
    ("'gauss5'", lambda k: k.smooth(LINE, "average99999999999")),
    (r"weights\[0\] is NaN", lambda k: k.smooth(LINE, [NAN])),
    ("'full' or 'square'", lambda k: k.smooth(LINE, "binomial", ends="same")),
    ("overflows", lambda k: k.smooth([1e308, 1e308], [1, 1, 1])),
    ("too many multiplications", lambda k: k.smooth(LINE, "average65535")),
    ("too few smoothed", lambda k: k.unsmooth([1, 2], "binomial")),
    ("square form", lambda k: k.unsmooth(LINE, "average3", ends="square")),
    ("full form", lambda k: k.unsmooth(np.ones(900), np.poly(-np.ones(10)))),
    ("window must be odd", lambda k: k.savgol(LINE, 4, 2)),
    ("less than the window", lambda k: k.savgol(LINE, 3, 3)),
    ("at most 20", lambda k: k.savgol(np.ones(99), 99, 21)),
    ("at most the order", lambda k: k.savgol(LINE, 5, 2, 3)),
    ("too few values", lambda k: k.savgol(LINE, 2**62 + 1, 2)),
    ("at least 0", lambda k: k.savgol(LINE, 5, -1)),
    ("different lengths", lambda k: k.smoothing_spline(LINE, LINE[1:])),
    ("different lengths", lambda k: k.smoothing_spline(LINE, LINE, weights=[1])),
    ("too few distinct", lambda k: k.smoothing_spline([1, 1], [1, 2])),
    ("too few distinct", lambda k: k.smoothing_spline([], [], weights=[])),
    ("zero or more", lambda k: k.smoothing_spline([1, 2], [1, 2], weights=[1, -1])),
    ("between 0 and 1", lambda k: k.smoothing_spline(LINE, LINE, NAN)),
    ("rescale", lambda k: k.smoothing_spline([-1e308, 1e308], [1, 2])),
    (r"x\[0\] is NaN", lambda k: k.smoothing_spline(LINE, LINE)(NAN)),
    ("real numbers", lambda k: k.smoothing_spline(LINE, LINE)([[1], [1, 2]])),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS, ids=[message for message, _ in REFUSALS])
def test_both_refuse_in_the_same_words(message, call):
    with pytest.raises(InputError, match=message):
        call(kernels)
    assert outcome(call, kernels) == outcome(call, reference)


@settings(max_examples=300)
@given(extremes, extremes, st.none() | extremes, extreme, st.sampled_from([kernels, reference]))
def test_extreme_input_gives_finite_numbers_or_a_refusal(a, b, c, number, backend):
    for call in [
        lambda k: k.count_levels(a, start=number, step=abs(number), bins=3),
        lambda k: k.smooth(a, b),
        lambda k: k.unsmooth(a, b, ends="square"),
        lambda k: k.savgol(a, 3, 2, 1),
        lambda k: k.smoothing_spline(a, b, weights=c)(number),
        lambda k: k.smoothing_spline(a, b, number, c)(a, nu=1),
    ]:
        result = outcome(call, backend)
        assert isinstance(result, str) or np.isfinite(result).all()
