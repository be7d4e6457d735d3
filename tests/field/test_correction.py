"""The correction for a current that varies, against model cells and real logs."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica import _core
from fastica.curves import sample_columns
from fastica.simulate import cell, pulse_charge, stepped_charge
from stepping import driven, in_stages, random_stages, true_peaks

LOGGER = {"resolution_v": 0.001, "noise_v": 0.0004}


def assert_peaks(peaks, model, current=0.0, volts=0.005, share=0.06):
    voltage, height = true_peaks(model, current)
    np.testing.assert_allclose(peaks["voltage_v"], voltage, atol=volts)
    np.testing.assert_allclose(peaks["height"], height, rtol=share)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("interval_s", [1, 10])
@pytest.mark.parametrize("c_rates", [(1.2, 0.9, 0.6, 0.3), (0.8, 0.5, 0.25), (0.3, 0.6, 0.3)])
def test_steps_give_the_open_circuit_peaks_and_the_resistance(chemistry, interval_s, c_rates):
    model = cell(chemistry, 2.5).aged(0.1)
    result = fi.analyze(stepped_charge(model, c_rates, interval_s=interval_s, **LOGGER))
    row = result.segments.row(0, named=True)
    assert (row["status"], row["correction"]) == ("varying_current", "resistance")
    assert row["curve_current_a"] == 0
    assert row["resistance_ohm"] == pytest.approx(model.resistance_ohm, rel=0.15)
    assert_peaks(result.peaks, model, volts=0.008, share=0.1)


@pytest.mark.parametrize("interval_s", [5, 20])
def test_a_step_anywhere_on_lfp_is_corrected_or_said_to_be_unsure(interval_s):
    model, trusted = cell("lfp", 2.5), 0
    for step in range(2, 19):
        rates = [1.2] * step + [0.7] * (20 - step)
        result = fi.analyze(stepped_charge(model, rates, interval_s=interval_s, **LOGGER))
        if result.segments["status"][0] == "doubtful":
            assert {"unsure_resistance", "uncorrected_current"} & set(result.problems["kind"])
        else:
            trusted += 1
            true = true_peaks(model, result.segments["curve_current_a"][0])[0]
            np.testing.assert_allclose(result.peaks["voltage_v"], true, rtol=0.0025)
    assert trusted > 17 / 2


@pytest.mark.parametrize("interval_s", [1, 10])
def test_a_slow_relaxation_on_lfp_is_corrected_or_said_to_be_unsure(interval_s):
    model, rng, errors = cell("lfp", 2.5), np.random.default_rng(7), []
    for seed in range(20):
        current = in_stages(model, random_stages(rng), interval_s)
        result = fi.analyze(driven(model, current, interval_s, slow_share=0.25, seed=seed))
        if result.segments["status"][0] != "doubtful":
            errors.append(np.abs(result.peaks["height"] / true_peaks(model)[1] - 1).max())
    assert len(errors) >= (15 if interval_s == 1 else 6)
    assert np.sum(np.array(errors) > 0.25) <= 1


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize(
    "c_rates",
    [[0.25] + [0.5] * 49, [0.5] * 47 + [0.25] * 2 + [0.1], [0.5] * 398 + [0.25, 0.1]],
    ids=["pre-charge", "taper", "slight taper"],
)
def test_a_curve_stands_for_the_current_at_which_most_charge_flows(chemistry, c_rates):
    model = cell(chemistry, 2.5)
    result = fi.analyze(driven(model, in_stages(model, c_rates, 2), 2, slow_share=0.1))
    row = result.segments.row(0, named=True)
    assert row["status"] != "doubtful"
    assert row["curve_current_a"] == pytest.approx(1.25)
    assert row["capacity_ah"] == pytest.approx(model.capacity_ah, rel=0.003)
    assert_peaks(result.peaks, model, 1.25, volts=0.003, share=0.1)


@pytest.mark.parametrize("pauses", [1, 5, 30])
@pytest.mark.parametrize("left", [0.021, 0.05])
def test_pauses_in_which_a_little_current_flows_leave_no_spike(pauses, left):
    model = cell("nmc", 2.5)
    pulse = np.full(round(7200 / 2 / (pauses + 1)), 1.25)
    current = np.tile(np.r_[pulse, np.full(300, left * 1.25)], pauses + 1)
    current = current[np.cumsum(current) * 2 / 3600 <= model.capacity_ah]
    result = fi.analyze(driven(model, current, 2))
    curve, row = result.curve(0), result.segments.row(0, named=True)
    true = model.dqdv(curve.voltage, 1.25)
    assert row["status"] != "doubtful"
    assert row["capacity_ah"] == pytest.approx(model.capacity_ah, rel=0.005)
    np.testing.assert_allclose(curve.dqdv, true, atol=0.12 * true.max())
    assert_peaks(result.peaks, model, 1.25, volts=0.008, share=0.12)


def test_the_repair_of_a_pause_on_a_plateau_keeps_the_valley_after_it():
    model, current = cell("lfp", 2.5), np.full(3650, 0.5)
    current[1950:2000] = 0
    result = fi.analyze(driven(model, current, 5, slow_share=0.5, slow_s=1000))
    curve, steady = result.curve(0), fi.analyze(driven(model, current[current > 0], 5)).curve(0)
    valleys = [one.dqdv[np.abs(one.voltage - 3.338) < 0.01].min() for one in (curve, steady)]
    assert valleys[0] == pytest.approx(valleys[1], rel=0.25)


def swept(model, voltage, interval_s, lag_s):
    """Return the log of a cell whose charge follows a set voltage, with a lag."""
    charge = [model.charge(voltage[0])]
    for target in model.charge(voltage):
        charge.append(charge[-1] + (target - charge[-1]) * (1 - np.exp(-interval_s / lag_s)))
    current = np.diff(charge) * 3600 / interval_s
    time = interval_s * np.arange(len(voltage), dtype=float)
    return pl.DataFrame({"time_s": time, "voltage_v": voltage.round(4), "current_a": current})


@pytest.mark.parametrize("noise_v", [0, 0.0002])
@pytest.mark.parametrize("kind", ["sweep", "staircase"])
def test_a_voltage_that_the_cycler_sets_is_not_corrected(kind, noise_v):
    model, rise = cell("nmc", 0.001), np.linspace(3.0, 4.2, 121)
    voltage = np.linspace(3.0, 4.2, 3000) if kind == "sweep" else np.repeat(rise, 25)
    log = swept(model, np.r_[voltage, voltage[::-1]], 10, lag_s=40)
    noise = np.random.default_rng(0).normal(0, noise_v, len(log))
    result = fi.analyze(log.with_columns((pl.col("voltage_v") + noise).round(4)))
    rows = result.segments.select("status", "correction", "cv_capacity_ah").rows()
    assert rows == [("varying_current", "uncorrected", 0)] * 2
    assert "voltage_control" in result.problems["kind"]
    assert result.segments["capacity_ah"].to_list() == pytest.approx([0.001] * 2, rel=0.03)
    for peaks in result.peaks.partition_by("segment"):
        assert_peaks(peaks, model, volts=0.007)


def test_a_sparse_log_of_steps_has_no_peak_on_its_steep_start():
    model = cell("nmc", 2.5)
    log = stepped_charge(model, [1.3, 0.8, 0.8, 0.8], interval_s=30, resolution_v=1e-4)
    assert_peaks(fi.analyze(log).peaks, model, 0.8 * 2.5, volts=0.008)


def test_a_coarse_logger_leaves_no_comb():
    log = stepped_charge(cell("lfp", 2.5), [0.3, 0.2], resolution_v=0.005, noise_v=0.0003)
    assert len(fi.analyze(log).peaks) == 3


def test_smoothing_over_pulses_leaves_no_spike_beside_the_steep_end():
    model = cell("lfp", 2.5)
    result = fi.analyze(pulse_charge(model, on_s=550, rest_s=60, reverse_s=0, interval_s=10))
    curve = result.curve(0)
    true = model.dqdv(curve.voltage, 0.5)
    np.testing.assert_allclose(curve.dqdv, true, atol=0.1 * true.max())
    assert_peaks(result.peaks, model, 0.5, share=0.1)


def test_noise_between_smoothed_pulses_is_no_peak():
    model = cell("lfp", 2.5)
    pulses = {"on_s": 400, "rest_s": 60, "reverse_s": 0, "interval_s": 10}
    result = fi.analyze(pulse_charge(model, 0.3, noise_v=0.002, **pulses))
    assert_peaks(result.peaks, model, 0.75, share=0.3)


@pytest.mark.parametrize("method", ["spline", "savitzky_golay", "sigmoids"])
def test_every_method_gets_the_corrected_voltage(method):
    model = cell("nmc", 2.5)
    assert_peaks(fi.analyze(stepped_charge(model, **LOGGER), method).peaks, model, volts=0.008)


def test_without_the_correction_steps_leave_false_peaks():
    log = stepped_charge(cell("nmc", 2.5), **LOGGER)
    logged, corrected = (fi.analyze(log, correct_current=flag).peaks for flag in (False, True))
    distances = logged["voltage_v"].to_numpy()[:, None] - corrected["voltage_v"].to_numpy()
    assert len(corrected) == 3
    assert np.abs(distances).min(axis=1).max() > 0.02


def test_one_curve_says_what_was_done():
    log = stepped_charge(cell("nmc", 1.0))
    with pytest.warns(fi.FasticaWarning, match=r"moved to 0 A with a resistance of 0\.0(39|4)"):
        curve = fi.ica(log["voltage_v"], time=log["time_s"], current=log["current_a"])
    np.testing.assert_array_equal(curve.dqdv, fi.analyze(log).curve(0).dqdv)


def test_a_discharge_in_steps_with_a_bare_resistance():
    model = cell("nmc", 2.0)
    current = np.repeat([-2.0, -1.0, -0.5], [1200, 2400, 4700])
    voltage = model.voltage(2.0 + np.cumsum(current) / 3600, current)
    log = pl.DataFrame({"time_s": np.arange(8300.0), "voltage_v": voltage, "current_a": current})
    result = fi.analyze(log)
    assert result.segments["resistance_ohm"][0] == pytest.approx(model.resistance_ohm, rel=0.02)
    assert_peaks(result.peaks, model, volts=0.002, share=0.02)


def test_a_log_that_begins_under_load_has_no_pile_at_its_start():
    model = cell("nmc", 2.5)
    curve = fi.analyze(stepped_charge(model, **LOGGER)[300:]).curve(0)
    np.testing.assert_allclose(curve.dqdv[:20], model.dqdv(curve.voltage[:20]), rtol=0.3)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize(
    "pulses", [{}, {"on_s": 100, "rest_s": 300, "reverse_s": 0}, {"on_s": 1800}]
)
def test_pulses_give_the_curve_of_their_own_current(chemistry, pulses):
    model = cell(chemistry, 2.5)
    result = fi.analyze(pulse_charge(model, **pulses, **LOGGER))
    row = result.segments.row(0, named=True)
    assert (row["correction"], row["resistance_ohm"]) == ("pulses", None)
    assert row["curve_current_a"] == pytest.approx(0.5)
    assert_peaks(result.peaks, model, 0.5)


def test_a_constant_current_is_left_alone():
    row = fi.analyze(stepped_charge(cell(), [0.5])).segments.row(0, named=True)
    assert (row["status"], row["correction"], row["resistance_ohm"]) == ("ok", "none", None)
    assert row["curve_current_a"] == row["current_a"]


def analyzed(current):
    charge = np.cumsum(current) / 3600
    voltage = cell("nmc", charge[-1]).voltage(charge, current)
    time = np.arange(len(current), dtype=float)
    return fi.analyze(pl.DataFrame({"time_s": time, "voltage_v": voltage, "current_a": current}))


@pytest.mark.parametrize(("step", "noise_a"), [(-0.04, 0), (0.04, 0.005), (-0.015, 0.001)])
def test_a_small_step_is_corrected_too(step, noise_a):
    model = cell("nmc", 2.5)
    log = stepped_charge(model, [1, 1 + step], resolution_v=1e-4, noise_a=2.5 * noise_a)
    result = fi.analyze(log)
    row = result.segments.row(0, named=True)
    assert (row["status"], row["correction"]) == ("varying_current", "resistance")
    assert_peaks(result.peaks, model, row["curve_current_a"], volts=0.002, share=0.03)


def test_a_current_that_really_ripples_is_not_taken_for_driving():
    result = analyzed(np.random.default_rng(0).normal(1, 0.05, 4000))
    assert result.segments["status"].to_list() == ["ok"]
    assert len(result.peaks) == 3


def test_a_densely_logged_ramp_is_no_varying_current():
    log = stepped_charge(cell(), [0.5], interval_s=20)
    ramp = {"time_s": np.linspace(-0.2, -0.01, 20), "current_a": np.linspace(0.1, 0.45, 20)}
    ramp = pl.DataFrame(ramp).with_columns(voltage_v=3.0 + 0.04 * pl.col("current_a"))
    segments = fi.analyze(pl.concat([ramp.select(log.columns), log])).segments
    assert segments.select("status", "correction").row(0) == ("ok", "none")


def test_a_step_in_too_few_samples_is_doubtful_and_leaves_no_peak():
    result = fi.analyze(stepped_charge(cell(), [2.0, 0.5], interval_s=320))
    assert result.segments.select("status", "correction").row(0) == ("doubtful", "uncorrected")
    assert not result.peaks["voltage_v"].is_between(3.7, 3.85).any()


def test_a_drifting_current_is_doubtful_and_keeps_its_peaks():
    result = analyzed(np.linspace(1.2, 0.9, 4000))
    assert result.segments.select("status", "correction").row(0) == ("doubtful", "uncorrected")
    assert "without a step" in result.problems.filter(kind="uncorrected_current")["message"].item()
    assert len(result.peaks) == 3


def test_an_erratic_current_is_doubtful_and_has_no_peaks():
    result = analyzed(np.repeat(np.random.default_rng(0).uniform(0.2, 2.0, 1000), 4))
    assert result.segments.select("status", "curve_current_a").row(0) == ("doubtful", None)
    assert "driving" in result.problems.filter(kind="uncorrected_current")["message"].item()
    assert result.peaks.is_empty()


def ragged_curve(seed):
    """Return the curve of a short log with a wild current and clock, or None if it is refused."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([6, 17, 40, 300]))
    current = np.repeat(rng.choice([0, 0.3, 1, 1, 2, -0.2], rows), rng.integers(1, 30, rows))[:rows]
    time = np.cumsum(rng.choice([0, 1, 1, 1, 10, 1e4], rows, p=[0.1, 0.3, 0.3, 0.2, 0.09, 0.01]))
    voltage = np.linspace(3, 4, rows) + 0.05 * current + rng.normal(0, 1e-3, rows)
    scale = 10.0 ** rng.choice([0, 0, -9, 9])
    columns = sample_columns(voltage, None, time, current * scale)
    try:
        return _core.ica(columns, fi.Lean()._compiled)
    except fi.InputError:
        return None


def test_ragged_logs_give_a_whole_curve_or_an_error():
    curves = [curve for curve in map(ragged_curve, range(200)) if curve]
    # The others have too few rows under load, or hold several half cycles.
    assert len(curves) >= 0.35 * 200
    assert all(np.isfinite(curve["dqdv"]).all() for curve in curves)
    shifted = [curve for curve in curves if not 2.5 < curve["start_v"] < 4.2]
    assert all("may be shifted" in "".join(curve["warnings"]) for curve in shifted)
    assert len(shifted) <= 2


def test_real_taper_steps_and_a_pre_charge_do_not_move_the_curve(data):
    for name in ("neware_uio.csv", "20260302_IFE_BTS85_2_9_8_1.ndax"):
        if name.endswith("ndax"):
            pytest.importorskip("fastnda")
        segments = fi.analyze(data / "exports/neware" / name).segments
        assert segments["curve_current_a"].equals(segments["current_a"])
        assert "doubtful" not in segments["status"]


def test_real_pulses_have_the_peaks_of_the_constant_current(data):
    result = fi.analyze(data / "ageing/tub_nmc_pulse_and_cc.parquet")
    steady, pulsed = result.segments.filter(direction="charge")["segment"][-2:]
    expected, found = (result.peaks.filter(segment=one) for one in (steady, pulsed))
    assert len(found) == len(expected) == 4
    # The first has a flat top 25 mV wide, so each is judged by its own width.
    assert ((found["voltage_v"] - expected["voltage_v"]).abs() < expected["width_v"] / 2).all()


def test_a_car_has_a_steady_resistance_and_no_peak_at_its_steps_or_while_driving(data):
    log = pl.read_parquet(data / "ageing/ev_fleet_scut.parquet").filter(cell="vehicle01")
    result = fi.analyze(log, columns={"voltage": "cell_voltage_max_v"})
    stepped = result.segments.filter(curve_current_a=0)
    assert len(stepped) >= 20
    assert stepped["resistance_ohm"].std() < 0.15 * stepped["resistance_ohm"].mean()
    # As logged, each step piles up over 200 Ah/V, on a level of 120.
    trusted = stepped.filter(status="varying_current")
    assert len(trusted) >= 20
    assert (
        result.peaks.join(trusted, on="segment").filter(pl.col("voltage_v") > 3.8)["height"].max()
        < 160
    )
    assert set(result.segments.filter(direction="discharge")["status"]) == {"doubtful"}
    assert result.peaks.filter(direction="discharge").is_empty()
