import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fastica import FasticaWarning, InputError
from fastica.compat import pyprobe as ours
from parity import assert_same_numbers, assert_same_signature, simulated

Result = pytest.importorskip("pyprobe.result", reason="PyProBE-Data is not installed").Result
differentiation = pytest.importorskip("pyprobe.analysis.differentiation")
smoothing = pytest.importorskip("pyprobe.analysis.smoothing")
get_x_sections = differentiation.diff_functions.get_x_sections

Q, V, T = "Capacity [Ah]", "Voltage [V]", "Time [s]"
CAPACITY, VOLTAGE, SLOPE = simulated(6000, noise=5e-4)


def result_of(capacity=CAPACITY, voltage=VOLTAGE):
    frame = pl.LazyFrame({T: np.arange(len(capacity), dtype=float), Q: capacity, V: voltage})
    return Result(lf=frame, info={"cell": "a"}, column_definitions={"Voltage": "Terminal."})


def assert_parity(module, name, curve, *arguments, atol=None, **settings):
    got, expected = (
        getattr(m, name)(result_of(*curve), *arguments, **settings) for m in (ours, module)
    )
    assert (type(got), got.columns, got.info) == (type(expected), expected.columns, expected.info)
    assert got.column_definitions == expected.column_definitions
    for column in expected.columns:
        if atol:
            assert_allclose(got.get(column), expected.get(column), rtol=0, atol=atol)
        else:
            assert_same_numbers(got.get(column), expected.get(column))


def assert_lean_parity(curve, **settings):
    assert_parity(differentiation, "differentiate_lean", curve, Q, V, **settings)


def test_signatures():
    assert_same_signature(ours.differentiate_lean, differentiation.differentiate_lean)
    assert_same_signature(ours.spline_smoothing, smoothing.spline_smoothing)
    assert_same_signature(ours.savgol_smoothing, smoothing.savgol_smoothing)


@pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")
def test_lean_on_curves(curve):
    # PyProBE's memory grows with the square of the bins, so keep them to about a thousand.
    capacity, voltage = curve[0], curve[1].round(4)
    if not get_x_sections(capacity):
        pytest.skip("PyProBE fails on so uneven a log")
    k = round(0.001 / np.diff(np.unique(voltage)).min()) or 1
    assert_lean_parity((capacity, voltage), k=k, gradient="dxdy")


@pytest.mark.parametrize(
    "settings",
    [
        {"gradient": "dxdy"},
        {"k": 5.0},
        {"k": 5, "smoothing_filter": [0.1, 0.2, 0.7]},
        {"k": 5, "smoothing_filter": [0.1, 0.2, 0.3, 0.4], "section": "all"},
    ],
    ids=str,
)
@pytest.mark.parametrize("capacity", [CAPACITY, -CAPACITY], ids=["rising", "falling"])
def test_lean_settings(capacity, settings):
    assert_lean_parity((capacity, VOLTAGE), **settings)


TWO_RATES = np.r_[0:2000, 2000:6000:4]


def test_dropped_capacity_is_kept_with_a_warning():
    with pytest.warns(FasticaWarning, match="33% of x.*fastica.ica"):
        assert_lean_parity((CAPACITY[TWO_RATES], VOLTAGE[TWO_RATES]), gradient="dxdy")


def test_all_sections_together_hold_the_whole_capacity():
    data = result_of(CAPACITY[TWO_RATES], VOLTAGE[TWO_RATES])
    result = ours.differentiate_lean(data, Q, V, gradient="dxdy", section="all")
    voltage, dqdv = result.get(V, f"d({Q})/d({V})")
    assert dqdv.sum() * np.median(np.diff(voltage)) == pytest.approx(1, rel=0.01)


def troubled(trouble):
    """A record of 1 Ah at constant current on which PyProBE raises an exception."""
    if trouble == "unrounded":
        return simulated(6000, noise=5e-4, resolution=1e-6)[:2]
    if trouble == "jitter":
        rows = np.flatnonzero(np.arange(6000) % 3 != 1)
        return CAPACITY[rows], VOLTAGE[rows]
    tail = np.cumsum(CAPACITY[1] * np.exp(-np.arange(4000) / 1000))
    return np.append(CAPACITY, 1 + tail), np.append(VOLTAGE, np.full(4000, 4.2))


@pytest.mark.parametrize("trouble", ["unrounded", "jitter", "constant voltage"])
@pytest.mark.parametrize(("x_sign", "y_sign", "k"), [(1, 1, 1), (-1, 1, 1), (1, -1, 2)])
def test_where_pyprobe_fails_the_curve_is_right(trouble, x_sign, y_sign, k):
    capacity, voltage = troubled(trouble)
    data = result_of(5 + x_sign * capacity, 3.6 + y_sign * (voltage - 3.6))
    with pytest.warns(FasticaWarning, match="fails"):
        result = ours.differentiate_lean(data, Q, V, k, "dxdy")
    at, dqdv = result.get(Q, f"d({Q})/d({V})")
    truth = x_sign * y_sign / np.interp(x_sign * (at - 5), CAPACITY, SLOPE)
    assert np.linalg.norm(dqdv - truth) < 0.05 * np.linalg.norm(truth)


def test_ten_microvolts_need_no_great_memory():
    data = result_of(*simulated(360_000, resolution=1e-5, noise=1e-5)[:2])
    voltage, dqdv = ours.differentiate_lean(data, Q, V, gradient="dxdy").get(V, f"d({Q})/d({V})")
    assert len(voltage) > 100_000
    assert dqdv.sum() * (voltage[1] - voltage[0]) == pytest.approx(1, rel=1e-3)


def test_empty_bins_get_the_slope_across_them():
    capacity, voltage, slope = simulated(600)
    with pytest.warns(FasticaWarning, match="comb"):
        result = ours.differentiate_lean(result_of(capacity, voltage), Q, V)
    at, dvdq = result.get(Q, f"d({V})/d({Q})")
    assert np.median(dvdq / np.interp(at, capacity, slope)) == pytest.approx(1, abs=0.3)


# SciPy's search for lambda stops at eight digits, and rounding decides just where.
@pytest.mark.parametrize(("lam", "atol"), [(1e3, 1e-8), (None, 1e-7)])
def test_spline(lam, atol):
    curve = simulated(300, noise=0.003, resolution=1e-9)[:2]
    assert_parity(smoothing, "spline_smoothing", curve, V, lam, atol=atol)


def test_spline_against_a_falling_column_in_other_units():
    curve = 1 - CAPACITY[::6], VOLTAGE[::6]
    assert_parity(smoothing, "spline_smoothing", curve, V, 1e3, "Capacity [mAh]", atol=1e-8)


@pytest.mark.parametrize("derivative", [0, 1])
def test_savgol(curve, derivative):
    assert_parity(smoothing, "savgol_smoothing", curve, V, len(curve[0]) // 40 + 4, 2, derivative)


def test_the_input_is_left_alone():
    data = result_of()
    ours.differentiate_lean(data, Q, V)
    ours.spline_smoothing(data, V, 1.0)
    ours.savgol_smoothing(data, V, 31, 2)
    assert data.data.equals(result_of().data)
    assert data.column_definitions == result_of().column_definitions


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("gradient must be", {"gradient": "dQdV"}),
        ("section must be", {"section": "first"}),
        ("k must be at least 1", {"k": 0}),
        ("cannot read", {"y": "Pressure [Pa]"}),
        ("PyProBE Result", {"input_data": pl.DataFrame()}),
        ("NaN", {"input_data": result_of(voltage=VOLTAGE * np.nan)}),
        ("too few rows", {"input_data": result_of(CAPACITY[:3], VOLTAGE[:3])}),
    ],
)
def test_refusals(message, arguments):
    with pytest.raises(InputError, match=message):
        ours.differentiate_lean(**{"input_data": result_of(), "x": Q, "y": V, **arguments})
