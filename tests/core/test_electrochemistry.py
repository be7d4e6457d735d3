"""Ordinary cells and test plans give no false peak, and lose no segment."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from logs import NMC, Cycler, kinds


def log_of(voltage, current, interval=10.0):
    time = interval * np.arange(len(voltage))
    return pl.DataFrame({"time_s": time, "voltage_v": voltage}).with_columns(current_a=current)


def bump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def logged(voltage, noise=2e-4):
    return (voltage + np.random.default_rng(0).normal(0, noise, len(voltage))).round(4)


def peaks_of(result):
    return result.peaks["voltage_v"].to_list()


@pytest.mark.parametrize("interval", [0.2, 300])
@pytest.mark.parametrize("first_current", [0.05, 0.2])
def test_a_hold_early_in_a_formation_charge(interval, first_current):
    ramp, held = np.arange(0, 10, 0.2), 10 + np.unique(np.r_[0:5:interval, 0:86_400:300])
    wetting = pl.DataFrame(
        {
            "time_s": np.r_[ramp, held],
            "voltage_v": np.r_[0.3 + 0.12 * ramp, np.full(len(held), 1.5)],
            "current_a": np.r_[
                np.full(len(ramp), first_current), first_current / (1 + held - 10) ** 0.7
            ],
        }
    )
    charge = Cycler(interval=100).constant(0.05, until=1).records()
    result = fi.analyze(pl.concat([wetting, charge.with_columns(pl.col("time_s") + held[-1] + 1)]))
    assert len(result.segments) == 1
    assert result.segments["cv_capacity_ah"].item() > 5e-4
    assert peaks_of(result) == pytest.approx(peaks_of(fi.analyze(charge)), abs=0.003)


@pytest.mark.parametrize("where", [0.12, 0.3, 0.45, 0.62, 0.75, 0.9])
@pytest.mark.parametrize("depth", [0.01, 0.02, 0.035])
def test_a_smooth_turn_back_makes_no_peak(depth, where):
    charge = np.linspace(0, 1, 900)
    clean = NMC.voltage(charge)
    sizes = np.arange(0, 0.3, 0.002)[:, None] * bump(charge, where, 0.015)
    setbacks = (np.maximum.accumulate(clean - sizes, axis=1) - (clean - sizes)).max(axis=1)
    result = fi.analyze(log_of(logged(clean - sizes[np.argmax(setbacks >= depth)]), 0.4))
    true = peaks_of(fi.analyze(log_of(logged(clean), 0.4)))
    assert result.segments["status"].item() != "ok"
    assert result.segments["capacity_ah"].item() == pytest.approx(0.4 * 8990 / 3600)
    assert len(result.peaks) <= 3
    if result.segments["status"].item() == "repaired":
        assert peaks_of(result) == pytest.approx(true, abs=0.015)


def test_the_dip_of_a_lithium_sulfur_discharge():
    x = np.linspace(0, 1, 800)
    upper = 0.24 / (1 + np.exp((x - 0.3) / 0.012)) - 0.15 * np.minimum(x, 0.3)
    ends = 0.3 * np.exp(-x / 0.012) - 0.4 * np.exp((x - 1) / 0.015)
    voltage = 2.15 - 0.02 * x + upper + ends - 0.04 * bump(x, 0.36, 0.015)
    result = fi.analyze(log_of(logged(voltage), -1e-3))
    assert kinds(result) == {"voltage_dip"}
    assert peaks_of(result) == pytest.approx([2.09, 2.36], abs=0.015)


@pytest.mark.parametrize(
    "dip",
    [lambda x: 0.15 * bump(x, 0.015, 0.008), lambda x: 0.3 * np.exp(-x / 0.02)],
    ids=["coup de fouet", "cold"],
)
def test_a_dip_at_the_start_of_a_discharge(dip):
    x = np.linspace(0, 1, 700)
    clean = NMC.voltage(0.9 * (1 - x))
    result = fi.analyze(log_of(logged(clean - dip(x)), -0.5))
    assert kinds(result) == {"voltage_dip"}
    true = peaks_of(fi.analyze(log_of(logged(clean), -0.5)))
    assert peaks_of(result)[:2] == pytest.approx(true[:2], abs=0.003)
    assert len(result.peaks) <= len(true)


def test_a_charge_that_starts_with_a_large_overshoot_is_a_charge():
    x = np.linspace(0, 1, 1000)
    voltage = 2.33 + 0.15 * x + 0.3 * x**12 + 0.25 * np.exp(-x / 0.025)
    segments = fi.analyze(log_of(logged(voltage), 1e-4)).segments
    assert segments["direction"].to_list() == ["charge"]
    assert segments["status"].item() != "ok"


def test_a_slight_overshoot_on_a_flat_plateau_is_one_peak():
    x = np.linspace(0, 1, 700)
    voltage = 3.46 + 0.008 * np.exp(-x / 0.1) + 0.012 * x**3 + 0.23 * np.exp((x - 1) / 0.01)
    result = fi.analyze(log_of(logged(voltage, 5e-5), 1e-3))
    assert result.segments["status"].item() != "doubtful"
    assert peaks_of(result) == pytest.approx([3.462], abs=0.003)


@pytest.mark.parametrize("rows", [4, 8, 300])
def test_a_charge_at_constant_voltage_only_keeps_its_charge(rows):
    cycler = Cycler(interval=10, charge=1).constant(-0.5, until=0.8)
    time = cycler.time + np.r_[0, 0.1, 0.1 + np.linspace(0, 600, rows)]
    current = 0.2 + 0.4 * np.exp(-(time - time[0]) / 100)
    overshoot = np.r_[4.3, 4.3, np.full(rows, 4.2)]
    hold = {"time_s": time, "voltage_v": overshoot, "current_a": current * (overshoot / 4.2) ** 9}
    result = fi.analyze(pl.concat([cycler.records(), pl.DataFrame(hold)]))
    assert result.segments["direction"].to_list() == ["discharge"]
    assert result.problems.select("kind", "direction").rows() == [("constant_voltage", "charge")]
    true = (0.2 * 600 + 0.4 * 100) / 3600
    assert result.problems["total_capacity_ah"].item() == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_steep_ends_in_a_coarse_log_are_no_placeholders(sign):
    x = np.linspace(0.004, 0.996, 70)
    voltage = 0.05 + sign * (0.02 * np.log(x / (1 - x)) + 1e-5 * ((1 - x) ** -2 - x**-2))
    result = fi.analyze(log_of(voltage.round(4), sign * 1e-4))
    assert result.segments.select("status", "samples").rows() == [("ok", 70)]
    assert peaks_of(result) == pytest.approx([0.05], abs=0.003)


def test_a_symmetric_metal_cell_keeps_its_segments_and_has_no_peak():
    sag = 0.03 + 0.025 * np.exp(-np.arange(180) / 25) + 2e-5 * np.arange(180)
    sign = np.repeat([1, -1] * 3, 180)
    result = fi.analyze(log_of(logged(sign * np.tile(sag, 6), 5e-5), 1e-3 * sign))
    assert result.segments["direction"].to_list() == ["charge", "discharge"] * 3
    assert result.segments["capacity_ah"].to_list() == pytest.approx([1.79 / 3600] * 6)
    assert set(result.segments["status"]) == {"doubtful"}
    assert result.peaks.is_empty()
    assert "sign" not in " ".join(result.problems["message"])


def test_a_log_of_charges_alone_has_a_segment_for_each_session():
    rng = np.random.default_rng(0)
    sessions = [(0.1, 0.6), (0.4, 0.9), (0.75, 1.0), (0.2, 0.5), (0.3, 0.8), (0.1, 0.9)] * 3
    time, logs = 0.0, []
    for start, end in sessions:
        log = Cycler(interval=60, charge=start).constant(0.7, end).records(0.01)
        log = log.unique("voltage_v", keep="first", maintain_order=True)
        logs.append(log.with_columns(pl.col("time_s") + time))
        time = logs[-1]["time_s"][-1] + rng.uniform(1000, 9000)
    segments = fi.analyze(pl.concat(logs)).segments
    true = [end - start for start, end in sessions]
    assert segments["capacity_ah"].to_list() == pytest.approx(true, abs=0.06)
