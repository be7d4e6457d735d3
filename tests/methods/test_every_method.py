"""What holds for each fitted method."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastica as fi
from fastica.cli.options import to_method

# One polynomial cannot follow a sharp peak, so only the others are held to the truth.
FLEXIBLE = [fi.Difference(), fi.SavitzkyGolay(), fi.Spline(), fi.Svr(), fi.Sigmoids()]
ALL = [*FLEXIBLE, fi.Polynomial(order=24), fi.Svr("ncm-double", fit="value")]


def each(methods):
    return pytest.mark.parametrize("method", methods, ids=lambda method: method.name)


@each(FLEXIBLE)
@pytest.mark.parametrize(
    ("chemistry", "samples", "noise"),
    [("nmc", 60, 0.0005), ("nmc", 3600, 0), ("nmc", 3600, 0.004), ("lfp", 3600, 0.0005)],
)
def test_defaults_find_the_true_curve_and_no_other_peak(method, logged, chemistry, samples, noise):
    curve = fi.ica(*logged(chemistry, samples, noise), method=method)
    truth = fi.simulate.cell(chemistry).dqdv(curve.voltage)
    assert curve.area() == pytest.approx(1.0, rel=1e-9)
    assert len(curve.peaks()) == 3
    assert np.abs(curve.dqdv - truth).sum() < 0.1 * truth.sum()
    assert curve.dqdv.max() == pytest.approx(truth.max(), rel=0.08)


@each(FLEXIBLE)
def test_a_long_log_gives_the_true_curve(method, logged):
    curve = fi.ica(*logged("nmc", 360_000, 0.002), method=method)
    truth = fi.simulate.cell("nmc").dqdv(curve.voltage)
    assert np.abs(curve.dqdv - truth).sum() < 0.03 * truth.sum()


@each(ALL)
def test_the_ends_of_a_partial_charge_neither_sag_nor_spike(method, logged):
    voltage, capacity = logged(samples=10_000, noise=0)
    curve = fi.ica(voltage[3000:7500], capacity[3000:7500], method=method)
    truth = fi.simulate.cell("nmc").dqdv(curve.voltage)
    ends = [0, 1, -2, -1]
    np.testing.assert_allclose(curve.dqdv[ends], truth[ends], rtol=0.1)


@each(ALL)
def test_the_reported_method_repeats_the_curve_exactly(method, logged):
    curve = fi.ica(*logged(), method=method)
    again = fi.ica(*logged(), method=pickle.loads(pickle.dumps(curve.method)))
    assert again.method == curve.method
    assert (again.start_v, again.step_v) == (curve.start_v, curve.step_v)
    np.testing.assert_array_equal(again.dqdv, curve.dqdv)


@each(FLEXIBLE)
def test_a_pack_has_the_peaks_of_its_cell(method, logged):
    voltage, capacity = logged()
    cell = fi.ica(voltage, capacity, method=method).peaks()
    pack = fi.ica(160 * voltage, 600 * capacity, method=method).peaks()
    np.testing.assert_allclose(pack["voltage_v"] / 160, cell["voltage_v"], atol=0.002)
    np.testing.assert_allclose(pack["height"] * 160 / 600, cell["height"], rtol=0.01)


@each(FLEXIBLE)
def test_uneven_samples_and_tied_charge_do_not_bend_the_curve(method):
    cell = fi.simulate.cell("nmc")
    by_voltage = cell.charge(np.linspace(3.0, 4.2, 400))
    capacity = np.sort(np.concatenate([by_voltage, np.linspace(0.2, 0.3, 3000)]))
    curve = fi.ica(cell.voltage(capacity).round(4), capacity.round(4), method=method)
    truth = cell.dqdv(curve.voltage)
    assert len(curve.peaks()) == 3
    assert np.abs(curve.dqdv - truth).sum() < 0.03 * truth.sum()


@each(FLEXIBLE[:4])
def test_a_gap_in_the_log_leaves_an_empty_range_and_no_ringing(method, logged):
    voltage, capacity = logged(noise=0)
    seen = (voltage < 3.75) | (voltage > 3.9)
    with pytest.warns(fi.FasticaWarning, match="^the log has 1 gap; no charge was counted there$"):
        curve = fi.ica(voltage[seen], time=3600 * capacity[seen], current=1.0, method=method)
    assert curve.area(3.76, 3.89) == 0
    np.testing.assert_allclose(curve.peaks()["voltage_v"], [3.46, 3.66, 4.04], atol=0.006)


@each(ALL)
def test_dva_and_analyze_give_the_curve_of_ica(method, logged):
    voltage, capacity = logged()
    time = 3600 * capacity
    curve = fi.ica(voltage, time=time, current=1.0, method=method)
    records = pl.DataFrame({"time_s": time, "voltage_v": voltage, "current_a": 1.0})
    from_batch = fi.analyze(records, method=method).curve(0)
    np.testing.assert_allclose(from_batch.dqdv, curve.dqdv, rtol=1e-6)
    assert (from_batch.method, from_batch.fit) == (curve.method, curve.fit)
    dva = fi.dva(voltage, time=time, current=1.0, method=method)
    assert dva.dvdq.min() == pytest.approx(1 / curve.dqdv.max(), rel=0.01)


@each(ALL)
@settings(max_examples=25)
@given(
    steps=st.lists(st.sampled_from([-1, 0, 0, 0, 1, 1, 2, 40]), min_size=5, max_size=120),
    volts=st.sampled_from([1e-9, 1e-3, 1e6]),
    tied=st.booleans(),
)
def test_any_staircase_gives_a_finite_curve_or_a_clear_refusal(method, steps, volts, tied):
    voltage = volts * (3000.0 + np.cumsum(steps))
    capacity = np.arange(len(steps)) // (1 + tied)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fi.FasticaWarning)
        try:
            area = fi.ica(voltage, capacity).area()
            curve = fi.ica(voltage, capacity, method=method)
        except fi.InputError:
            return
    assert np.all(curve.dqdv >= 0)
    assert curve.area() == pytest.approx(area)


@pytest.mark.parametrize(
    ("name", "pairs", "expected"),
    [
        ("difference", ["lag=20"], fi.Difference(20)),
        ("savitzky-golay", ["window=51", "order=3"], fi.SavitzkyGolay(51, 3)),
        ("spline", ["bandwidth=0.01"], fi.Spline(0.01)),
        ("polynomial", ["order=20"], fi.Polynomial(20)),
        ("svr", ["sigma=0.08,0.2", "fit=value"], fi.Svr("ncm-double", "value")),
        ("svr", ["sigma=lfp"], fi.Svr(0.06)),
        ("sigmoids", ["start=3.3,0.01,1"], fi.Sigmoids(start=[(3.3, 0.01, 1.0)])),
    ],
)
def test_the_command_line_names_each_method(name, pairs, expected):
    assert to_method(name, pairs) == expected


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (fi.Difference, {"lag": 0}),
        (fi.Difference, {"average": 1.5}),
        (fi.SavitzkyGolay, {"window": 50}),
        (fi.SavitzkyGolay, {"window": 3, "order": 3}),
        (fi.SavitzkyGolay, {"order": 21}),
        (fi.Spline, {"bandwidth": -0.1}),
        (fi.Spline, {"bandwidth": float("nan")}),
        (fi.Polynomial, {"order": 101}),
        (fi.Polynomial, {"order": None}),
        (fi.Svr, {"sigma": 0.001}),
        (fi.Svr, {"sigma": (0.06, 0.1, 0.2)}),
        (fi.Svr, {"sigma": "lco"}),
        (fi.Svr, {"fit": "both"}),
        (fi.Svr, {"epsilon": -1}),
        (fi.Svr, {"weight": 0}),
        (fi.Svr, {"points": 2001}),
        (fi.Sigmoids, {"nodes": 17}),
        (fi.Sigmoids, {"start": [(3.3, 0.01)]}),
        (fi.Sigmoids, {"start": [(3.3, 0.0, 1.0)]}),
    ],
)
def test_a_setting_out_of_range_is_refused_by_name(kind, setting):
    with pytest.raises(fi.InputError, match=next(iter(setting))):
        kind(**setting)


@each([fi.Difference(2**62, 2**62), fi.SavitzkyGolay(101), fi.Polynomial(), fi.Sigmoids()])
def test_too_few_samples_for_the_settings_are_refused(method, logged):
    with pytest.raises(fi.InputError, match="too few samples"):
        fi.ica(*logged(samples=12), method=method)
