"""The files of one cell become one log, however they are named, split and ordered."""

import os
import warnings
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import fastica as fi
from archiving import EPOCH, assert_same_cells, cells_of, fleet, interleaved, write
from fastica.read._catalogue.overlap import are_one_log

pytestmark = pytest.mark.filterwarnings("error::fastica.FasticaWarning")

LOG = fleet(1, 6, 120)
TIME, CYCLE, CURRENT = pl.col("time_s"), pl.col("cycle"), pl.col("current_a")
DATE = pl.from_epoch(((TIME + EPOCH) * 1000).round().cast(pl.Int64), "ms")
EXPECTED = fi.analyze(LOG)
CAPACITIES = pytest.approx(EXPECTED.segments["capacity_ah"].to_list())


def restarted(rows):
    """Number the cycles and the time anew, as a cycler does for each test."""
    return rows.with_columns(CYCLE - CYCLE.min(), TIME - TIME.min())


def write_tests(names, folder, log=LOG):
    for name, rows in zip(names, log.iter_slices(len(log) // len(names)), strict=True):
        write(restarted(rows), folder / name)
    return [folder / name for name in names]


def assert_one_life(result):
    for table, key in (("segments", "cycle"), ("peaks", "track")):
        assert getattr(result, table)[key].equals(getattr(EXPECTED, table)[key])
    assert result.segments["capacity_ah"].to_list() == CAPACITIES
    assert result.segments["start_time_s"].is_sorted()


@pytest.mark.parametrize("as_text", [False, True])
def test_dates_decide_and_cycles_are_numbered_on(as_text, folder):
    log = LOG.with_columns(DATE.dt.strftime("%Y-%m-%d %T%.3f") if as_text else DATE).rename(
        {"time_s": "Date"}
    )
    log = log.with_columns(LOG["time_s"])
    for name, rows in zip("cab", log.iter_slices(240), strict=True):
        write(restarted(rows).rename({"time_s": "Test Time (s)"}), folder / f"{name}.parquet")
    result = fi.analyze(folder)
    assert_one_life(result)
    assert result.segments["source_cycle"].to_list() == [0, 0, 1, 1] * 3
    seconds = result.segments["started_at"].dt.epoch("ms") / 1000 - EPOCH
    for found in (seconds, result.segments["start_time_s"]):
        np.testing.assert_allclose(found, EXPECTED.segments["start_time_s"], atol=0.01)
    records = fi.read(folder)
    assert records["cycle"].to_list() == LOG["cycle"].to_list()
    assert records["source_cycle"].max() == 1


@pytest.mark.parametrize(
    "names",
    [
        ["test.csv", "test (2).csv", "test (10).csv"],
        ["x_8_17_10.csv", "x_11_1_10.csv", "x_1_10_11.csv"],
        ["17.08.2010.csv", "01.11.2010.csv", "10.01.2011.csv"],
        ["b 2023-12-30.csv", "a 2024-01-02.csv", "c 20240201.csv"],
    ],
)
def test_without_dates_the_names_decide_with_a_warning(names, folder):
    write_tests(names, folder)
    with pytest.warns(fi.FasticaWarning, match="order of their names.*list the files"):
        assert_one_life(fi.analyze(folder))


def test_a_list_keeps_its_order(folder):
    assert_one_life(fi.analyze(write_tests(["c.csv", "a.csv", "b.csv"], folder)))
    # A shell sorts as text, which the user may not have meant.
    with pytest.warns(fi.FasticaWarning, match="in the order given"):
        assert_one_life(fi.analyze(write_tests(["1.csv", "10.csv", "2.csv"], folder)))


def test_a_clock_that_runs_on_beats_the_list(folder):
    for number, rows in enumerate(LOG.iter_slices(100)):
        write(rows, folder / f"{number}.csv")
    assert_same_cells(fi.analyze(sorted(folder.iterdir(), reverse=True)), EXPECTED)


def test_a_charge_goes_on_in_a_file_that_restarts(folder):
    parts = LOG.with_columns(Date=DATE).rename({"time_s": "Test Time (s)"}).iter_slices(130)
    for number, rows in enumerate(parts):
        own = pl.col("Test Time (s)", "cycle")
        write(rows.with_columns(own - own.min()), folder / f"{number}.parquet")
    assert_one_life(fi.analyze(folder))


def test_a_repeated_and_a_longer_export_count_once(folder):
    first, second = restarted(LOG.head(360)), restarted(LOG.tail(360))
    for number, rows in enumerate([first.head(200), first, second, first]):
        write(rows, folder / f"{number}.csv")
    with pytest.warns(fi.FasticaWarning, match="order of their names"):
        assert_one_life(fi.analyze(folder))


def test_two_tests_that_are_nearly_alike_are_not_taken_for_one(folder):
    test = LOG.head(120).drop_nulls()
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, len(test)))
    for number in (0, 1):
        rows = test.with_columns(TIME + 0.01 * number, pl.col("voltage_v") + noise[number])
        write(rows, folder / f"{number}.csv")
    with pytest.warns(fi.FasticaWarning, match="order of their names"):
        assert fi.analyze(folder).segments["cycle"].to_list() == [0, 0, 1, 1]


@pytest.mark.parametrize("layout", ["frame", "one file", "two files"])
def test_a_second_attempt_whose_clock_restarts_is_not_mixed_into_the_first(layout, folder):
    """The first is a small share of the rows. A few stray rows look like late ones."""
    log = fleet(1, 30, 300).drop_nulls()
    first = log.head(100).with_columns(
        TIME * 1.01, pl.col("voltage_v") + 0.01 * (TIME / 100).sqrt()
    )
    stray = (pl.int_range(pl.len()) % 1500 == 1234).cast(pl.Int8)
    second = log.with_columns(TIME - 500.5 * stray, pl.col("voltage_v") - 0.3 * stray)
    source = pl.concat([first, second])
    if layout != "frame":
        for number, rows in enumerate([source] if layout == "one file" else [first, second]):
            write(rows, folder / f"{number}.parquet")
        source = folder
    with warnings.catch_warnings(action="ignore"):
        result = fi.analyze(source)
    assert "rows_merged" not in result.problems["kind"]
    expected = fi.analyze(second).segments["capacity_ah"].tail(59).to_list()
    assert result.segments["capacity_ah"].tail(59).to_list() == pytest.approx(expected)


def test_a_real_export_with_two_attempts_keeps_its_order(data):
    with warnings.catch_warnings(action="ignore"):
        result = fi.analyze(data / "cyclers" / "novonix" / "example_data.csv")
    assert "rows_merged" not in result.problems["kind"]


@pytest.mark.parametrize("name", ["calce_k2_lfp", "nasa_charge"])
def test_real_cycles_are_told_from_the_parts_of_one(name, data):
    records = pl.scan_parquet(data / "ageing" / f"{name}.parquet").head(12_000).collect()
    cycles = [restarted(rows) for rows in records.drop_nulls("time_s").partition_by("cycle")[:10]]
    for one, following in pairwise(cycles):
        assert not are_one_log(one, following)
        assert are_one_log(one.gather_every(3), one.gather_every(3, 1))


def test_cells_that_are_merged_together_keep_their_own_columns(folder):
    logs = {
        "a": LOG.with_columns(cell=pl.lit("a")),
        "b": LOG.drop("cycle").with_columns(cell=pl.lit("b")),
    }
    for cell, log in logs.items():
        write(log.head(400), folder / f"{cell}1.csv")
        write(log.slice(350), folder / f"{cell}2.csv")
    assert (
        fi.analyze(folder).segments["cycle"].to_list() == EXPECTED.segments["cycle"].to_list() * 2
    )


def test_two_logs_for_the_same_dates_are_not_mixed(folder):
    for number, rows in enumerate(cells_of(fleet(2, 6, 120)).values()):
        write(rows.with_columns(TIME + EPOCH, cell=pl.lit("a")), folder / f"{number}.csv")
    with pytest.warns(fi.FasticaWarning) as caught:
        result = fi.analyze(folder)
    assert "different records for the same dates" in str(caught[0].message)
    apart = fi.analyze(fleet(2, 6, 120)).segments
    assert result.segments["capacity_ah"].to_list() == pytest.approx(apart["capacity_ah"].to_list())


@pytest.mark.parametrize("cut", ["size", "overlap", "hash"])
def test_counters_that_each_file_counts_anew(cut, folder):
    # The current is logged 1 % too low, so only the counters give the right totals.
    steps = (CURRENT * TIME.diff() / 3600).fill_null(0) * (CURRENT.shift() == CURRENT)
    log = LOG.with_columns(
        CURRENT * 0.99,
        steps.clip(0).cum_sum().over("cycle").alias("Charge Capacity (Ah)"),
        (-steps).clip(0).cum_sum().over("cycle").alias("Discharge Capacity (Ah)"),
    ).rename({"time_s": "Time (s)"})
    parts = {
        "size": log.iter_slices(25),
        "overlap": (log.slice(start, 110) for start in range(0, len(log), 100)),
        "hash": (rows for _, rows in log.group_by(pl.col("Time (s)").hash(0) % 2)),
    }
    for number, rows in enumerate(parts[cut]):
        write(rows, folder / f"{number}.csv")
    found, expected = fi.analyze(folder).segments, fi.analyze(log).segments
    assert found["status"].equals(expected["status"])
    tolerance = 0.02 if cut == "hash" else 0.002
    np.testing.assert_allclose(found["total_capacity_ah"], expected["total_capacity_ah"], tolerance)


def test_a_charge_goes_on_in_a_file_with_other_columns(folder):
    write(LOG.head(150).with_columns(temperature_c=25.0), folder / "0.csv")
    write(LOG.slice(150), folder / "1.csv")
    result = fi.analyze(folder)
    assert result.curves.equals(EXPECTED.curves)
    assert result.segments["start_temperature_c"].to_list() == [25.0] * 3 + [None] * 9


def quarter_hours(log, folder):
    for (number,), rows in log.group_by(TIME // 900, maintain_order=True):
        write(rows, folder / "cell=a" / f"{number:.0f}.parquet")


def test_the_sign_is_decided_from_all_files(folder):
    log = fi.simulate.fleet(1, 2, samples=600, chemistry="lfp").records.drop("cell")
    quarter_hours(log.with_columns(-CURRENT), folder)
    alone = [fi.analyze(file).problems["kind"] for file in folder.glob("*/*")]
    assert 0 < sum("current_flipped" in kinds for kinds in alone) < len(alone) / 2
    assert_same_cells(fi.analyze(folder), fi.analyze(log.with_columns(cell=pl.lit("a"))))
    with pytest.warns(fi.FasticaWarning, match="read as discharge"):
        assert fi.read(folder)["current_a"].equals(log["current_a"])


def test_units_are_decided_from_all_files(folder):
    counter = (CURRENT.abs() * TIME.diff() / 3600).fill_null(0).cum_sum()
    log = LOG.select("cell", "cycle", "time_s", "voltage_v", Current=CURRENT * 1000, Ah=counter)
    # Two rows are too few to compare the current with the counter.
    for number, rows in enumerate([log.head(150), log.slice(150, 2), log.slice(152)]):
        write(rows, folder / f"{number}.csv")
    result = fi.analyze(folder)
    assert result.segments["capacity_ah"].to_list() == CAPACITIES
    assert "the current was read as mA, as in the other files" in "".join(
        result.problems["message"]
    )


def by_cell(records, rng):
    return list(cells_of(records).values())


def by_day(records, rng):
    day = TIME // rng.uniform(8_000, 30_000)
    return [rows for _, rows in records.group_by(day, maintain_order=True)]


def by_size(records, rng):
    rows = interleaved(records) if rng.random() < 0.5 else records
    return list(rows.iter_slices(int(rng.integers(len(rows) // 4, len(rows)))))


def with_overlap(records, rng):
    size, shared = len(records) // 3 + 1, int(rng.integers(1, 100))
    parts = [records.slice(max(0, k * size - shared), size + shared) for k in range(3)]
    return [rows for rows in parts if len(rows)] + parts[: rng.integers(2)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("FASTICA_FUZZ", "2400")) // 100))
def test_any_cut_gives_the_tables_of_the_sorted_frame_or_a_warning(seed, folder, out):
    pytest.importorskip("xlsxwriter")
    rng = np.random.default_rng(seed)
    records = fleet(3, 4, 120).with_columns((TIME + EPOCH * rng.integers(2)).round(3))
    records = records.drop("cycle") if rng.random() < 0.3 else records
    naming = rng.choice(["column", "column", "key", "folder", "nothing"])
    parts = [records] if naming == "column" else by_cell(records, rng)
    for cut in rng.choice([by_cell, by_day, by_size, with_overlap], rng.integers(1, 3), False):
        parts = [part for rows in parts for part in cut(rows, rng)]
    for number, rows in zip(rng.permutation(len(parts)), parts, strict=True):
        cell = rows["cell"][0]
        stem = {"key": f"cell={cell}/{number}", "folder": f"{cell}/{cell}_{number}"}.get(naming)
        extension = rng.choice(["csv", "parquet", "xlsx"], p=[0.45, 0.45, 0.1])
        write(
            rows if naming == "column" else rows.drop("cell"),
            folder / f"{stem or number}.{extension}",
        )
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = fi.analyze_archive(folder, out) if seed % 2 else fi.analyze(folder)
    expected = fi.analyze(records)
    if naming in ("nothing", "folder") and len(parts) == 3:  # a file for each cell
        assert not caught
        assert (
            found.segments.lazy()
            .collect()["capacity_ah"]
            .sort()
            .equals(expected.segments["capacity_ah"].sort())
        )
    elif naming == "nothing":
        assert any("--cell-from" in str(warning.message) for warning in caught)
    else:
        assert [str(warning.message) for warning in caught] == []
        assert_same_cells(found, expected, any_order=True)
