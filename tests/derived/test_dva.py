import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.signal import find_peaks, savgol_filter

import fastica as fi
from cycling import cycled, life


def two_steps(state):
    """dV/dQ has peaks at the states 0.25 and 0.65, and nowhere else."""
    steps = 0.04 * np.tanh((state - 0.25) / 0.04) + 0.06 * np.tanh((state - 0.65) / 0.04)
    return 3.5 + 0.5 * state + steps - 0.4 * np.exp(-state / 0.03)


CAPACITIES = [2.0, 1.9, 1.8, 1.7]
RECORDS = pl.concat(cycled(life(CAPACITIES, 1.0), two_steps, cell=name) for name in "ab")


@pytest.mark.parametrize("noise", [0, 3e-4, 1e-3])
def test_the_peaks_of_one_curve(noise):
    state = np.linspace(0, 1, 5000)
    for seed in range(10):
        voltage = two_steps(state) + np.random.default_rng(seed).normal(0, noise, len(state))
        peaks = fi.dva(voltage.round(4), 2 * state).peaks()
        np.testing.assert_allclose(peaks["capacity_ah"], [0.5, 1.3], atol=0.015)
        np.testing.assert_allclose(peaks["height"], [0.75, 1.0], rtol=0.06)
        np.testing.assert_allclose(peaks["width_ah"], 2 * 0.04 * 1.763, rtol=0.15)
        assert peaks["to_next_ah"].to_list() == [pytest.approx(0.8, abs=0.02), None]


def test_a_curve_without_a_step_has_no_peak():
    state = np.linspace(0, 1, 5000)
    voltage = 3.5 + 0.5 * state + np.random.default_rng(0).normal(0, 5e-4, len(state))
    assert fi.dva(voltage, state).peaks().is_empty()


def test_a_gap_in_the_log_is_no_peak():
    records = cycled([(1, 0, 1, 2.0)], two_steps)
    result = fi.analyze(records.filter(~pl.col("time_s").is_between(3000, 3600)))
    assert len(result.dva_peaks()) == 2


def test_peaks_are_followed_through_a_life_and_measured_from_both_ends():
    result = fi.analyze(RECORDS)
    peaks = result.dva_peaks()
    tracks = peaks.group_by("cell", "direction", "track").agg("from_empty_ah", "from_full_ah")
    assert len(tracks) == 8
    for from_empty, from_full in tracks["from_empty_ah", "from_full_ah"].iter_rows():
        state = 0.25 if from_empty[0] < 1 else 0.65
        np.testing.assert_allclose(from_empty, state * np.array(CAPACITIES), atol=0.015)
        np.testing.assert_allclose(np.add(from_empty, from_full), CAPACITIES, rtol=1e-3)
    for segment in (0, 5):
        own = result.dva(segment).peaks()
        assert_frame_equal(peaks.filter(segment=segment).select(own.columns), own)


def test_a_folder_gives_the_same_tracks_under_any_filter(archive, monkeypatch):
    whole = fi.analyze(RECORDS).dva_peaks()
    monkeypatch.setattr("fastica._batch.curve_tables._BATCH_CURVES", 3)
    lazy = archive(RECORDS).dva_peaks()
    for wanted in ({"cell": "b"}, {"direction": "discharge"}, {"cycle": 3}):
        assert_frame_equal(lazy.filter(**wanted).collect(), whole.filter(**wanted))


@pytest.mark.parametrize("name", ["samsung_35e", "tum_p45b_pocv"])
def test_real_cells_have_the_peaks_of_a_savitzky_golay_derivative(data, name):
    records = pl.read_parquet(data / f"ageing/{name}.parquet")
    peaks = fi.analyze(records).dva_peaks()
    for (cycle,), rows in records.filter(pl.col("current_a").abs() > 0.1).group_by("cycle"):
        passed = (rows["current_a"].abs() * rows["time_s"].diff().fill_null(0) / 3600).cum_sum()
        axis = np.linspace(0, passed[-1], 2000)
        voltage = np.interp(axis, passed, rows["voltage_v"])
        slope = np.abs(savgol_filter(voltage, 41, 2, deriv=1, delta=axis[1]))[100:-100]
        theirs = axis[100:][find_peaks(slope, prominence=0.1 * np.median(slope))[0]]
        ours = peaks.filter(cycle=cycle)["capacity_ah"].to_numpy()
        assert len(theirs) >= 2
        assert np.abs(theirs[:, None] - ours).min(axis=1).max() < 0.01 * passed[-1]
