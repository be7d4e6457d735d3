import shutil
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from ageing import graphite, layered
from fastica.archive.store import WORK
from fastica.health import capacity
from fastica.health._capacity.combine import combine
from fastica.health._capacity.smoothing import Estimates, smooth
from telemetry import JANUARY_2024, VOLTAGE_RANGE, charge_log

SOC, TIME = pl.col("soc_percent"), pl.col("time_s")
CHEMISTRY = {"negative": graphite, "positive": layered, "voltage_range": VOLTAGE_RANGE}
CAPACITIES = [50.0, 49.0, 48.2, 47.5]


@pytest.fixture(scope="module")
def log():
    return charge_log(CAPACITIES)


@pytest.fixture(scope="module")
def fleet():
    faults = {"vehicle_001": "sudden_drop", "vehicle_002": "fast_fade"}
    return fi.simulate.vehicles(4, trips=64, faults=faults, interval_s=120)


def epoch(year, month):
    return datetime(year, month, 1, tzinfo=UTC).timestamp()


def test_the_bms_gives_each_quarter_its_capacity(log):
    table = capacity(log)
    assert table["start_time_s"].to_list() == [epoch(2024, month) for month in (1, 4, 7, 10)]
    assert table["end_time_s"][-1] == epoch(2025, 1)
    assert table["basis", "charges", "reason"].unique().rows() == [("bms", 6, None)]
    assert table["bms_capacity_ah"].to_list() == pytest.approx(CAPACITIES, rel=0.004)
    assert table["soh"].to_list() == pytest.approx(np.divide(CAPACITIES, 50), abs=0.005)


@pytest.mark.parametrize(
    "damage",
    [
        lambda log: log.with_columns(
            pl.when(SOC >= 78).then(100).otherwise(SOC).alias("soc_percent")
        ),
        lambda log: log.with_columns(SOC + 6 * (SOC >= 55)),
        lambda log: log.filter(~SOC.is_between(45, 52)),
        lambda log: log.with_columns(SOC // 5 * 5),
        lambda log: log.with_columns(pl.when(pl.int_range(pl.len()) % 3 == 0).then(SOC)),
        lambda log: log.with_columns(SOC.replace(60, 255)),
    ],
    ids=["jump to 100", "correction", "gap", "coarse", "seldom", "placeholder"],
)
def test_the_bms_estimate_survives(log, damage):
    estimates = capacity(damage(log))["bms_capacity_ah"]
    assert estimates.to_list() == pytest.approx(CAPACITIES, rel=0.008)


def test_the_voltage_alone_gives_the_capacity(log):
    table = capacity(log.drop("soc_percent"), **CHEMISTRY)
    assert table["basis"].to_list() == ["voltage"] * 4
    assert table["capacity_ah"].to_list() == pytest.approx(CAPACITIES, rel=0.02)
    assert table["soh"].to_list() == pytest.approx(np.divide(CAPACITIES, 50), abs=0.007)


def test_two_estimates_that_agree_are_combined(log):
    both, bms = capacity(log, **CHEMISTRY), capacity(log)
    assert both["basis", "disagree", "reason"].unique().rows() == [("both", False, None)]
    width = pl.col("capacity_high_ah") - pl.col("capacity_low_ah")
    assert (both.select(width).to_series() < bms.select(width).to_series()).all()


@pytest.mark.parametrize(("scale", "word"), [(0.92, "more"), (1.08, "less")])
def test_a_wrong_bms_is_a_finding(log, scale, word):
    table = capacity(log.with_columns(SOC * scale), **CHEMISTRY)
    assert table["basis", "disagree"].unique().rows() == [("voltage", True)]
    assert f"% {word} capacity" in table["reason"][0]
    assert table["capacity_ah"].to_list() == pytest.approx(CAPACITIES, rel=0.02)


def test_a_bms_that_never_learns_disagrees_only_later():
    table = capacity(charge_log([50.0, 48.5, 46.5, 44.5], assumed_ah=50), **CHEMISTRY)
    assert (table["disagree"][0], table["disagree"][-1]) == (False, True)
    assert table["soh"][-1] == pytest.approx(0.89, abs=0.015)


def test_a_fleet_has_its_drop_and_honest_intervals(fleet):
    table = capacity(fleet.records, rated_ah=150)
    assert table.filter("sudden_drop")["cell", "start_time_s"].rows() == [
        ("vehicle_001", epoch(2025, 1))
    ]
    truth = table.join_where(
        fleet.truth,
        pl.col("cell") == pl.col("cell_right"),
        pl.col("start_time_s") <= TIME,
        pl.col("end_time_s") > TIME,
    )
    truth = truth.group_by("cell", "start_time_s", "soh", "soh_low", "soh_high").agg(
        true=pl.col("capacity_ah_right").mean() / 150
    )
    assert len(truth) == 32
    assert (truth["soh"] - truth["true"]).abs().max() < 0.015
    assert truth["true"].is_between(truth["soh_low"], truth["soh_high"]).all()


def test_smoothing_reduces_noise_keeps_a_step_and_covers_the_truth():
    rng, time = np.random.default_rng(0), np.arange(12.0)
    errors, covered, found, false = [], [], 0, 0
    for trial in range(200):
        truth = -0.03 * np.sqrt(time + 0.5) - 0.06 * (trial % 2) * (time >= 7)
        noisy = truth + rng.normal(0, 0.007, 12)
        trend = smooth(time, [Estimates(np.arange(12), noisy, np.full(12, 0.007), np.zeros(12))])
        errors.append(trend.value - truth)
        covered.append(np.abs(errors[-1]) < 1.645 * trend.stderr)
        found += trial % 2 and trend.steps[7]
        false += not trial % 2 and trend.steps.any()
    assert np.sqrt(np.mean(np.square(errors))) < 0.005
    assert 0.85 < np.mean(covered) < 0.98
    assert (found >= 95, false <= 2) == (True, True)


def test_every_kind_of_source_gives_one_table(fleet, archive, tmp_path):
    records = fleet.records.filter(TIME < JANUARY_2024 + 200 * 86_400)
    records.write_parquet(tmp_path / "log.parquet")
    table = capacity(records)
    for source in (tmp_path / "log.parquet", fi.analyze(records), archive(records).path):
        assert_frame_equal(capacity(source, threads=1), table)


def test_the_voltage_of_a_pack_is_divided_and_a_folder_needs_no_records(log, archive):
    records = log.drop("soc_percent").with_columns(pl.col("voltage_v") * 96)
    assert "Pack(series" in capacity(records, **CHEMISTRY)["reason"][0]
    pack = fi.Pack(series=96)
    from_records, folder = capacity(records, pack=pack, **CHEMISTRY), archive(records, pack=pack)
    assert_frame_equal(capacity(folder, **CHEMISTRY).drop("cell"), from_records.drop("cell"))
    Path(folder.run["inputs"][0]["path"]).unlink()
    from_curves = capacity(folder, **CHEMISTRY)
    assert not from_curves["capacity_ah"].equals(from_records["capacity_ah"])
    for table in (from_records, from_curves):
        assert table["capacity_ah"].to_list() == pytest.approx(CAPACITIES, rel=0.02)


@pytest.mark.parametrize("has_journal", [True, False])
def test_an_input_that_changed_but_kept_its_size_is_not_read_again(log, tmp_path, has_journal):
    file, records = tmp_path / "log.csv", log.drop("soc_percent")
    records.write_csv(file, float_precision=4)
    folder = fi.analyze_archive(file, tmp_path / "results")
    if not has_journal:
        shutil.rmtree(tmp_path / "results" / WORK)
    assert_frame_equal(capacity(folder, **CHEMISTRY), capacity(file, **CHEMISTRY))

    records.with_columns(pl.col("voltage_v") + 0.05).write_csv(file, float_precision=4)
    assert file.stat().st_size == folder.run["inputs"][0]["bytes"]
    after_change = capacity(folder, **CHEMISTRY)
    file.unlink()
    assert_frame_equal(after_change, capacity(folder, **CHEMISTRY))


def test_the_folder_of_a_delta_table_reads_its_records_again(log, tmp_path):
    pytest.importorskip("deltalake")
    log.write_delta(table := tmp_path / "table")
    folder = fi.analyze_archive(table, tmp_path / "results")
    assert_frame_equal(capacity(folder, **CHEMISTRY), capacity(table, **CHEMISTRY))


def test_the_interval_of_soh_stays_open_in_a_log_of_many_periods():
    count = 802
    estimates = pl.DataFrame(
        {"capacity_ah": np.linspace(50, 45, count), "stderr_ah": 0.5, "shared_stderr_ah": 1.0}
    ).with_columns(unseen_tail=0.0)
    margin = combine(np.arange(count, dtype=float), estimates.clear(count), estimates)
    assert margin["change_margin"][250:].min() >= margin["change_margin"][250] > 0


def test_half_cells_that_are_not_those_of_the_cell_are_named_as_the_cause():
    records = fi.simulate.fleet(cells=1, cycles=101, samples=300).records
    assert "half cells leave the capacity too uncertain" in capacity(records)["reason"][0]


def test_the_interval_of_plain_graphite_allows_for_unseen_silicon(log):
    table = capacity(log.drop("soc_percent"), "graphite:ai2020", layered, (2.5, 4.15))
    low, value, high = table["capacity_low_ah", "capacity_ah", "capacity_high_ah"].row(0)
    assert high / value > max(1.1, 1.01 * value / low)


def test_without_dates_periods_count_from_the_first_charge(log):
    table = capacity(log.with_columns(TIME - JANUARY_2024 + 500), every="100d")
    assert np.diff(table["start_time_s"]).tolist() == [100 * 86_400] * 3
    assert (table["start_time_s"][0], table["measured_at"].count()) == (500, 0)


def test_a_clock_that_restarts_is_a_warning(log):
    charge = (TIME.diff() > 3600).fill_null(False).cum_sum()
    restarting = log.with_columns(cycle=charge).with_columns(TIME - TIME.min().over("cycle"))
    with pytest.warns(fi.FasticaWarning, match="clock restarts"):
        assert capacity(restarting)["charges"].sum() > 20


def test_what_has_no_answer_has_a_reason(log):
    second_quarter = TIME.is_between(epoch(2024, 4), epoch(2024, 7))
    short = log.filter(~second_quarter | SOC.is_between(50, 55)).with_columns(cell=pl.lit("car"))
    parked = log.head(50).with_columns(current_a=0.0, voltage_v=3.7, cell=pl.lit("parked"))
    table = capacity(pl.concat([short, parked]), rated_ah={"car": 55, "parked": 55})
    assert table["capacity_ah"].is_null().to_list() == [False, True, False, False, True]
    assert (table["reason"].is_null() == table["capacity_ah"].is_not_null()).all()
    assert table["soh"][0] == pytest.approx(50 / 55, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"every": every}, "must be a duration") for every in ("quarter", "0d", "-1d", 7, None)),
        ({"rated_ah": 0}, "rated_ah"),
        ({"rated_ah": {"other": 50}}, "no capacity for"),
        ({"negative": "coal"}, "coal"),
    ],
)
def test_bad_arguments_are_refused(log, options, message):
    with pytest.raises(fi.InputError, match=message):
        capacity(log.head(300), **options)


def test_the_command_prints_and_writes_the_table(run, fleet, tmp_path):
    fleet.records.filter(cell="vehicle_001").write_parquet(log := tmp_path / "log.parquet")
    code, out, _ = run("capacity --rated-ah 150 --out", tmp_path / "table.csv", log)
    assert code == 0
    assert "2025-01-01" in next(line for line in out.splitlines() if "sudden drop" in line)
    written = pl.read_csv(tmp_path / "table.csv")["soh"].to_list()
    assert written == pytest.approx(capacity(log, rated_ah=150)["soh"].to_list())
    assert run("capacity --every often", log)[0] == run("capacity --out", log, log)[0] == 2


def test_a_bad_file_is_reported_once_and_the_rest_go_on(run, log, tmp_path):
    (folder := tmp_path / "logs").mkdir()
    log.drop("soc_percent").write_parquet(folder / "car.parquet")
    (folder / "notes.csv").write_text("nothing,here\n1,2\n")
    with pytest.warns(fi.FasticaWarning, match="notes.csv") as caught:
        assert capacity(folder, **CHEMISTRY)["capacity_ah"].count() == 4
    assert len(caught) == 1
    log.write_parquet(folder / "car.parquet")
    with warnings.catch_warnings(action="default"):
        assert run("capacity", folder)[0] == 3


def test_dates_beside_a_clock_that_restarts_give_the_periods(log):
    charge = (TIME.diff() > 3600).fill_null(False).cum_sum()
    export = log.with_columns(cycle=charge, date=pl.from_epoch(TIME.cast(pl.Int64)))
    export = export.with_columns(TIME - TIME.min().over("cycle")).drop("soc_percent")
    table = capacity(export, **CHEMISTRY)
    assert table["capacity_ah"].to_list() == pytest.approx(CAPACITIES, rel=0.02)


def test_real_vehicles_agree_between_odd_and_even_charges(data):
    records = pl.read_parquet(data / "ageing" / "ev_fleet_scut.parquet")
    even, odd = (capacity(records.filter(pl.col("cycle") % 2 == k))["capacity_ah"] for k in (0, 1))
    assert even.to_list() == pytest.approx(odd.to_list(), rel=0.02)
    assert even.to_list() == pytest.approx([138, 596, 442], rel=0.025)


@pytest.mark.parametrize(("name", "bound"), [("nmc811", 0.006), ("lfp", 0.015)])
def test_fleets_of_another_simulator(data, name, bound):
    table = capacity(data / "fleets" / name / "records.parquet")
    truth = pl.read_csv(data / "fleets" / name / "truth.csv")
    assert np.sqrt(((table["soh"] - truth["soh"]) ** 2).mean()) < bound
    covered = truth["capacity_ah"].is_between(table["capacity_low_ah"], table["capacity_high_ah"])
    assert covered.mean() >= 0.8
