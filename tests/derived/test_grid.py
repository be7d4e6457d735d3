import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from cycling import cycled, full_cell, life

RECORDS = pl.concat(cycled(life([2.0, 1.8]), cell=name) for name in "ab")


@pytest.fixture(scope="module")
def result():
    return fi.analyze(RECORDS)


@pytest.mark.parametrize("step", [0.0003, 0.007, 0.25])
def test_charge_is_conserved_at_any_step(result, step):
    dqdv = result.grid(2.5, 4.5, step)["dqdv"].to_numpy()
    np.testing.assert_allclose(np.nansum(dqdv, axis=1) * step, result.segments["capacity_ah"])


def test_values_are_those_of_the_true_curve(result):
    state, voltage = np.linspace(0, 1, 10_001), np.linspace(3.3, 4.1, 41)

    def true_charge(volts, offset):
        return 2.0 * np.interp(volts, full_cell(state) + offset, state)

    capacity = result.grid(3.3, 4.1, 0.02, "capacity")["capacity"].to_numpy()
    np.testing.assert_allclose(capacity[0], true_charge(voltage, 0.03) / 0.99, atol=0.005)
    np.testing.assert_allclose(capacity[1], 2 - true_charge(voltage, -0.03), atol=0.005)
    slope = (true_charge(voltage + 0.01, -0.03) - true_charge(voltage - 0.01, -0.03)) / 0.02
    np.testing.assert_allclose(result.grid(3.3, 4.1, 0.02)["dqdv"][1], slope, atol=0.1)


@pytest.mark.parametrize("values", ["dqdv", "capacity"])
def test_a_curve_is_null_outside_its_range(result, values):
    row = result.grid(2.5, 4.5, 0.1, values).row(0, named=True)
    voltage = row["start_v"] + row["step_v"] * np.arange(21)
    known = np.array([value is not None for value in row[values]])
    assert known[(voltage > 3.05) & (voltage < 4.15)].all()
    assert not known[(voltage < 2.85) | (voltage > 4.25)].any()


def test_a_folder_streams_and_reads_only_the_selected_curves(result, archive, monkeypatch):
    monkeypatch.setattr("fastica._batch.curve_tables._BATCH_CURVES", 3)
    lazy, whole = archive(RECORDS).grid(3.0, 4.2, 0.01), result.grid(3.0, 4.2, 0.01)
    sizes, resample = [], fi._core.resample_curves
    monkeypatch.setattr(
        fi._core, "resample_curves", lambda *args: sizes.append(len(args[0][0])) or resample(*args)
    )
    assert_frame_equal(lazy.collect(engine="streaming"), whole)
    assert_frame_equal(lazy.filter(cell="b", cycle=2).collect(), whole[-2:])
    assert sizes == [3, 3, 2, 2]
    for query in (
        lambda table: table.head(5).filter(direction="charge"),
        lambda table: table.filter(direction="charge").head(3).select("cycle"),
        lambda table: table.filter(pl.col("dqdv").arr.max() > 3).select("segment"),
    ):
        assert_frame_equal(query(lazy).collect(), query(whole))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, 3, 0.1), "low < high"),
        ((3, 4, 0), "step > 0"),
        ((3, float("nan"), 0.1), "finite"),
        ((3000, 4200, 0.001), "all three values in V"),
        ((3, 4, 0.1, "dvdq"), "values must be"),
    ],
)
def test_a_wrong_grid_is_refused(result, arguments, message):
    with pytest.raises(fi.InputError, match=message):
        result.grid(*arguments)


def test_cycle_life_is_predicted_as_well_as_by_severson(data):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cycle_life.py"))
    lives = pl.read_csv(data / "ageing/severson_lfp_discharge.life.csv")
    result = fi.analyze(data / "ageing/severson_lfp_discharge.parquet")
    features = example["log_variances"](result, 2.0, 3.5).join(lives, on="cell")
    test = features.filter(split="test1")
    predicted = example["predict"](features.filter(split="train"), test)
    assert len(features) == 84
    assert np.sqrt(np.mean((predicted - test["cycle_life"].to_numpy()) ** 2)) < 1.05 * 138


@pytest.mark.parametrize("segment", [0, 1])
def test_a_curve_and_the_grid_agree_within_a_bucket(segment):
    result = fi.analyze(RECORDS, fi.Lean(bucket=0.02))
    curve, voltage = result.curve(segment), np.linspace(3.4, 4.0, 201)
    passed = result.grid(3.4, 4.0, 0.003, "capacity")["capacity"].to_numpy()[segment]
    areas = [curve.area(high=v) if segment == 0 else curve.area(low=v) for v in voltage]
    np.testing.assert_allclose(areas, passed, rtol=1e-10)
    np.testing.assert_allclose(curve.rebuild(passed), voltage, rtol=1e-10)
    at_centres = result.grid(*curve.voltage[[0, -1]], curve.step_v, "capacity")["capacity"]
    np.testing.assert_allclose(curve.capacity, at_centres[segment], atol=1e-10)
