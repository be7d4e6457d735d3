import dataclasses

import numpy as np
import polars as pl
import pytest

import fastica as fi
from ageing import true_soh, warm_fleet
from fastica import health
from fastica.health.charges import Charges
from fastica.health.model import open_for

FLEET = fi.simulate.fleet(1, 2, samples=4000, noise_v=0, resolution_v=0, discharge=False)
FRESH = FLEET.cell("cell_000", 0)
VOLTS = np.linspace(3.3, 4.1, 8001)
TRUE_CURVE = FRESH.dqdv(VOLTS, 1.25)


def readings(indicator, records):
    return indicator._read(Charges.of(open_for(indicator, records, None, {}))).values


def first_reading(indicator, records=FLEET.records):
    return readings(indicator, records)[0]


def true_charge(low, high):
    return np.diff(FRESH.charge(np.array([low, high]) - 1.25 * FRESH.resistance_ohm), axis=0)[0]


def true_peak(low, high):
    return VOLTS[np.argmax(TRUE_CURVE * ((low < VOLTS) & (high > VOLTS)))]


def test_peak_indicators_match_the_true_curve():
    main, lower = true_peak(3.3, 4.1), true_peak(3.4, 3.55)
    assert first_reading(health.PeakHeight()) == pytest.approx(TRUE_CURVE.max(), rel=0.005)
    assert first_reading(health.PeakPosition()) == pytest.approx(main, abs=0.001)
    assert first_reading(health.PeakPosition(high=3.55)) == pytest.approx(lower, abs=0.001)
    area = true_charge(main - 0.03, main + 0.03)
    assert first_reading(health.PeakArea(width=0.06)) == pytest.approx(area, rel=0.005)
    between = first_reading(health.ChargeBetweenPeaks(3.5, 3.7))
    assert between == pytest.approx(true_charge(lower, main), rel=0.01)


def test_windows_match_the_true_curves():
    edges = np.linspace(3.6, 3.8, 11)
    truth = true_charge(edges[:-1], edges[1:]) / 0.02
    assert first_reading(health.IcWindow(3.6, 3.8, 0.02)) == pytest.approx(truth, rel=0.005)
    warming = FLEET.records.with_columns(temperature_c=20 + pl.col("time_s") / 2000)
    rates = first_reading(health.TemperatureRate(3.6, 3.8), warming)
    assert rates == pytest.approx([5e-4] * 21, rel=2**-12)


def test_plateau_capacities_match_the_true_plateaus_and_a_spare_node_is_empty():
    truth = [plateau.capacity_ah for plateau in FRESH.plateaus]
    reading = first_reading(health.PlateauCapacities(), fi.simulate.fleet(1, 2).records)
    assert reading == pytest.approx([*truth, 0], rel=0.03)


def test_a_plateau_keeps_its_column_when_a_lower_one_vanishes():
    later = dataclasses.replace(FRESH, plateaus=FRESH.plateaus[1:])
    records = pl.concat(
        fi.simulate.stepped_charge(model, [0.5], interval_s=5, noise_v=3e-4).with_columns(cycle=k)
        for k, model in enumerate([FRESH, later])
    )
    before, after = readings(health.PlateauCapacities(), records)
    assert after == pytest.approx([0, *before[1:]], abs=0.05)


def test_a_partial_first_charge_does_not_shift_the_plateaus():
    records, indicator = warm_fleet(1, 4)[0], health.PlateauCapacities()
    partial = records.filter((pl.col("cycle") > 0) | (pl.col("voltage_v") > 3.6))
    np.testing.assert_allclose(readings(indicator, partial)[1:], readings(indicator, records)[1:])


def test_a_wild_cell_does_not_swamp_the_next():
    wild = FLEET.records.with_columns(pl.col("current_a") * 1e14, cell=pl.lit("a"))
    window = health.IcWindow(3.6, 3.8)
    with pytest.warns(fi.FasticaWarning, match="set its real unit"):
        both = readings(window, pl.concat([wild, FLEET.records]))
    np.testing.assert_array_equal(both[2:], readings(window, FLEET.records))


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    ("kind", "settings", "within"),
    [
        (health.PeakHeight, (), 0.02),
        (health.PeakPosition, (), 0.03),
        (health.PeakArea, (), 0.015),
        (health.ChargeBetweenPeaks, (3.5, 3.7), 0.02),
        (health.IcWindow, (3.55, 3.85), 0.015),
        (health.TemperatureRate, (3.55, 3.85), 0.01),
    ],
)
def test_each_indicator_estimates_a_new_cell(training, unseen, kind, settings, within, relative):
    model = health.fit(*training, kind(*settings, relative=relative), estimator="linear")
    assert ("relative" in str(model)) == relative
    errors = model.predict(unseen[0])["soh"] - true_soh(unseen[1])
    assert errors.null_count() == 0
    assert errors.pow(2).mean() ** 0.5 < within


def test_plateaus_need_their_method(training):
    with pytest.raises(fi.InputError, match="Sigmoids"):
        health.fit(*training, health.PlateauCapacities())
    records, labels = warm_fleet(3, 8)
    errors = health.cross_validate(records, labels, health.PlateauCapacities(), estimator="linear")
    assert errors["rmse_pct"].max() < 1.5


@pytest.mark.parametrize("method", [fi.Lean(bucket=0.001, filter=None), fi.Lean()])
def test_a_partial_charge_serves_if_it_covers_the_window(method, unseen):
    window = health.IcWindow(3.55, 3.85)
    model = health.fit(*warm_fleet(4), window, estimator="linear", method=method)
    partial = model.predict(unseen[0].filter(pl.col("voltage_v").is_between(3.52, 3.88)))
    np.testing.assert_allclose(partial["soh"], model.predict(unseen[0])["soh"], atol=0.003)


def test_a_charge_that_misses_either_end_of_the_window_gets_no_estimate(window_model, unseen):
    records, voltage = unseen[0], pl.col("voltage_v")
    for part in (voltage > 3.6, voltage < 3.8):
        cut = window_model.predict(records.filter(part | (pl.col("cycle") != 7)))
        assert cut.filter(pl.col("soh").is_null())["cycle", "reason"].rows() == [
            (7, "the charge does not cover 3.55 to 3.85 V")
        ]


def test_a_lesser_peak_is_not_taken_for_the_main_one(training, unseen):
    model = health.fit(*training, health.PeakHeight(), estimator="linear")
    late = model.predict(unseen[0].filter(pl.col("voltage_v") > 3.8))
    assert late["soh"].count() == 0
    assert late["reason"].str.contains("does not cover").all()


def test_a_gap_in_the_window_gives_no_estimate(window_model, unseen):
    lost = (pl.col("cycle") == 7) & pl.col("voltage_v").is_between(3.64, 3.74)
    row = window_model.predict(unseen[0].filter(~lost)).row(7, named=True)
    assert row["soh"] is None
    assert "gap" in row["reason"]


@pytest.mark.parametrize(
    "build",
    [
        lambda: health.IcWindow(4.0, 3.7),
        lambda: health.IcWindow(3.7, np.nan),
        lambda: health.IcWindow(3.7, 4.0, step=0),
        lambda: health.IcWindow(3.7, 4.0, step=1e-300),
        lambda: health.IcWindow(-1e308, 1e308),
        lambda: health.TemperatureRate("3.8", 4.0),
        lambda: health.PeakHeight(relative="yes"),
        lambda: health.PeakArea(width=-1),
        lambda: health.Fusion(health.PeakHeight(), health.PeakArea),
    ],
)
def test_bad_settings(build):
    with pytest.raises(fi.InputError):
        build()
