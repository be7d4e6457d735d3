"""The fits of the voltage against outside libraries, and what they say when they go wrong."""

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

import fastica as fi

CAPACITY = np.linspace(0.0, 2.0, 2001)
# No end is steep, so a fit covers all of it.
WAVY = 3.2 + 0.4 * CAPACITY + 0.02 * np.sin(12 * CAPACITY)


def assert_slopes(curve, slopes, at=CAPACITY):
    """Each bucket spans as many volts as `slopes` rise over its charge, but near the ends."""
    edges = np.cumsum(curve.dqdv) * curve.step_v
    rises = np.diff(CubicSpline(at, slopes).antiderivative()(edges[(edges > 0.3) & (edges < 1.7)]))
    np.testing.assert_allclose(rises, curve.step_v, rtol=0.001)


def test_difference_is_the_textbook_one():
    lag = 200
    curve = fi.ica(WAVY, CAPACITY, method=fi.Difference(lag))
    assert curve.method == fi.Difference(lag, average=1)
    assert_slopes(curve, (WAVY[lag:] - WAVY[:-lag]) / 0.2, at=CAPACITY[:-lag] + 0.1)


@pytest.mark.parametrize("order", [2, 3])
def test_savitzky_golay_is_scipys(order):
    curve = fi.ica(WAVY, CAPACITY, method=fi.SavitzkyGolay(451, order))
    assert_slopes(curve, savgol_filter(WAVY, 451, order, deriv=1, delta=0.001))


@pytest.mark.filterwarnings("ignore:the many peaks")
def test_a_polynomial_recovers_one_of_its_own_order():
    truth = np.polynomial.Chebyshev([3.6, 0.4, *[0] * 14, 0.0005], domain=[0, 2])
    curve = fi.ica(truth(CAPACITY), CAPACITY, method=fi.Polynomial())
    assert_slopes(curve, truth.deriv()(CAPACITY))


def test_a_spline_halves_a_wave_of_its_bandwidth():
    voltage = 3.2 + 0.4 * CAPACITY + 1e-4 * np.sin(50 * CAPACITY)
    curve = fi.ica(voltage, CAPACITY, method=fi.Spline(bandwidth=0.01))
    inner = (curve.capacity > 0.3) & (curve.capacity < 1.7)
    assert np.ptp(1 / curve.dqdv[inner]) / 2 == pytest.approx(0.5 * 50 * 1e-4, rel=0.03)


@pytest.mark.parametrize("fit", ["slope", "value"])
@pytest.mark.parametrize("sigma", ["ncm", "ncm-double"])
def test_the_svr_reports_the_model_behind_its_curve(sigma, fit):
    curve = fi.ica(WAVY, CAPACITY, method=fi.Svr(sigma, fit))
    report = curve.fit
    assert report["status"] == "optimal"
    assert report["pivots"] >= len(report["support"]) > 0
    assert report["gap"] <= 1e-6 * report["objective"]
    centre, width, coefficient = (
        pl.DataFrame(report["support"]).select("state", "sigma", "coefficient").to_numpy().T
    )
    offsets = (CAPACITY[:, None] / 2 - centre) / width
    assert_slopes(curve, (-offsets / width * np.exp(-0.5 * offsets**2)) @ coefficient / 2)
    truth = 0.4 + 0.24 * np.cos(12 * curve.capacity)
    assert np.median(np.abs(curve.dqdv * truth - 1)) < 0.01


def test_an_svr_that_does_not_converge_says_so(logged):
    with pytest.warns(fi.FasticaWarning, match="did not converge"):
        curve = fi.ica(*logged(), method=fi.Svr(weight=1e14, points=100))
    assert curve.fit["status"] != "optimal"


@pytest.mark.parametrize(
    "method",
    [fi.Difference(), fi.SavitzkyGolay(), fi.Spline(), fi.Polynomial(), fi.Svr(fit="value")],
    ids=lambda method: method.name,
)
def test_a_slope_that_crosses_zero_gives_a_warning_and_a_finite_curve(method):
    dipping = 3.2 + 0.4 * CAPACITY + 0.08 * np.sin(2 * np.pi * CAPACITY)
    with pytest.warns(fi.FasticaWarning, match=r"slope of the fit falls to zero near 3\.4"):
        curve = fi.ica(dipping, CAPACITY, method=method)
    assert not curve.fit["monotonic"]
    assert np.all(curve.dqdv >= 0)
    assert curve.area() == pytest.approx(2.0)


def test_a_spike_gives_a_warning(logged):
    with pytest.warns(fi.FasticaWarning, match="false spike"):
        fi.ica(*logged("lfp"), method=fi.Polynomial(8))


def test_a_fit_that_misses_the_data_gives_a_warning(logged):
    with pytest.warns(fi.FasticaWarning, match="misses the data"):
        fi.ica(*logged(), method=fi.Svr(sigma=0.4))


def test_a_log_by_steps_of_the_voltage_does_not_excuse_a_poor_fit():
    cell = fi.simulate.cell("lfp")
    voltage = np.linspace(*cell.limits_v, 100)
    with pytest.warns(fi.FasticaWarning, match="misses the data"):
        fi.ica(voltage, cell.charge(voltage), method=fi.Spline(0.125))


def test_noise_peaks_give_a_warning(logged):
    with pytest.warns(fi.FasticaWarning, match="more peaks than LEAN"):
        fi.ica(*logged(), method=fi.SavitzkyGolay(41))


def test_a_batch_records_a_doubtful_fit_and_goes_on(logged):
    voltage, capacity = logged("lfp")
    records = pl.DataFrame({"time_s": 3600 * capacity, "voltage_v": voltage, "current_a": 1.0})
    result = fi.analyze(records, method=fi.Difference(1))
    assert result.problems["kind"].to_list() == ["slope_crosses_zero"]
    assert len(result.curves) == 1
