import contextlib
import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastica.errors import FasticaWarning, InputError
from fastica.kernels import svr
from fastica.reference import svr as highs

X = np.linspace(0, 1, 60)
# Off centre, or the mirror image of the best model would be as good.
STAIRS = np.round(3.3 + 0.3 * X + 0.1 * np.tanh(12 * X - 5), 2)
VARIANTS = [(sigma, fit) for sigma in (0.06, (0.08, 0.2)) for fit in ("value", "slope")]


def assert_matches_highs(x, y, **options):
    ours, theirs = svr(x, y, **options), highs(x, y, **options)
    assert ours.status == "optimal"
    # The absolute part is HiGHS's own tolerance on a constraint.
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-7)
    return ours, theirs


@pytest.fixture(scope="module", params=["LFP", "NMC"])
def discharge(request, data):
    """Depth of discharge and the voltage, in whole millivolts, of a real cell at C/2."""
    records = pl.read_parquet(data / "ageing" / "aboutenergy_rates.parquet").filter(
        pl.col("cell").str.to_uppercase().str.contains(request.param),
        pl.col("cycle") == 1,
        pl.col("current_a") < -0.1,
    )
    time = records["time_s"].to_numpy()
    return (time - time[0]) / np.ptp(time), records["voltage_v"].to_numpy().round(3)


@pytest.mark.parametrize(("sigma", "fit"), VARIANTS)
def test_real_curves_match_highs(discharge, sigma, fit):
    x, y = (values[:: len(values) // 250] for values in discharge)
    if fit == "slope":
        y = np.gradient(y, x)
    ours, theirs = assert_matches_highs(x, y, sigma=sigma, epsilon=0.0005, fit=fit)
    assert 10 < len(ours.support) < 40
    np.testing.assert_allclose(ours(x, nu=1), theirs(x, nu=1), rtol=1e-3, atol=1e-3)


@settings(max_examples=150)
@given(
    # Whole steps make repeated x and level stretches of y.
    steps=st.lists(
        st.tuples(st.integers(0, 2), st.sampled_from([0, 0, 0, 1, 1, -1, 9])),
        min_size=2,
        max_size=60,
    ),
    even=st.booleans(),
    variant=st.sampled_from(VARIANTS),
    epsilon=st.sampled_from([0, 0.005, 0.01]),
    weight=st.sampled_from([0.5, 100]),
)
def test_ties_and_flat_stretches_match_highs(steps, even, variant, epsilon, weight):
    x, y = np.cumsum(steps, axis=0).T
    x = np.linspace(0, 1, len(x)) if even else x / len(x)
    sigma, fit = variant
    assert_matches_highs(x, 0.01 * y, sigma=sigma, epsilon=epsilon, weight=weight, fit=fit)


@pytest.mark.parametrize(("sigma", "fit"), VARIANTS)
def test_enough_points_for_a_coarse_start_match_highs_in_any_order(sigma, fit):
    x = np.random.default_rng(0).integers(0, 100, 155) / 99
    assert_matches_highs(x, np.interp(x, X, STAIRS), sigma=sigma, epsilon=0.005, fit=fit)


@pytest.mark.parametrize("solve", [svr, highs])
def test_one_gaussian_is_recovered_from_its_slopes(solve):
    bump = 2 * np.exp(-0.5 * ((X - X[20]) / 0.1) ** 2)
    slopes = -(X - X[20]) / 0.1**2 * bump
    f = solve(X, slopes, sigma=0.1, epsilon=0, fit="slope")
    assert f.objective == pytest.approx(2, rel=1e-5)
    assert X[20] in f.support
    np.testing.assert_allclose(f(X), bump, atol=1e-6)
    np.testing.assert_allclose(f(X, nu=1), slopes, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1e3, 1e200])
def test_units_and_order_do_not_matter(unit):
    f = svr(X, STAIRS, sigma=0.06, epsilon=0.002)
    order = np.random.default_rng(0).permutation(len(X))
    g = svr(X[order] * unit, STAIRS[order] * unit, sigma=0.06 * unit, epsilon=0.002 * unit)
    assert g.objective / unit == pytest.approx(f.objective, rel=1e-9)
    np.testing.assert_allclose(g.support / unit, f.support)
    np.testing.assert_allclose(g(X * unit, nu=1), f(X, nu=1), atol=1e-7)


def test_a_fit_keeps_the_shape_of_x_and_survives_pickling():
    f = svr(X, STAIRS, sigma=0.06, epsilon=0.005)
    assert f(0.5).shape == ()
    assert np.array_equal(pickle.loads(pickle.dumps(f))(X.reshape(6, 10)), f(X).reshape(6, 10))


def test_a_solve_that_runs_out_of_work_says_so():
    x = np.linspace(0, 1, 2000)
    noise = np.random.default_rng(0).normal(size=len(x))
    with pytest.warns(FasticaWarning, match="did not converge"):
        f = svr(x, noise, sigma=(0.005, 0.01), epsilon=0, weight=1e4, fit="slope")
    assert f.status == "pivot_limit"
    assert 1e-7 * f.objective < f.gap <= f.objective


EXTREMES = st.sampled_from([0, 5e-324, 1e-300, 1e-12, 0.1, 1, 1e12, 1e300, 1.7e308])
SIGNED = EXTREMES | EXTREMES.map(lambda value: -value)


@settings(max_examples=400)
@given(
    points=st.lists(st.tuples(SIGNED, SIGNED), min_size=2, max_size=6),
    sigma=EXTREMES,
    epsilon=EXTREMES,
    weight=EXTREMES,
    fit=st.sampled_from(["value", "slope"]),
)
def test_extreme_input_gives_a_refusal_or_a_finite_answer(points, sigma, epsilon, weight, fit):
    x, y = np.transpose(points)
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        f = svr(x, y, sigma=sigma, epsilon=epsilon, weight=weight, fit=fit)
        assert np.isfinite([f.objective, f.gap, *f(x), *f(x, nu=1)]).all()


@pytest.mark.parametrize("solve", [svr, highs])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:5]}, "different lengths"),
        ({"x": [], "y": []}, "too few points"),
        ({"x": np.zeros(2001), "y": np.zeros(2001)}, "limit of 2000; downsample"),
        ({"y": np.r_[STAIRS[1:], np.nan]}, r"y\[59\] is NaN"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": 0.004}, "sigma must be at least 0.005"),
        ({"sigma": (0.1, 0.2, 0.3)}, "1 or 2 numbers"),
        ({"sigma": None}, "sigma must be a number"),
        ({"epsilon": -1}, "epsilon must be zero or more"),
        ({"weight": np.inf}, "weight must be positive"),
        ({"fit": "curve"}, "'value' or 'slope'"),
    ],
)
def test_bad_input_is_refused(solve, change, message):
    with pytest.raises(InputError, match=message):
        solve(**{"x": X, "y": STAIRS, "sigma": 0.1, "epsilon": 0.01} | change)


@pytest.mark.parametrize("solve", [svr, highs])
def test_bad_evaluations_are_refused(solve):
    f = solve(X, STAIRS, sigma=0.1, epsilon=0.01)
    with pytest.raises(InputError, match="nu must be 0 or 1"):
        f(X, nu=2)
    with pytest.raises(InputError, match=r"x\[1\] is NaN"):
        f([0, np.nan])
