# ruff: noqa: B023 - each lambda is called before its loop goes on
"""Health, packs, simulators and saved files give a sound result or a FasticaError."""

import contextlib
import dataclasses
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from ageing import graphite, half_cell, layered, slow_charges, warm_fleet
from fastica import health, simulate
from mutations import WILD, WILD_NUMBERS, mutated_json, wild_arguments

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

FIXTURES = Path(__file__).parent / "fixtures"
RECORDS, LABELS = warm_fleet(2, 4, samples=300)
RESULT = fi.analyze(RECORDS, thermal=True)
WINDOW = health.IcWindow(3.55, 3.85, 0.1, integrate=False)
CELL = simulate.cell()
PACK_LOG = simulate.pack_charge([CELL, CELL.aged(0.1)], 1.0, balancing_current=0.3, interval_s=30)


def assert_finite(table):
    """Unknown values are null, never NaN or infinite."""
    for column in table.select(pl.col(pl.Float64)):
        assert column.is_finite().all(), column.name


def check(case, make):
    try:
        with contextlib.suppress(fi.FasticaError):
            assert_finite(make())
    except BaseException as error:
        error.add_note(f"with {case!r}")
        raise


@pytest.mark.parametrize(
    ("function", "usual"),
    [
        (simulate.fleet, {"cells": 1, "cycles": 2, "samples": 20}),
        (simulate.pulse_charge, {"cell": CELL, "interval_s": 10}),
        (simulate.stepped_charge, {"cell": CELL, "interval_s": 60}),
        (simulate.pack_charge, {"cells": [CELL] * 2, "c_rate": 2, "interval_s": 60}),
    ],
)
def test_simulators(function, usual):
    for given in wild_arguments(function, **usual):
        check(given, lambda: getattr(made := function(**given), "records", made))


@pytest.mark.parametrize("value", WILD, ids=repr)
def test_model_cells(value):
    first, *others = CELL.plateaus
    for make in [
        lambda: simulate.cell(value),
        lambda: simulate.cell("lfp", value),
        lambda: CELL.aged(value),
        lambda: simulate.fleet(1, 2, samples=20).cell(value, 0),
        lambda: simulate.fleet(1, 2, samples=20).cell("cell_000", value),
        lambda: dataclasses.replace(CELL, limits_v=(3.0, value)),
        *(
            lambda k=k: dataclasses.replace(CELL, **{k: value})
            for k in simulate.Cell.__match_args__
        ),
        *(
            lambda k=k: dataclasses.replace(CELL, plateaus=(first._replace(**{k: value}), *others))
            for k in first._fields
        ),
    ]:
        check(value, lambda: simulate.stepped_charge(make().aged(0.1), interval_s=60))
    for curve in (CELL.charge, CELL.dqdv, CELL.voltage):
        with contextlib.suppress(fi.FasticaError), np.errstate(all="ignore"):
            curve(value)


def test_pack_settings_and_logs():
    usual = {"voltages": "cell_*", "balancing": "bal*", "balancing_current": 0.3}
    for given in [*wild_arguments(fi.Pack, **usual), *({"series": value} for value in WILD)]:
        check(given, lambda: fi.analyze(PACK_LOG, pack=fi.Pack(**given)).peaks)
    for name in ("cell_1_v", "balancing_1"):
        for value in [*WILD_NUMBERS, None, "x", b"x", [1]]:
            log = PACK_LOG.with_columns(pl.lit(value).alias(name))
            check((name, value), lambda: fi.analyze(log, pack=fi.Pack(**usual)).peaks)


def predictions(indicator, labels=LABELS, **options):
    return health.fit(RESULT, labels, indicator, estimator="linear", **options).predict(RESULT)


@pytest.mark.parametrize("kind", health.Indicator._by_name.values())
def test_indicators(kind):
    usual = {"low": 3.5, "high": 3.7} if kind is not health.PlateauCapacities else {}
    for given in wild_arguments(kind, **usual, relative=True):
        check(given, lambda: predictions(kind(**given)))


@pytest.mark.parametrize("function", [health.fit, health.cross_validate])
def test_arguments_of_training(function):
    usual = {"source": RESULT, "labels": LABELS, "indicator": WINDOW, "estimator": "linear"}
    for given in wild_arguments(function, **usual):
        check(given, lambda: getattr(made := function(**given), "predict", lambda _: made)(RESULT))


@pytest.mark.parametrize("column", ["cycle", "capacity_ah"])
@pytest.mark.parametrize("row", [0, 2])
def test_labels(column, row):
    fusion = health.Fusion(health.PeakHeight(), WINDOW)
    for value in WILD_NUMBERS:
        wild = pl.when(pl.int_range(pl.len()) == row).then(float(value)).otherwise(column)
        labels = LABELS.with_columns(wild.alias(column))
        check(value, lambda: health.cross_validate(RESULT, labels, fusion, estimator="linear"))


def test_degradation_modes():
    usual = {
        "source": fi.analyze(slow_charges([(0, 0, 0)])[::10]),
        "negative": half_cell(graphite)[::10],
        "positive": half_cell(layered)[::10],
    }
    cases = list(wild_arguments(health.degradation_modes, **usual))
    for column in ("lithiation", "voltage_v"):
        for value in map(float, WILD_NUMBERS):
            one = pl.when(pl.int_range(pl.len()) == 7).then(value).otherwise(column).alias(column)
            for change in (one, pl.col(column) * value):
                cases.append(usual | {"negative": usual["negative"].with_columns(change)})
    for given in cases:
        check(given, lambda: health.degradation_modes(**given))


def test_a_changed_model_file(tmp_path):
    path = tmp_path / "model.json"
    for case, text in mutated_json(FIXTURES / "model-v1.json", 400):
        path.write_text(text)
        check(case, lambda: health.load(path).predict(RESULT))


def test_a_changed_run_file(tmp_path):
    folder = shutil.copytree(FIXTURES / "results-v1", tmp_path / "results")

    def use():
        results = fi.open_results(folder)
        assert "Results" in repr(results)
        return results.curve(0).to_polars()

    for case, text in mutated_json(FIXTURES / "results-v1" / "run.json", 300):
        (folder / "run.json").write_text(text)
        check(case, use)
