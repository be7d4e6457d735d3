"""Noise as real loggers have it: a wander, a ripple, uneven rows and a coarse converter."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica.simulate import Cell, Plateau, logged
from logs import LFP, NMC, relative_error, sampled
from shapes import (
    LOGGER_NOISES,
    ONE_BROAD_PEAK,
    false_and_missed_peaks,
    noisy_curves,
    outside_shape,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

GRAPHITE = Cell(
    (Plateau(0.085, 0.002, 0.45), Plateau(0.125, 0.002, 0.3), Plateau(0.15, 0.04, 0.25)),
    (0.05, 0.6),
)
LEVEL = pl.DataFrame({"time_s": np.arange(200_000.0), "voltage_v": 3.0})


@pytest.mark.parametrize("noise", LOGGER_NOISES)
@pytest.mark.parametrize("shape", ["one broad peak", "PyBaMM C/5 fresh"])
def test_curves_show_exactly_their_true_peaks(shape, noise):
    cell = ONE_BROAD_PEAK if shape == "one broad peak" else outside_shape(shape)
    counts = [false_and_missed_peaks(curve, cell) for curve in noisy_curves(cell, noise, 40, 1500)]
    assert counts.count((0, 0)) >= 38


@pytest.mark.parametrize("period_s", [300, 900, 1400])
def test_a_ripple_neither_splits_sharp_peaks_nor_hides_them(period_s):
    clean = fi.simulate.stepped_charge(LFP, [0.2], interval_s=10)
    for seed in range(5):
        log = logged(clean, ripple_v=3e-4, ripple_s=period_s, resolution_v=1e-4, seed=seed)
        peaks = fi.analyze(log).peaks["voltage_v"]
        np.testing.assert_allclose(peaks, np.array([3.22, 3.3, 3.345]) + 0.006, atol=0.003)


@pytest.mark.parametrize("cell", [GRAPHITE, LFP], ids=["graphite", "lfp"])
@pytest.mark.parametrize("samples", [300, 1000, 10_000])
def test_sharp_peaks_are_not_taken_for_slow_noise(cell, samples):
    curve = fi.ica(*sampled(cell, samples, 1e-4, 1e-4))
    peaks = curve.peaks()
    assert false_and_missed_peaks(curve, cell) == (0, 0)
    np.testing.assert_allclose(peaks["height"], cell.dqdv(peaks["voltage_v"]), rtol=0.04)


def test_the_standard_error_includes_a_wander():
    covered = [
        np.mean(np.abs(curve.dqdv - NMC.dqdv(curve.voltage)) < 1.96 * curve.stderr)
        for curve in noisy_curves(NMC, "wander", 20)
    ]
    assert 0.85 < np.mean(covered) < 0.99


def test_rows_that_crowd_into_the_steep_ends_do_not_hide_the_noise_of_the_rest():
    cell = Cell((Plateau(0.05, 0.02, 1.0), Plateau(0.0, 0.5, 0.03)), (-0.6, 0.5))
    state = np.linspace(0, 1, 30_000)
    clean = pl.DataFrame(
        {"time_s": 1500 * state, "voltage_v": cell.voltage(state * cell.capacity_ah)}
    )
    for seed in range(5):
        log = logged(clean, noise_v=5e-5, resolution_v=1e-5, every_v=0.005, every_s=30, seed=seed)
        curve = fi.ica(log["voltage_v"], log["time_s"] / 1500 * cell.capacity_ah)
        assert curve.peaks()["voltage_v"].to_list() == pytest.approx([0.05], abs=0.003)
        assert relative_error(curve, cell) < 0.02


@pytest.mark.parametrize(
    ("step_v", "readings_averaged"), [(0.00322, 1), (0.004888, 1), (0.004888, 8), (0.00729, 8)]
)
def test_the_step_of_a_converter_is_found_behind_the_last_digit(step_v, readings_averaged):
    voltage, capacity = sampled(LFP, 6000 * readings_averaged, step_v, noise=4e-4)
    voltage = voltage.reshape(6000, -1).mean(axis=1).round(3)
    capacity = capacity[::readings_averaged]
    curve = fi.ica(voltage, capacity)
    assert curve.method.resolution == pytest.approx(step_v, rel=0.005)
    np.testing.assert_allclose(curve.peaks()["voltage_v"], [3.22, 3.3, 3.345], atol=0.003)
    np.testing.assert_array_equal(fi.ica(voltage, capacity, method=curve.method).dqdv, curve.dqdv)


def test_a_ripple_in_one_part_of_the_curve_gives_no_peaks():
    cell = Cell((Plateau(3.7, 0.03, 0.6), Plateau(3.9, 0.4, 0.6)), (2.8, 4.2))
    state = np.linspace(0, 1, 1000)
    ripple = 0.002 * np.exp(-((state / 0.1) ** 2)) * np.sin(2 * np.pi * state / 0.011)
    voltage = (cell.voltage(state * cell.capacity_ah) + ripple).round(4)
    assert len(fi.ica(voltage, state, peaks=fi.Peaks(0.005)).peaks()) == 1
    assert len(fi.ica(voltage, state, peaks=fi.Peaks(0.005, standard_errors=0)).peaks()) > 5


def peak_voltages(voltage, state, **rule):
    return fi.ica(voltage, state, peaks=fi.Peaks(**rule)).peaks()["voltage_v"].to_list()


def test_a_small_jump_of_the_reading_gives_no_peak():
    cell = Cell((Plateau(0.65, 0.04, 1.0),), (0.5, 0.9))
    voltage, state = sampled(cell, 3000, 1e-6, 5e-6)
    voltage += 4e-4 * np.searchsorted([0.655, 0.7], voltage)
    assert peak_voltages(voltage, state) == pytest.approx([0.65], abs=0.002)
    assert len(peak_voltages(voltage, state, standard_errors=0)) == 3


def test_the_undershoot_beside_a_spike_gives_no_peak():
    cell = Cell((Plateau(3.6, 0.0003, 0.08), Plateau(3.75, 0.1, 1.0)), (3.3, 4.2))
    voltage, state = sampled(cell, 4000, 1e-5)
    curve = fi.ica(voltage, state, method=fi.Lean(width=0.006))
    assert curve.peaks()["voltage_v"].to_list() == pytest.approx([3.6, 3.75], abs=0.003)
    untested = fi.ica(voltage, state, method=curve.method, peaks=fi.Peaks(standard_errors=0))
    assert len(untested.peaks()) > 2


def test_noise_in_one_part_of_a_short_log_gives_no_peaks():
    cell = Cell((Plateau(4.45, 0.02, 0.5), Plateau(4.2, 0.3, 1.0)), (3.5, 4.6))
    voltage, state = sampled(cell, 150, 0)
    for seed in range(10):
        noise = np.where(voltage < 3.9, 0.006, 0.0003) * np.random.default_rng(seed).normal(
            size=150
        )
        assert min(peak_voltages(voltage + noise, state)) > 4.1


def test_simulated_wander_and_ripple_have_the_size_and_time_asked_for():
    drift = logged(LEVEL, wander_v=0.002, wander_s=50)["voltage_v"].to_numpy() - 3
    assert drift.std() == pytest.approx(0.002, rel=0.05)
    assert np.corrcoef(drift[50:], drift[:-50])[0, 1] == pytest.approx(1 / np.e, abs=0.05)
    wave = logged(LEVEL, ripple_v=0.001, ripple_s=400)["voltage_v"].to_numpy() - 3
    assert 2 * abs(np.fft.rfft(wave)[500]) / len(wave) == pytest.approx(0.001)


def test_simulated_rows_are_kept_on_a_change_of_voltage_time_or_current():
    clean = pl.DataFrame({"time_s": np.arange(12.0), "current_a": [1.0] * 9 + [0.0] * 3})
    clean = clean.with_columns(voltage_v=pl.Series([3.0, 3.1, 3.3, *[3.4] * 9]))
    assert logged(clean, every_v=0.25, every_s=4)["time_s"].to_list() == [0, 2, 6, 8, 9, 11]
    with pytest.raises(fi.InputError, match="wander_s"):
        logged(clean, wander_s=0)


@pytest.mark.parametrize(
    ("file", "direction", "most", "volts"),
    [
        ("biologic/gcpl.issue_211.mpr", "discharge", 1, (0.02, 0.08)),
        ("neware/nw4-120-6-1-36.ndax", "discharge", 1, (3.65, 3.7)),
        ("neware/270029-2-4-34_20250729151359.xlsx", "discharge", 1, (3.37, 3.39)),
        ("neware/270029-2-4-34_20250729151359.xlsx", "charge", 1, (3.45, 3.48)),
        ("neware/nda_v22.nda", "charge", 2, (1.8, 2.22)),
        ("digatron/593_C20DisCh.csv", "discharge", 4, (3.3, 4.1)),
        ("zketech/charge-rest_60m.csv", "charge", 3, (3.24, 3.4)),
    ],
)
def test_real_noise_gives_no_false_peaks(data, file, direction, most, volts):
    if ".nda" in file:
        pytest.importorskip("fastnda")
    result = fi.analyze(data / "exports" / file)
    peaks = result.peaks.filter(direction=direction)
    assert set(peaks["segment"]) == set(result.segments.filter(direction=direction)["segment"])
    assert peaks["segment"].value_counts()["count"].max() <= most
    assert peaks["voltage_v"].is_between(*volts).all()
