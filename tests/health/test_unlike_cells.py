"""State of health on cells and charges that are unlike those in training."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import fastica as fi
from fastica import health
from fastica.health._statistics import student_t
from fastica.health.search import half_width

CYCLES = 12


def life(number, *, celsius=25.0, contact_ohm=0.0, start=0.0, wobble_v=0.0, spread=0.03):
    """Return the records and labels of a cell whose plateaus, fade and resistance are its own."""
    rng, usual = np.random.default_rng(number), fi.simulate.cell("nmc", 2.5)
    plateaus = tuple(
        plateau._replace(
            capacity_ah=plateau.capacity_ah * rng.lognormal(0, spread),
            fade=plateau.fade * rng.lognormal(0, 3 * spread),
        )
        for plateau in usual.plateaus
    )
    ohms = usual.resistance_ohm * rng.lognormal(0, spread)
    fresh, logs, capacities = replace(usual, plateaus=plateaus, resistance_ohm=ohms), [], []
    for cycle, loss in enumerate(np.linspace(0, 0.2, CYCLES)):
        cell = fresh.aged(loss)
        charge = np.r_[[start] * 5, np.linspace(start, 1, 400)] * cell.capacity_ah
        current = np.r_[np.zeros(5), np.full(400, 1.25)]
        wobble = wobble_v * np.sin(6 * charge + cycle)
        log = {
            "time_s": 1e5 * cycle + np.r_[-4:1, (charge[5:] - charge[0]) * 3600 / 1.25 + 1],
            "voltage_v": (cell.voltage(charge, current) + contact_ohm * current + wobble).round(4),
            "current_a": current,
            "temperature_c": celsius + rng.normal(0, 0.5),
        }
        logs.append(pl.DataFrame({"cell": f"c{number:02}", "cycle": cycle} | log))
        capacities.append(cell.capacity_ah)
    labels = {"cell": f"c{number:02}", "cycle": range(CYCLES), "capacity_ah": capacities}
    return pl.concat(logs), pl.DataFrame(labels)


def lives(numbers, **options):
    records, labels = zip(*(life(number, **options) for number in numbers), strict=True)
    return fi.analyze(pl.concat(records)), pl.concat(labels)


@pytest.fixture(scope="module")
def model():
    return health.fit(*lives(range(6)), health.PeakHeight(), estimator="linear")


def test_few_charges_of_sound_cells_are_flagged(model):
    assert model.predict(lives(range(10, 30))[0])["out_of_range"].mean() < 0.1


@pytest.mark.parametrize(
    ("condition", "reason"),
    [
        ({"celsius": 33}, "temperature at the start of the charge is higher"),
        ({"celsius": 18}, "temperature at the start of the charge is lower"),
        ({"start": 0.1}, "voltage at the start of the charge is higher"),
        ({"contact_ohm": 0.02}, "resistance is higher"),
        ({"wobble_v": 0.015}, "shape of the curve"),
    ],
)
def test_a_condition_that_was_held_out_is_flagged(model, condition, reason):
    predictions = model.predict(lives(range(10, 13), **condition)[0])
    assert predictions["out_of_range"].mean() > 0.9
    assert predictions["reason"].str.contains(reason).any()


def test_a_condition_that_training_covered_is_accepted():
    warm, cool = lives(range(4), celsius=33), lives(range(4, 8))
    records = [life(n, celsius=33 if n < 4 else 25)[0] for n in range(8)]
    labels = pl.concat([warm[1], cool[1]])
    model = health.fit(pl.concat(records), labels, health.PeakHeight(), estimator="linear")
    assert model.predict(lives(range(10, 14), celsius=30)[0])["out_of_range"].mean() < 0.2


def test_records_without_a_temperature_are_not_flagged_for_it(model):
    assert not model.predict(life(3)[0].drop("temperature_c"))["out_of_range"].any()


@pytest.mark.parametrize("freedom", [1, 2, 5, 200])
@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_students_t_is_scipys(level, freedom):
    assert student_t(level, freedom) == pytest.approx(stats.t.ppf(0.5 + level / 2, freedom), 1e-3)


@pytest.mark.parametrize("cells", [2, 3, 5, 12])
@pytest.mark.parametrize(("offset", "slope"), [(1, 0), (0, 2), (1, 2)])
def test_intervals_hold_however_few_the_training_cells(cells, offset, slope):
    rng, age, covered = np.random.default_rng(cells), np.linspace(0, 1, 20), []
    for _ in range(300):
        draws = rng.normal(size=(2, cells + 5, 1))
        errors = offset * draws[0] + slope * draws[1] * age + rng.normal(0, 0.2, (cells + 5, 20))
        errors -= errors[:cells].mean(axis=0)
        held_out = errors[:cells] * cells / (cells - 1)
        width = half_width(held_out.ravel(), np.arange(cells).repeat(20), 0.9)
        covered.append(np.mean(np.abs(errors[cells:]) <= width))
    assert 0.87 < np.mean(covered) < 0.96


def test_intervals_from_three_cells_cover_cells_that_really_differ():
    result, labels = lives(range(36), spread=0.06)
    coverages = []
    for three in labels.iter_slices(3 * CYCLES):
        model = health.fit(result, three, health.PeakHeight(), estimator="linear")
        scores = model.evaluate(result, labels)
        coverages.append(scores.filter(~pl.col("cell").is_in(model.cells))["coverage"].mean())
    assert np.mean(coverages) > 0.85


def test_intervals_from_three_real_cells_cover_the_others(data):
    result = fi.analyze(data / "ageing/oxford_charge_10mv_grid.parquet")
    labels = pl.read_csv(data / "ageing/oxford_charge_10mv_grid.capacity.csv")
    scores = []
    for three in list(combinations(labels["cell"].unique().sort(), 3))[::8]:
        inside = pl.col("cell").is_in(three)
        model = health.fit(result, labels.filter(inside), health.PeakHeight(), estimator="linear")
        scores.append(model.evaluate(result, labels).filter(~inside))
    scores = pl.concat(scores)
    assert scores["coverage"].mean() > 0.85
    assert scores["out_of_range"].sum() < 0.1 * scores["n"].sum()


def test_validation_warns_if_a_straight_line_does_better():
    result, labels = lives(range(5))
    with pytest.warns(fi.FasticaWarning, match="no better than a straight line"):
        errors = health.cross_validate(result, labels, health.PeakPosition(), estimator="linear")
    assert errors["baseline_rmse_pct"].mean() < 0.5 * errors["rmse_pct"].mean()


def test_the_baseline_is_the_line_on_the_charge_in_the_window():
    result, labels = lives(range(5))
    errors = health.cross_validate(result, labels, health.IcWindow(3.55, 3.85), estimator="linear")
    line = health.IcWindow(3.55, 3.85, step=0.3)
    expected = health.cross_validate(result, labels, line, estimator="linear")["rmse_pct"]
    np.testing.assert_allclose(errors["baseline_rmse_pct"], expected)


def test_a_released_model_gives_the_numbers_that_it_gave():
    fixtures = Path(__file__).parents[1] / "fixtures"
    predictions = health.load(fixtures / "model-v1.json").predict(fixtures / "model-v1-results")
    expected = json.loads((fixtures / "model-v1-predictions.json").read_text())
    for name, values in expected.items():
        assert predictions[name].to_list() == pytest.approx(values, rel=1e-12), name
