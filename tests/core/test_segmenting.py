import numpy as np
import polars as pl
import pytest

import fastica as fi
from logs import LFP, NMC, Cycler, damaged, kinds, relative_error


def charge(cell=NMC, interval=2.0):
    return Cycler(cell, interval).rest().constant(0.5, until=1)


def two_cycles(**logger):
    cycler = Cycler().rest()
    for _ in range(2):
        cycler.constant(0.5, until=1).hold().rest().constant(-1.0, until=0).rest()
    return cycler.records(**logger)


def only_curve(result):
    assert len(result.segments) == 1, result.segments
    return result.curve(0)


def assert_true_curve(curve, cell=NMC, current=0.5, within=0.02):
    assert relative_error(curve, cell, current) < within
    assert curve.area() == pytest.approx(1, abs=0.006)
    assert len(curve.peaks()) == 3


@pytest.mark.parametrize("current_noise", [0, 0.001, 0.01])
def test_finds_cycles_without_a_cycle_column(current_noise):
    result = fi.analyze(two_cycles(current_noise=current_noise, noise=3e-4))
    assert result.segments["direction"].to_list() == ["charge", "discharge"] * 2
    assert result.segments["cycle"].to_list() == [0, 0, 1, 1]
    assert result.segments["status"].to_list() == ["ok"] * 4
    assert result.problems.is_empty()
    for segment, current in enumerate([0.5, -1.0] * 2):
        assert_true_curve(result.curve(segment), current=current)


@pytest.mark.parametrize(("volts", "amperes"), [(1, 1e-4), (150, 400), (0.01, 1e-9)])
def test_thresholds_are_relative(volts, amperes):
    records = two_cycles(current_noise=0.001)
    scaled = records.with_columns(pl.col("voltage_v") * volts, pl.col("current_a") * amperes)
    plain, result = fi.analyze(records), fi.analyze(scaled)
    for column in ("capacity_ah", "cv_capacity_ah"):
        np.testing.assert_allclose(result.segments[column], plain.segments[column] * amperes)
    np.testing.assert_allclose(result.peaks["voltage_v"], plain.peaks["voltage_v"] * volts, 1e-4)


@pytest.mark.parametrize("cell", [NMC, LFP])
@pytest.mark.parametrize(("noise", "current_noise"), [(0, 0), (5e-4, 1e-3), (4e-3, 4e-3)])
def test_a_hold_is_reported_apart(cell, noise, current_noise):
    records = charge(cell, 1.0).hold().rest().records(noise=noise, current_noise=current_noise)
    curve = only_curve(fi.analyze(records))
    assert_true_curve(curve, cell, within=0.06)
    assert curve.cv_capacity_ah == pytest.approx(0.5 * 400 / 3600, rel=0.08)
    assert curve.dqdv[-3:].max() < cell.dqdv(curve.voltage[-3], 0.5) + 0.15


@pytest.mark.parametrize("noise", [0, 5e-4])
def test_a_hold_is_found_from_capacity_alone(noise):
    records = charge().hold().records(noise=noise)
    curve = fi.ica(records["voltage_v"], records["current_a"].cum_sum() * 2 / 3600)
    assert_true_curve(curve)
    assert curve.cv_capacity_ah == pytest.approx(0.5 * 400 / 3600, rel=0.05)


def test_a_charge_that_ends_on_a_plateau_has_no_hold():
    records = Cycler(LFP).constant(0.5, until=0.42).records()
    curve = fi.ica(records["voltage_v"], records["current_a"].cum_sum() * 2 / 3600)
    assert curve.cv_capacity_ah == 0
    assert curve.area() == pytest.approx(0.42, abs=0.001)


def test_a_hold_between_two_currents_is_left_out():
    records = Cycler().constant(0.5, until=0.5).hold().constant(0.5, until=1).records()
    curve = only_curve(fi.analyze(records))
    assert_true_curve(curve, within=0.03)
    assert curve.cv_capacity_ah == pytest.approx(0.5 * 400 / 3600, rel=0.05)


def test_steps_and_pauses_stay_in_one_segment():
    cycler = Cycler().constant(2, until=0.4).constant(1, until=0.7).rest(120).constant(0.2, until=1)
    segments = fi.analyze(cycler.records()).segments
    assert segments["capacity_ah"].to_list() == pytest.approx([1], abs=0.004)
    assert segments["cv_capacity_ah"].to_list() == [0]
    assert segments["status"][0] != "ok"


def test_reversed_pulses_count_against_the_charge():
    cycler = Cycler()
    for until in np.linspace(0.03, 1, 30):
        cycler.constant(0.5, until).constant(-1, until - 0.004)
    segments = fi.analyze(cycler.constant(0.5, until=1).records()).segments
    passed = cycler.records()["current_a"].sum() * 2 / 3600
    assert segments["capacity_ah"].to_list() == pytest.approx([passed], rel=0.002)


def test_a_long_pause_parts_two_charges():
    records = Cycler().constant(1, until=0.5).rest(10 * 3600).constant(1, until=1).records()
    assert fi.analyze(records).segments["capacity_ah"].to_list() == pytest.approx([0.5] * 2, 0.01)


@pytest.mark.parametrize("restart", [False, True])
def test_charges_logged_back_to_back_are_parted(restart):
    logs = [Cycler().constant(0.5, until=1).records(noise=3e-4, seed=k) for k in range(3)]
    shift = 0 if restart else logs[0]["time_s"].max() + 2
    records = pl.concat(
        log.with_columns(pl.col("time_s") + k * shift) for k, log in enumerate(logs)
    )
    result = fi.analyze(records)
    assert result.segments["cycle"].to_list() == [0, 1, 2]
    assert_true_curve(result.curve(2))


@pytest.mark.parametrize("interval", [2.0, 60.0])
@pytest.mark.parametrize(
    ("column", "value", "kind"),
    [
        ("current_a", -4.0, "current_spike"),
        ("current_a", -0.5, "current_spike"),
        ("current_a", 80.0, "current_spike"),
        ("current_a", 65535.0, "sentinel"),
        ("current_a", np.nan, "missing_values"),
        ("voltage_v", np.nan, "missing_values"),
        ("voltage_v", np.inf, "missing_values"),
        ("voltage_v", 65535.0, "sentinel"),
        ("voltage_v", 0.0, "sentinel"),
        ("voltage_v", -2.54, "sentinel"),
        ("voltage_v", 4.15, "voltage_glitch"),
        ("voltage_v", 3.2, "voltage_glitch"),
        ("time_s", np.nan, "missing_values"),
        ("time_s", 0.0, "bad_time"),
        ("time_s", 1e9, "bad_time"),
    ],
)
def test_one_bad_row_changes_nothing(interval, column, value, kind):
    records = charge(interval=interval).rest().records()
    result = fi.analyze(damaged(records, column, len(records) // 2, value))
    curve = only_curve(result)
    assert_true_curve(curve, within=0.04)
    assert curve.area() == pytest.approx(only_curve(fi.analyze(records)).area(), rel=1e-9)
    assert kinds(result) == {kind}


def test_most_voltages_may_be_sentinels():
    records = Cycler().constant(0.5, until=1).records()
    lost = np.flatnonzero(np.random.default_rng(0).random(len(records)) < 0.7)
    result = fi.analyze(
        damaged(damaged(records, "voltage_v", lost, 65535), "voltage_v", lost[::9], 0)
    )
    assert_true_curve(only_curve(result))
    assert kinds(result) == {"sentinel"}


def test_a_silent_logger_adds_no_charge():
    records = charge().records()
    later = pl.when(pl.int_range(pl.len()) > 2000).then(1800).otherwise(0)
    result = fi.analyze(records.with_columns(pl.col("time_s") + later))
    assert_true_curve(only_curve(result))
    assert kinds(result) == {"gap"}


def test_the_rims_of_a_gap_are_no_peaks():
    records = Cycler().constant(0.5, until=1).records()
    result = fi.analyze(records.filter(~pl.col("voltage_v").is_between(3.75, 3.85)))
    curve = only_curve(result)
    assert curve.area() == pytest.approx(1 - np.ptp(NMC.charge([3.73, 3.83])), abs=0.003)
    whole = only_curve(fi.analyze(records)).peaks()["voltage_v"]
    np.testing.assert_allclose(curve.peaks()["voltage_v"], whole, atol=0.003)


def test_a_clock_that_steps_back_adds_no_charge():
    records = charge().records()
    earlier = pl.when(pl.int_range(pl.len()) > 2000).then(100).otherwise(0)
    assert_true_curve(only_curve(fi.analyze(records.with_columns(pl.col("time_s") - earlier))))


def test_time_stamps_may_repeat():
    records = charge(interval=0.25).records().with_columns(pl.col("time_s").floor())
    assert_true_curve(only_curve(fi.analyze(records)))


@pytest.mark.parametrize("cell", [NMC, LFP])
def test_logging_by_voltage_loses_nothing(cell):
    records = Cycler(cell, 0.5).constant(0.5, until=1).records(resolution=0)
    triggered = records.filter((pl.col("voltage_v") / 0.003).floor().is_first_distinct())
    result = fi.analyze(triggered)
    assert_true_curve(only_curve(result), cell, within=0.04)
    assert result.problems.is_empty()


def test_rests_in_which_the_logger_sleeps_are_pauses():
    cycler = Cycler()
    for until in np.linspace(0.2, 1, 5):
        cycler.constant(0.5, until).rest(900)
    moving = (pl.col("current_a").abs().rolling_max(5, center=True) > 0).fill_null(True)
    result = fi.analyze(polarised(cycler.records(0)).filter(moving))
    assert result.segments["correction"].to_list() == ["pulses"]
    assert len(result.peaks) == 3


def test_the_logging_rate_may_change():
    records = charge(interval=1.0).records()
    row = pl.int_range(pl.len())
    result = fi.analyze(records.filter((row < 3000) | (row % 30 == 0)))
    assert_true_curve(only_curve(result), within=0.03)
    assert result.problems.is_empty()


@pytest.mark.parametrize("offset", [0, 2e-4, -2e-4])
def test_noise_at_rest_is_no_segment(offset):
    cycler = Cycler().rest(7200).constant(0.5, until=1).rest(7200)
    records = cycler.records(noise=3e-4, current_noise=3e-4)
    result = fi.analyze(records.with_columns(pl.col("current_a") + offset))
    assert_true_curve(only_curve(result))
    assert result.problems.is_empty()


@pytest.mark.parametrize(
    "records",
    [
        Cycler().rest(7200).records(noise=3e-4, current_noise=3e-4),
        charge().records().with_columns(current_a=0.0),
    ],
)
def test_a_log_without_a_load_gives_no_curve_and_says_so(records):
    result = fi.analyze(records)
    assert result.segments.is_empty()
    assert result.problems["kind"].to_list() == ["no_charge"]


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_current_is_still_constant(seed):
    cycler = Cycler(interval=1.0).rest(3600).constant(0.5, until=1).rest(3600)
    result = fi.analyze(cycler.records(current_noise=0.025, seed=seed))
    assert_true_curve(only_curve(result), within=0.03)
    assert result.segments["correction"][0] == "none"
    assert result.segments["current_a"][0] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_hold_is_found_under_a_noisy_current(seed):
    curve = only_curve(fi.analyze(charge().hold().records(current_noise=0.025, seed=seed)))
    assert_true_curve(curve, within=0.03)
    # The tail counts as rest once it is under 12 % of the current.
    assert curve.cv_capacity_ah == pytest.approx(0.88 * 0.5 * 400 / 3600, rel=0.08)


def test_a_last_message_that_is_repeated_gives_no_spike():
    records = Cycler(interval=20).constant(0.5, until=0.75).records(current_noise=0.002)
    frozen = slice(len(records) - 13, None)
    for column in ("voltage_v", "current_a"):
        records = damaged(records, column, frozen, records[column][-14])
    result = fi.analyze(records)
    assert kinds(result) == {"stale_voltage"}
    assert relative_error(result.curve(0), NMC, 0.5) < 0.03


def test_a_glitch_is_found_under_a_noisy_current():
    records = Cycler(LFP).constant(0.5, until=0.9).records(current_noise=0.025)
    result = fi.analyze(damaged(records, "voltage_v", [900, 2000], 3.55))
    assert len(only_curve(result).peaks()) == 3
    assert kinds(result) == {"voltage_glitch"}


def test_a_charger_that_hunts_round_its_limit_has_no_glitch():
    records = charge().hold(seconds=20_000, tau=6000).records(resolution=0)
    hunting = np.where(np.arange(len(records)) % 500 == 499, 0.003, 0.0)
    hunting[records["current_a"].to_numpy() == 0.5] = 0
    result = fi.analyze(records.with_columns(pl.col("voltage_v") + hunting))
    assert result.problems.is_empty()


def test_lower_currents_on_a_plateau_are_no_hold():
    cycler = Cycler(LFP, charge=0.2).constant(0.2, until=0.4).constant(0.15, until=0.45)
    segments = fi.analyze(cycler.constant(0.1, until=0.55).records(resolution=0.005)).segments
    assert segments["capacity_ah"].to_list() == pytest.approx([0.35], abs=0.002)


@pytest.mark.parametrize(("value", "kind"), [(np.nan, "no_values"), (3.7, "constant_voltage")])
def test_a_bad_cycle_is_recorded_and_the_rest_go_on(value, kind):
    records = fi.simulate.fleet(1, 4, discharge=False).records
    result = fi.analyze(damaged(records, "voltage_v", slice(2000, 3000), value))
    assert result.segments["cycle"].to_list() == [0, 1, 3]
    assert result.problems.filter(kind=kind)["cycle"].to_list() == [2]


def polarised(records, resistance=0.03, tau=30):
    """Add the voltage of an RC element, which is settled at the start."""
    current, lagging = records["current_a"].to_numpy(), []
    for value in current:
        lagging.append(lagging[-1] + (value - lagging[-1]) * 2 / tau if lagging else value)
    extra = resistance * (np.array(lagging) - 0.5)
    return records.with_columns((pl.col("voltage_v") + extra).round(3))


@pytest.mark.parametrize(
    "upset",
    [
        lambda cycler: cycler.rest(6),
        lambda cycler: cycler.rest(20),
        lambda cycler: cycler.rest(600),
        lambda cycler: cycler.constant(1.5, until=0.605),
        lambda cycler: cycler.constant(0.2, until=0.603),
    ],
)
def test_one_pause_or_pulse_leaves_no_false_peak(upset):
    records = upset(Cycler().constant(0.5, until=0.6)).constant(0.5, until=1).records(0)
    result = fi.analyze(polarised(records))
    assert_true_curve(only_curve(result), within=0.03)
    assert kinds(result) == {"disturbance"}


@pytest.mark.parametrize(
    ("column", "value", "kind"),
    [
        ("current_a", 1000.0, "current_spike"),
        ("current_a", -200.0, "current_spike"),
        ("voltage_v", 4.1, "voltage_glitch"),
        ("voltage_v", 2.5, "voltage_glitch"),
    ],
)
def test_a_few_bad_rows_change_nothing(column, value, kind):
    result = fi.analyze(damaged(charge().records(), column, slice(2000, 2005), value))
    assert_true_curve(only_curve(result))
    assert kinds(result) == {kind}


@pytest.mark.parametrize(
    "stale", [np.arange(3601) // 20 * 20, np.r_[:2200, [2200] * 200, 2400:3601]]
)
def test_stale_readings_are_left_out(stale):
    records = Cycler().constant(0.5, until=1).records()
    result = fi.analyze(records.with_columns(pl.col("voltage_v").gather(stale[: len(records)])))
    assert_true_curve(only_curve(result), within=0.04)
    assert kinds(result) == {"stale_voltage"}


def test_an_offset_of_the_current_at_rest_is_no_charge():
    records = Cycler().constant(0.5, until=1).rest(7200).records()
    offset = records.with_columns(pl.col("current_a").clip(lower_bound=0.02))
    assert_true_curve(only_curve(fi.analyze(offset)))


def test_a_rounded_counter_gives_no_comb():
    voltage = Cycler().constant(0.5, until=1).records()["voltage_v"]
    assert_true_curve(fi.ica(voltage, np.linspace(0, 1, len(voltage)).round(2)), within=0.03)


@pytest.mark.parametrize(("row", "value"), [(-1, 65535), (0, -7), (1800, 65535), (1800, 0)])
def test_a_wild_value_of_the_counter_is_left_out(row, value):
    voltage = Cycler().constant(0.5, until=1).records()["voltage_v"]
    capacity = np.linspace(0, 1, len(voltage))
    capacity[row] = value
    with pytest.warns(fi.FasticaWarning, match="far outside"):
        assert_true_curve(fi.ica(voltage, capacity))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("resets", [[1500], [400, 800, 3000], [3600]])
def test_a_counter_runs_on_across_its_resets(sign, resets):
    records = Cycler().constant(0.5, until=1).hold().records()
    capacity = sign * records["current_a"].cum_sum().to_numpy() * 2 / 3600
    for row in resets:
        capacity[row:] -= capacity[row - 1]
    with pytest.warns(fi.FasticaWarning, match=f"resets to zero in {len(resets)} place"):
        curve = fi.ica(records["voltage_v"], capacity)
    assert_true_curve(curve)
    assert curve.cv_capacity_ah == pytest.approx(0.5 * 400 / 3600, rel=0.05)


def test_a_reset_does_not_join_a_discharge_to_its_charge():
    up, down = np.linspace(0, 1, 1000), np.linspace(0, 0.3, 300)
    with pytest.raises(fi.InputError, match="separate"):
        fi.ica(NMC.voltage(np.r_[up, 1 - down]), np.r_[up, down])


def test_steps_of_an_unknown_current_are_pointed_out():
    records = Cycler().constant(2, until=0.6).constant(0.5, until=1).records()
    with pytest.warns(fi.FasticaWarning, match="falls back"):
        fi.ica(records["voltage_v"], records["current_a"].cum_sum() * 2 / 3600)


def test_a_gap_that_hides_nothing_costs_no_peak():
    records = Cycler(LFP).constant(0.5, until=1).records()
    top = records["voltage_v"].search_sorted(3.315) + 20
    assert len(fi.analyze(pl.concat([records[:top], records[top + 10 :]])).peaks) == 3


def test_one_reading_among_marks_is_no_curve():
    with pytest.raises(fi.InputError, match="sample"):
        fi.ica([3.402] + [65535.0] * 20, time=20.0 * np.arange(21), current=195.0)
