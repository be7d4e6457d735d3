"""Which bumps are peaks, and which track each peak belongs to."""

import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import fastica as fi
from fastica.cli.app import app
from fastica.plot._tracks import named_tracks
from fastica.simulate import Cell, Plateau
from logs import LFP, NMC, sampled


def plateaus(limits, *rows):
    return Cell(tuple(Plateau(*row) for row in rows), limits)


def life(voltages):
    """Records of one charge for each array of voltages, which are evenly spaced in charge."""
    charges = [
        pl.DataFrame({"voltage_v": voltage.round(4)}).with_columns(
            cycle=cycle, current_a=1.0, time_s=9000.0 * cycle + np.linspace(0, 3600, len(voltage))
        )
        for cycle, voltage in enumerate(voltages)
    ]
    return pl.concat(charges)


def test_a_broad_peak_counts_by_its_charge_beside_a_plateau_of_one_millivolt():
    cell = plateaus((3.0, 4.2), (3.45, 0.0003, 0.7), (3.85, 0.04, 0.3))
    log = sampled(cell, 5000, 1e-4, 1e-4)
    peaks = fi.ica(*log).peaks()
    assert peaks["height"][1] < 0.01 * peaks["height"][0]
    np.testing.assert_allclose(peaks["voltage_v"], [3.45, 3.85], atol=0.005)
    np.testing.assert_allclose(peaks["area_ah"], [0.7, 0.3], atol=0.005)
    assert len(fi.ica(*log, peaks=fi.Peaks(charge=1)).peaks()) == 1


@pytest.mark.parametrize("method", [fi.Lean(), fi.Lean(0.002, None), fi.Lean(0.002, "gauss5")])
@pytest.mark.parametrize("slope_v", [0.0, 0.001, 0.012])
@pytest.mark.parametrize("order", [1, -1])
def test_a_plateau_at_an_end_is_a_peak(method, slope_v, order):
    capacity = np.linspace(0, 1, 600)
    voltage = np.interp(capacity, [0, 0.06, 1], [2.5, 1.55 + slope_v, 1.55])
    voltage = (voltage + np.random.default_rng(0).normal(0, 1e-4, 600)).round(4)[::order]
    (peak,) = fi.ica(voltage, capacity, method=method).peaks().rows(named=True)
    assert peak["voltage_v"] == pytest.approx(1.55 + slope_v / 2, abs=0.002 + slope_v / 2)
    assert peak["prominence"] > 0.9 * peak["height"]
    assert peak["area_ah"] == pytest.approx(1)
    if not slope_v:
        assert (
            fi.ica(voltage, capacity, method=method, peaks=fi.Peaks(ends=False)).peaks().is_empty()
        )


@pytest.mark.parametrize(("cell", "end"), [(NMC, 0.35), (NMC, 0.8), (LFP, 0.3)])
def test_the_flank_of_a_peak_at_an_end_is_no_plateau(cell, end):
    curve = fi.ica(*sampled(cell, 3000, 1e-4, span=(0, end)))
    assert curve.dqdv[-1] > curve.dqdv[-5]
    assert curve.peaks()["voltage_v"].max() < curve.voltage[-1] - 0.02


@pytest.mark.filterwarnings("ignore:left out 1 row")
def test_a_ripple_that_starts_midway_does_not_split_a_flat_plateau():
    state = np.linspace(0, 1, 550)
    ripple = 0.001 * np.sin(2 * np.pi * state / 0.08) * (state > 0.55)
    voltage = (3.46 + 0.02 * state**3 + 0.2 * state**30 - 0.2 * (1 - state) ** 90 + ripple).round(4)
    assert fi.ica(voltage, state).peaks()["voltage_v"].to_list() == pytest.approx([3.46], abs=0.001)
    assert len(fi.ica(voltage, state, peaks=fi.Peaks(separation=0)).peaks()) > 1


def test_a_small_peak_that_is_seen_often_gets_a_name_in_plots():
    tracks = [0] * 1800 + [1] * 224 + [2] * 9
    peaks = pl.DataFrame({"track": tracks, "cell": "a", "direction": "charge", "segment": 0})
    peaks = peaks.with_columns(
        voltage_v=3.4 + pl.col("track") / 10, prominence=0.01 ** pl.col("track").sign()
    )
    assert set(named_tracks(peaks).drop_nulls("rank")["track"]) == {0, 1}


def test_the_rule_changes_the_peaks_and_not_the_curve():
    log = sampled(NMC, 3600, noise=5e-4)
    usual = fi.ica(*log)
    for rule, count in [(fi.Peaks(), 3), (fi.Peaks(0.4), 2), (fi.Peaks(standard_errors=1000), 0)]:
        curve = fi.ica(*log, peaks=rule)
        assert len(curve.peaks()) == count
        np.testing.assert_array_equal(curve.dqdv, usual.dqdv)
    with pytest.warns(fi.FasticaWarning, match="many peaks"):
        rough = fi.ica(
            *log, method=fi.Lean(0.005, None), peaks=fi.Peaks(0.01, standard_errors=0, separation=0)
        )
    assert len(rough.peaks()) > 3


@pytest.mark.parametrize(
    "wrong", [{"prominence": 5}, {"charge": -1}, {"standard_errors": "many"}, {"ends": "no"}]
)
def test_a_wrong_rule_is_refused(wrong):
    with pytest.raises(fi.InputError, match=next(iter(wrong))):
        fi.Peaks(**wrong)
    with pytest.raises(fi.InputError, match=r"fastica\.Peaks"):
        fi.ica(*sampled(NMC, 100), peaks=wrong)


def test_a_result_folder_keeps_its_rule(tmp_path):
    source, out = str(tmp_path / "fleet.parquet"), tmp_path / "results"
    fi.simulate.fleet(1, 2).records.write_parquet(source)
    done = CliRunner().invoke(
        app, ["analyze", source, "--out", str(out), "--peak-prominence", "0.5"]
    )
    assert done.exit_code == 0, done.output
    assert json.loads((out / "run.json").read_text())["settings"]["peaks"]["prominence"] == 0.5
    stored = fi.analyze_archive(source, out, peaks=fi.Peaks(0.5)).peaks.collect()
    assert stored.equals(fi.analyze(source, peaks=fi.Peaks(0.5)).peaks)
    assert len(stored) == 4
    with pytest.raises(fi.InputError, match="peaks"):
        fi.analyze_archive(source, out)


@pytest.mark.parametrize(
    ("apart_v", "width_v", "shift_v"), [(0.03, 0.004, 0.03), (0.06, 0.01, 0.04)]
)
@pytest.mark.parametrize("seed", range(3))
def test_twin_peaks_keep_their_tracks_when_the_temperature_moves_both(
    apart_v, width_v, shift_v, seed
):
    rng, state = np.random.default_rng(seed), np.linspace(0, 1, 500)
    voltages = []
    for _ in range(60):
        lower, upper = (0.3 * rng.normal(1, 0.04) for _ in range(2))
        twins = (3.5, width_v, lower), (3.5 + apart_v, width_v, upper), (3.55, 0.2, 0.5)
        cell = plateaus((3.1, 4.0), *twins)
        # A cold start adds a voltage that fades as the cell warms.
        cold = rng.uniform(-shift_v, shift_v) * (1.2 - 0.4 * state)
        voltages.append(cell.voltage(state * cell.capacity_ah) + cold)
    assert fi.analyze(life(voltages)).peaks["track"].to_list() == [0, 1] * 60


@pytest.mark.parametrize("disturbance", ["no peaks", "shifted", "random peaks", "drifting"])
@pytest.mark.parametrize("seed", range(2))
def test_peaks_get_their_old_tracks_after_100_disturbed_cycles(disturbance, seed):
    rng, state = np.random.default_rng(seed), np.linspace(0, 1, 400)
    usual = NMC.voltage(state)

    def disturbed(cycle):
        if disturbance == "random peaks":
            strays = zip(
                rng.uniform(3.1, 4.1, 6), rng.uniform(0.004, 0.02, 6), [0.1] * 6, strict=True
            )
            cell = plateaus((3.0, 4.2), *strays, (3.6, 0.3, 0.5))
            return cell.voltage(state * cell.capacity_ah)
        shift = 0.2 if disturbance == "shifted" else 0.001 * cycle
        return 3 + 1.2 * state if disturbance == "no peaks" else usual + shift

    peaks = fi.analyze(life([usual] * 20 + [*map(disturbed, range(100))] + [usual] * 5)).peaks
    assert peaks.filter(pl.col("cycle") >= 120)["track"].to_list() == [0, 1, 2] * 5
