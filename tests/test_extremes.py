"""Derived tables, health, packs, simulators and saved files give a valid result or a FasticaError.

Each test also asserts the share of its cases that gets a result, so refusing everything fails.
"""

import dataclasses
import shutil
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from ageing import graphite, half_cell, layered, slow_charges, warm_fleet
from cycling import cycled, life
from fastica import health, simulate
from mutations import WILD, WILD_NUMBERS, is_answered, mutated_json, wild_arguments
from telemetry import VOLTAGE_RANGE, charge_log, pack_log

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

FIXTURES = Path(__file__).parent / "fixtures"
RECORDS, LABELS = warm_fleet(2, 4, samples=300)
RESULT = fi.analyze(RECORDS, thermal=True)
WINDOW = health.IcWindow(3.55, 3.85, 0.1, integrate=False)
CELL = simulate.cell()
PACK = {"voltages": "cell_*", "balancing": "bal*", "balancing_current": 0.3}
PACK_LOG = simulate.pack_charge([CELL, CELL.aged(0.1)], 1.0, balancing_current=0.3, interval_s=30)


def assert_finite(table):
    """Unknown values are null, never NaN or infinite."""
    for column in table.select(pl.col(pl.Float64)):
        assert column.is_finite().all(), column.name


def share_answered(make, cases):
    """Check the table that ``make`` gives for each case; return the share that is not refused."""
    answered = []
    for case in cases:
        try:
            answered.append(is_answered(lambda case: assert_finite(make(case)), case))
        except BaseException as error:
            error.add_note(f"with {case!r}")
            raise
    return np.mean(answered)


@pytest.mark.parametrize(
    ("function", "usual"),
    [
        (simulate.fleet, {"cells": 1, "cycles": 2, "samples": 20}),
        (simulate.pulse_charge, {"cell": CELL, "interval_s": 10}),
        (simulate.stepped_charge, {"cell": CELL, "interval_s": 60}),
        (simulate.pack_charge, {"cells": [CELL] * 2, "c_rate": 2, "interval_s": 60}),
        (simulate.vehicles, {"count": 1, "days": 3, "trips": 1, "interval_s": 300}),
        (simulate.logged, {"records": RECORDS.head(50), "noise_v": 1e-3, "ripple_v": 1e-3}),
    ],
)
def test_simulators(function, usual):
    def make(given):
        return getattr(made := function(**given), "records", made)

    assert share_answered(make, wild_arguments(function, **usual)) > 0.08


@pytest.mark.parametrize(
    ("name", "usual", "share"),
    [
        ("cycles", {}, 0.05),
        ("dva", {"segment": 0}, 0.05),
        ("grid", {"low": 3.0, "high": 4.2, "step": 0.1}, 0.03),
        ("normalize", {"mass_mg": 1e4, "area_cm2": 100.0}, 0.05),
    ],
)
def test_derived_tables(name, usual, share):
    method = getattr(fi.analyze(cycled(life([2.0, 1.9]))), name)

    def table(given):
        made = method(**given)
        return made.peaks() if name == "dva" else made.dva_peaks() if name == "normalize" else made

    assert share_answered(table, wild_arguments(method, **usual)) > share


def test_rules_for_peaks():
    def peaks(given):
        return fi.analyze(PACK_LOG, pack=fi.Pack(**PACK), peaks=fi.Peaks(**given)).peaks

    assert share_answered(peaks, wild_arguments(fi.Peaks)) > 0.1


def test_new_arguments_of_an_analysis(tmp_path):
    (records := cycled(life([2.0])).drop("cell")).write_parquet(path := tmp_path / "a.parquet")
    columns = records["voltage_v", "time_s", "current_a"][1:300]
    curve = dict(zip(("voltage", "time", "current"), columns, strict=True))

    def peaks(case):
        use, name, value = case
        made = use(**{name: value})
        return made.peaks() if use is one_curve else made.peaks.lazy().collect()

    in_memory, one_curve = partial(fi.analyze, path), partial(fi.ica, **curve)
    on_disk = partial(fi.analyze_archive, path, tmp_path / "results")
    cases = [
        *product([in_memory, on_disk], ["peaks", "cell_from"], WILD),
        *product([on_disk], ["replace"], WILD),
        *product([one_curve], ["peaks"], WILD),
    ]
    assert share_answered(peaks, cases) > 0.05


def with_wild_values(records, columns):
    """Yield the records with each wild number in one row, and in all rows, of each column."""
    for name, value in product(columns, map(float, WILD_NUMBERS[::2])):
        yield records.with_columns(records[name].clone().scatter(len(records) // 3, value))
        yield records.with_columns(pl.lit(value).alias(name))


def test_capacity():
    log = charge_log([50.0])[:900:4]
    usual = {"negative": "graphite:ai2020", "positive": "nmc532", "voltage_range": VOLTAGE_RANGE}
    cases = [
        *wild_arguments(health.capacity, source=fi.analyze(log), **usual, rated_ah=50),
        *({"source": one, **usual} for one in with_wild_values(log, log.columns)),
        *({"source": log, "negative": health.Blend("graphite", value)} for value in WILD[::3]),
    ]
    # Without a half cell the whole library is fitted, which takes long and has its own test.
    cases = [case for case in cases if "negative" not in case or case["negative"] is not None]
    assert share_answered(lambda given: health.capacity(**given), cases) > 0.2


def test_pack_balance():
    log, pack = pack_log(0, cells=4, days=1), fi.Pack("u*")
    cases = [
        *wild_arguments(health.pack_balance, source=log, pack=pack),
        *({"source": one, "pack": pack} for one in with_wild_values(log, log.columns[::2])),
    ]
    assert share_answered(lambda given: health.pack_balance(**given), cases) > 0.25


def test_outliers():
    cases = [
        *wild_arguments(health.outliers, results=RESULT),
        *({"results": one, "all_cells": True} for one in with_wild_values(RECORDS, ["current_a"])),
    ]
    assert share_answered(lambda given: health.outliers(**given), cases) > 0.1


def test_model_cells():
    first, *others = CELL.plateaus
    makers = [
        simulate.cell,
        lambda value: simulate.cell("lfp", value),
        CELL.aged,
        lambda value: simulate.fleet(1, 2, samples=20).cell(value, 0),
        lambda value: simulate.fleet(1, 2, samples=20).cell("cell_000", value),
        lambda value: dataclasses.replace(CELL, limits_v=(3.0, value)),
        *(
            lambda value, k=k: dataclasses.replace(CELL, **{k: value})
            for k in simulate.Cell.__match_args__
        ),
        *(
            lambda value, k=k: dataclasses.replace(
                CELL, plateaus=(first._replace(**{k: value}), *others)
            )
            for k in first._fields
        ),
    ]

    def charge(case):
        make, value = case
        return simulate.stepped_charge(make(value).aged(0.1), interval_s=60)

    assert share_answered(charge, product(makers, WILD)) > 0.07
    with np.errstate(all="ignore"):
        curves = product([CELL.charge, CELL.dqdv, CELL.voltage], WILD)
        assert np.mean([is_answered(curve, value) for curve, value in curves]) > 0.3


def test_pack_settings():
    def peaks(given):
        return fi.analyze(PACK_LOG, pack=fi.Pack(**given)).peaks

    cases = [*wild_arguments(fi.Pack, **PACK), *({"series": value} for value in WILD)]
    assert share_answered(peaks, cases) > 0.08


def test_pack_logs():
    def peaks(case):
        name, value = case
        log = PACK_LOG.with_columns(pl.lit(value).alias(name))
        return fi.analyze(log, pack=fi.Pack(**PACK)).peaks

    cases = product(["cell_1_v", "balancing_1"], [*WILD_NUMBERS, None, "x", b"x", [1]])
    assert share_answered(peaks, cases) > 0.75


@pytest.mark.parametrize("kind", health.Indicator._by_name.values())
def test_indicators(kind):
    result, usual = RESULT, {"low": 3.5, "high": 3.7}
    if kind is health.PlateauCapacities:
        result, usual = fi.analyze(RECORDS, fi.Sigmoids()), {}

    def predict(given):
        return health.fit(result, LABELS, kind(**given), estimator="linear").predict(result)

    assert share_answered(predict, wild_arguments(kind, **usual, relative=True)) > 0.03


@pytest.mark.parametrize("function", [health.fit, health.cross_validate])
def test_arguments_of_training(function):
    def train(given):
        return getattr(made := function(**given), "predict", lambda _: made)(RESULT)

    usual = {"source": RESULT, "labels": LABELS, "indicator": WINDOW, "estimator": "linear"}
    assert share_answered(train, wild_arguments(function, **usual)) > 0.02


def test_labels():
    fusion = health.Fusion(health.PeakHeight(), WINDOW)

    def validate(case):
        column, row, value = case
        wild = pl.when(pl.int_range(pl.len()) == row).then(float(value)).otherwise(column)
        labels = LABELS.with_columns(wild.alias(column))
        return health.cross_validate(RESULT, labels, fusion, estimator="linear")

    assert share_answered(validate, product(["cycle", "capacity_ah"], [0, 2], WILD_NUMBERS)) > 0.1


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
    assert share_answered(lambda given: health.degradation_modes(**given), cases) > 0.04


def test_a_changed_model_file(tmp_path):
    path = tmp_path / "model.json"

    def predict(case):
        path.write_text(case[1])
        return health.load(path).predict(RESULT)

    assert share_answered(predict, mutated_json(FIXTURES / "model-v1.json", 400)) > 0.1


def test_a_changed_run_file(tmp_path):
    folder = shutil.copytree(FIXTURES / "results-v1", tmp_path / "results")

    def use(case):
        (folder / "run.json").write_text(case[1])
        results = fi.open_results(folder)
        assert "Results" in repr(results)
        return results.curve(0).to_polars()

    assert share_answered(use, mutated_json(FIXTURES / "results-v1" / "run.json", 300)) > 0.2
