"""The totals of a segment, and the audit that compares its curve with them."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import fastica as fi
from logs import NMC, Cycler, damaged, kinds


def cycles(count, interval=10.0):
    """Charges with a hold, and discharges, with exact counters of charge and energy."""
    cycler, numbers = Cycler(interval=interval).rest(), []
    for _ in range(count):
        cycler.constant(0.5, until=1).hold().rest().constant(-0.5, until=0).rest()
        numbers.append(cycler.time)
    records = cycler.records(resolution=1e-4)
    return counted(records).with_columns(cycle=np.searchsorted(numbers, records["time_s"], "right"))


def counted(records):
    """Add the counters of a cycler: each row's current flowed since the row before."""
    charge = (pl.col("current_a") * pl.col("time_s").diff() / 3600).fill_null(0)
    return records.with_columns(
        capacity_ah=charge.cum_sum(), energy_wh=(charge * pl.col("voltage_v")).cum_sum()
    )


def by_counter(records, column="capacity_ah"):
    """The swing of a counter in each half cycle."""
    half = pl.col("current_a").sign().replace(0, None).forward_fill().rle_id()
    steps = records.select(half=half, step=pl.col(column).diff().abs())
    totals = steps.group_by("half", maintain_order=True).agg(pl.col("step").sum())["step"]
    return totals.filter(totals > 0).to_list()


def without_counters(records):
    return records.drop("capacity_ah", "energy_wh")


def scaled_current(records, cycle, factor):
    current = pl.col("current_a")
    wrong = pl.when(pl.col("cycle") == cycle).then(factor * current).otherwise(current)
    return records.with_columns(current_a=wrong)


@pytest.mark.parametrize("interval", [2.0, 120.0])
def test_totals_match_the_counters(interval):
    records = cycles(2, interval)
    segments = fi.analyze(records).segments
    assert segments["status"].to_list() == ["ok"] * 4
    np.testing.assert_allclose(segments["total_capacity_ah"], by_counter(records), 1e-9)
    np.testing.assert_allclose(segments["energy_wh"], by_counter(records, "energy_wh"), 1e-9)


def test_totals_are_integrated_without_counters():
    records = cycles(2, 30.0)
    segments = fi.analyze(without_counters(records)).segments
    np.testing.assert_allclose(segments["total_capacity_ah"], by_counter(records), 3e-3)
    np.testing.assert_allclose(segments["energy_wh"], by_counter(records, "energy_wh"), 3e-3)


@pytest.mark.parametrize("has_counters", [True, False])
def test_the_interval_before_the_first_row_counts_across_a_change_of_cycle(has_counters):
    cycler = Cycler(interval=120, charge=1).constant(-0.5, until=0).constant(0.5, until=1)
    records = counted(cycler.records()).with_columns(cycle=(pl.col("current_a") > 0).cast(int))
    charge = fi.analyze(records if has_counters else without_counters(records)).segments[1]
    assert charge["total_capacity_ah"].item() == pytest.approx(by_counter(records)[1])
    assert charge["total_capacity_ah"].item() == pytest.approx(
        charge["capacity_ah"].item() + 1 / 60
    )
    assert charge["duration_s"].item() == 120 * (records["cycle"] == 1).sum()


def test_the_long_tail_of_a_hold_belongs_to_the_hold():
    records = Cycler(interval=10).constant(0.5, until=1).hold(200_000, tau=400).records()
    records = records.with_columns(pl.col("current_a").clip(lower_bound=0.002))
    result = fi.analyze(records)
    leak = 0.002 * (200_000 - 400 * np.log(250) - 400) / 3600
    assert result.segments["cv_capacity_ah"].item() == pytest.approx(0.5 / 9 + leak, rel=0.02)
    assert result.problems.is_empty()


def test_a_hold_that_is_logged_at_each_halving_is_not_overcounted():
    records = Cycler(interval=1).constant(0.5, until=1).hold(1400, tau=400).records()
    held = pl.col("current_a") < 0.5
    sparse = records.filter(~held | (held.cum_sum() % 277 == 0))
    true = 0.5 * 400 * (1 - np.exp(-5 * 277 / 400)) / 3600
    assert fi.analyze(sparse).segments["cv_capacity_ah"].item() == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    "flaw",
    [
        lambda counter: counter.round(2),
        lambda counter: counter * 0,
        lambda counter: counter * 1.02,
        lambda counter: pl.when(pl.int_range(pl.len()) % 7 == 3).then(counter),
        lambda counter: counter + 50 * (pl.int_range(pl.len()) > 300),
    ],
    ids=["rounded", "dead", "gain", "sparse", "jump"],
)
def test_an_ordinary_flaw_of_the_counter_raises_no_doubt(flaw):
    records = cycles(1).drop("energy_wh")
    segments = fi.analyze(records.with_columns(capacity_ah=flaw(pl.col("capacity_ah")))).segments
    assert segments["status"].to_list() == ["ok"] * 2
    np.testing.assert_allclose(segments["total_capacity_ah"], by_counter(records), 0.021)


@pytest.mark.parametrize("factor", [10, 1.1, 0.5])
def test_a_current_that_disagrees_with_the_counter_in_one_cycle(factor):
    records = cycles(5)
    result = fi.analyze(scaled_current(records, 2, factor))
    doubtful = result.segments.filter(status="doubtful")
    assert doubtful["cycle"].to_list() == [2, 2]
    assert "counter_disagrees" in kinds(result)
    np.testing.assert_allclose(result.segments["total_capacity_ah"], by_counter(records), 1e-3)


@pytest.mark.parametrize("factor", [10, 1000, 0.1])
def test_a_current_out_of_scale_without_a_counter(factor):
    result = fi.analyze(scaled_current(without_counters(cycles(5)), 2, factor))
    assert result.segments["status"].to_list() == ["ok"] * 4 + ["doubtful"] * 2 + ["ok"] * 4
    assert kinds(result) == {"current_scale"}


@pytest.mark.parametrize("dropped", [[], ["cycle"]])
def test_a_first_cycle_at_a_thousand_times_the_current_costs_no_later_one(dropped):
    records = scaled_current(without_counters(cycles(4)), 0, 1500).drop(dropped)
    result = fi.analyze(records)
    assert result.segments["cycle"].to_list() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert result.segments["status"][2:].to_list() == ["ok"] * 6
    assert result.problems.filter(kind="current_scale")["cycle"].to_list() == [1, 1]


def test_a_rate_test_is_not_out_of_scale():
    cycler = Cycler(interval=5)
    for current in (0.2, 0.2, 2, 0.2):
        cycler.constant(current, until=1).rest().constant(-current, until=0).rest()
    assert set(fi.analyze(cycler.records()).segments["status"]) == {"ok"}


def test_a_pulsed_load_whose_charge_flows_between_the_rows():
    time = np.repeat(np.arange(3000.0), 2) + np.tile([0, 0.01], 3000)
    current = np.tile([-2.0, -0.1], 3000)
    passed = 0.3 * time / 3600
    voltage = NMC.voltage(1 - passed) + 0.04 * current
    records = pl.DataFrame({"time_s": time, "voltage_v": voltage, "current_a": current})
    for log in (records, records.with_columns(capacity_ah=-passed)):
        result = fi.analyze(log)
        assert result.segments["status"].to_list() == ["doubtful"]
        assert "unaccounted_charge" in kinds(result)
    assert result.segments["total_capacity_ah"].item() == pytest.approx(passed[-1])


@pytest.mark.parametrize(("missing", "status"), [(100, "repaired"), (400, "doubtful")])
def test_charge_that_the_counter_saw_in_a_gap(missing, status):
    records = counted(Cycler().constant(0.5, until=1).records())
    segments = fi.analyze(pl.concat([records[:2400], records[2400 + missing :]])).segments
    assert segments["status"].to_list() == [status]
    assert segments["total_capacity_ah"].item() == pytest.approx(records["capacity_ah"][-1])


@pytest.mark.parametrize(("seconds", "amperes"), [(1000, 1), (1 / 3600, 1), (1, 1e6)])
def test_an_absurd_rate_is_doubtful(seconds, amperes):
    records = Cycler(interval=10).constant(0.5, until=1).records()
    time, current = records["time_s"] * seconds, records["current_a"] * amperes
    with pytest.warns(fi.FasticaWarning, match="not plausible for a battery"):
        fi.ica(records["voltage_v"], time=time, current=current)


def test_a_wrong_clock_also_makes_the_short_segment_beside_it_doubtful():
    records = Cycler(interval=10, charge=0.1).constant(-0.5, until=0).constant(0.5, 1).records()
    result = fi.analyze(records.with_columns(pl.col("time_s") * 1000))
    assert result.segments["status"].to_list() == ["doubtful"] * 2
    assert "implausible_rate" in kinds(result)


def test_a_capacitor_may_be_fast():
    time = np.linspace(0, 10, 200)
    assert fi.ica(0.27 * time, time=time, current=1.0).area() == pytest.approx(10 / 3600)


def test_no_charge_is_added_after_the_last_row_of_a_step():
    first = Cycler(interval=60).constant(0.5, until=0.5).records()
    end = first[-1].with_columns(pl.col("time_s") + 7)
    rest = pl.concat([end] * 3).with_columns(
        pl.col("time_s") + 60 * pl.int_range(1, 4), current_a=0.0
    )
    second = Cycler(interval=60, charge=0.5).constant(0.5, until=1).records()
    second = second.with_columns(pl.col("time_s") + rest["time_s"][-1] + 0.01)
    records = counted(pl.concat([first, end, rest, second]))
    total = fi.analyze(without_counters(records)).segments["total_capacity_ah"].item()
    assert total == pytest.approx(records["capacity_ah"][-1])


def test_the_conditions_of_a_segment():
    records = Cycler().rest().constant(0.5, until=1).rest().records(resolution=1e-4)
    passed = pl.col("current_a").cum_sum() * 2 / 3600
    records = records.with_columns(
        pl.col("time_s") + 1_700_000_000, temperature_c=20 + 10 * passed, soc_percent=100 * passed
    )
    segment = fi.analyze(damaged(records, "temperature_c", 300, 255)).segments.row(0, named=True)
    assert segment["started_at"] == datetime(2023, 11, 14, 22, 23, 20)
    assert segment["duration_s"] == pytest.approx(7200, abs=4)
    assert segment["temperature_c"] == pytest.approx(25, abs=0.02)
    assert segment["start_temperature_c"] == pytest.approx(20, abs=0.02)
    assert segment["first_soc_percent"] == pytest.approx(0, abs=0.1)
    assert segment["last_soc_percent"] == pytest.approx(100, abs=0.1)
    resistance = (NMC.voltage(0, 0.5) - NMC.voltage(0)) / 0.5
    assert segment["start_resistance_ohm"] == pytest.approx(resistance, rel=0.02)


def test_what_the_log_does_not_show_is_null():
    segment = fi.analyze(Cycler(interval=120).rest().constant(0.5, until=1).records()).segments
    unknown = "started_at", "temperature_c", "first_soc_percent", "start_resistance_ohm"
    assert segment.select(unknown).row(0) == (None,) * 4
