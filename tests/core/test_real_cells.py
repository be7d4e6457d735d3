import numpy as np
import polars as pl
import pytest

import fastica as fi

TABLES = [
    "aboutenergy_rates",
    "calce_cs2",
    "calce_k2_lfp",
    "ev_fleet_scut",
    "imperial_lgm50_rpt",
    "nasa_charge",
    "nasa_discharge",
    "oxford_cell1_first_charge_raw",
    "oxford_charge_10mv_grid",
    "tub_nmc_pulse_and_cc",
    "tum_p45b_pocv",
]


@pytest.fixture(scope="module")
def analysed(data):
    return {name: fi.analyze(data / "ageing" / f"{name}.parquet") for name in TABLES}


def with_labels(data, analysed, name, direction):
    labels = pl.read_csv(data / "ageing" / f"{name}.capacity.csv")
    labels = labels.select("cell", "cycle", label="capacity_ah")
    return analysed[name].segments.filter(direction=direction).join(labels, on=["cell", "cycle"])


@pytest.mark.parametrize("name", TABLES)
def test_each_area_is_its_capacity(analysed, name):
    result = analysed[name]
    area = result.curves["dqdv"].list.sum() * result.curves["step_v"]
    assert len(area) > 0
    np.testing.assert_allclose(area, result.segments["capacity_ah"], rtol=1e-9)


@pytest.mark.parametrize("name", ["nasa_discharge", "tum_p45b_pocv"])
def test_each_capacity_is_the_integral_of_the_logged_current(data, analysed, name):
    current, seconds = pl.col("current_a").abs(), pl.col("time_s").diff()
    loaded = pl.read_parquet(data / "ageing" / f"{name}.parquet").filter(
        current > 0.5 * current.max().over("cell", "cycle")
    )
    integrals = loaded.group_by("cell", "cycle").agg(
        integral=((current + current.shift()) * seconds).sum() / 7200
    )
    both = analysed[name].segments.join(integrals, on=["cell", "cycle"])
    assert len(both) == len(integrals)
    np.testing.assert_allclose(both["capacity_ah"], both["integral"], rtol=1e-3)


def test_p45b_capacities_peaks_and_track(data, analysed):
    charges = with_labels(data, analysed, "tum_p45b_pocv", "charge")
    assert len(charges) == len(analysed["tum_p45b_pocv"].segments) == 9
    np.testing.assert_allclose(charges["capacity_ah"], charges["label"], rtol=0.005)
    peaks = analysed["tum_p45b_pocv"].peaks
    tallest = peaks.filter(pl.col("height") == pl.col("height").max().over("segment"))
    np.testing.assert_allclose(tallest["voltage_v"], 4.087, atol=0.003)
    assert tallest["track"].n_unique() == 1
    lowest = peaks.filter(track=peaks["track"][0])["voltage_v"]
    assert len(lowest) == 9
    assert lowest.is_sorted()
    assert [lowest[0], lowest[-1]] == pytest.approx([3.455, 3.519], abs=0.004)


@pytest.mark.parametrize("name", ["calce_cs2", "calce_k2_lfp"])
def test_discharges_agree_with_the_cyclers_counter(data, analysed, name):
    discharges = with_labels(data, analysed, name, "discharge")
    # The first row of a step comes up to 30 s after its start, and that charge has no voltage.
    missing_s = (discharges["label"] - discharges["capacity_ah"]) / -discharges["current_a"] * 3600
    assert len(discharges) > 1800
    assert missing_s.is_between(-1, 31).mean() > 0.99


@pytest.mark.parametrize(("name", "limit_v"), [("nasa_charge", 4.19), ("calce_k2_lfp", 4.0)])
def test_no_false_peak_at_the_cut_off(analysed, name, limit_v):
    result = analysed[name]
    assert result.segments.filter(direction="charge")["cv_capacity_ah"].median() > 0.04
    assert result.peaks["voltage_v"].max() < limit_v


def test_the_hunting_of_a_charger_is_no_glitch(analysed):
    assert set(analysed["nasa_charge"].segments["status"]) == {"ok"}


def test_the_main_peak_keeps_its_track_over_1800_cycles(analysed):
    peaks = analysed["calce_k2_lfp"].peaks.filter(direction="charge")
    tallest = peaks.filter(pl.col("height") == pl.col("height").max().over("segment"))
    assert tallest["track"].value_counts()["count"].max() > 0.99 * len(tallest)


def test_the_resolution_of_each_logger_is_found(analysed):
    known = {"calce_cs2": 1.62e-4, "tub_nmc_pulse_and_cc": 1e-4, "nasa_charge": 0.0}
    for name, resolution in known.items():
        assert analysed[name].segments["resolution_v"].median() == pytest.approx(resolution, 0.01)


def test_a_charge_is_found_amid_hours_of_driving(data):
    records = pl.read_parquet(data / "ageing" / "ev_fleet_scut.parquet").filter(cell="vehicle01")
    segments = fi.analyze(records, columns={"voltage": "cell_voltage_max_v"}).segments
    plugged = records.filter(charging_signal=1).group_by("cycle").len().filter(pl.col("len") > 50)
    assert set(plugged["cycle"]) <= set(segments.filter(direction="charge")["cycle"])


def test_a_broad_peak_is_seen_beside_a_very_sharp_one(analysed):
    peaks = analysed["aboutenergy_rates"].peaks.filter(segment=0)
    assert peaks["voltage_v"].to_list() == pytest.approx([3.177, 3.271, 3.313], abs=0.003)
