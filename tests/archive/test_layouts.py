"""However the records are laid out and batched, the tables are those of the one frame."""

import polars as pl
import pytest

import fastica as fi
from archiving import (
    LAYOUTS,
    assert_plain_parquet,
    assert_same,
    daily_files_of_all_cells,
    file_per_cell,
    fleet,
    hive_by_day,
    one_file,
    one_file_by_time,
    rows_read,
)
from fastica._batch.task import Task

EXPECTED = fi.analyze(fleet())


def test_the_reference_is_right():
    truth = fi.simulate.fleet(4, 6, samples=300).truth
    found = EXPECTED.segments.join(truth, on=["cell", "cycle"])
    assert EXPECTED.segments["segment"].to_list() == list(range(48))
    assert (
        found.select((pl.col("capacity_ah") / pl.col("capacity_ah_right") - 1).abs().max()).item()
        < 0.02
    )
    assert EXPECTED.problems["segment"].count() >= 4


@pytest.mark.parametrize("limits", [None, "small_blocks", "little_memory"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_tables(layout, limits, request, folder, out):
    if limits:
        request.getfixturevalue(limits)
    layout(fleet(), folder)
    assert_same(fi.analyze(folder, threads=1), EXPECTED)
    assert_same(fi.analyze_archive(folder, out, threads=3), EXPECTED)
    assert_plain_parquet(out, EXPECTED)


@pytest.mark.parametrize("layout", [one_file, one_file_by_time, daily_files_of_all_cells])
@pytest.mark.parametrize(
    "change",
    [
        pl.exclude("cycle"),
        [pl.exclude("cycle"), pl.when(pl.col("voltage_v") < 3.6).then("cycle")],
        [pl.exclude("cell"), pl.col("cell").str.tail(1).cast(pl.UInt8)],
        [pl.exclude("cell"), pl.col("cell").cast(pl.Categorical)],
    ],
    ids=["no cycle", "null cycles", "numbered cells", "categorical cells"],
)
def test_other_columns(layout, change, folder, out, little_memory):
    records = fleet().select(change)
    layout(records, folder)
    assert_same(fi.analyze_archive(folder, out), fi.analyze(records))


def test_temperatures_and_packs(folder, out, small_blocks):
    records = fleet(2).with_columns(
        temperature_c=25 + pl.col("voltage_v"), v1="voltage_v", v2=pl.col("voltage_v") + 0.01
    )
    one_file(records, folder)
    options = {"thermal": True, "pack": fi.Pack("v?")}
    results = fi.analyze_archive(folder, out, **options)
    assert_same(results, fi.analyze(records, **options))
    assert results.curves.collect_schema().names()[-2:] == ["dtdv", "dtdt"]
    cells = results.segments.collect()["cell"].unique(maintain_order=True).to_list()
    assert cells == ["cell_000/v1", "cell_000/v2", "cell_001/v1", "cell_001/v2"]


@pytest.mark.parametrize("layout", [one_file, file_per_cell, hive_by_day])
def test_cells_that_come_in_turn_are_read_once_and_written_once(
    layout, folder, out, little_memory, monkeypatch
):
    monkeypatch.delattr("fastica.archive.publish.assemble")
    layout(fleet(), folder)
    assert rows_read(folder, out)[1] == len(fleet())


def test_memory_is_bounded_however_many_cells_take_turns(folder, out, little_memory, monkeypatch):
    held = []
    add = Task.add

    def watched(task, *rows):
        held.append(task.waiting_rows())
        add(task, *rows)

    records = fleet(12, 2)
    expected = fi.analyze(records)
    one_file_by_time(records, folder)
    monkeypatch.setattr(Task, "add", watched)
    assert_same(fi.analyze_archive(folder, out), expected)
    assert 0 < max(held) <= 900


def test_cells_without_a_segment_keep_their_problems_in_order(folder, out, small_blocks):
    is_kept = pl.col("cell").is_in(["cell_002"]) | (pl.int_range(pl.len()).over("cell") < 3)
    records = fleet().filter(is_kept)
    file_per_cell(records, folder)
    expected = fi.analyze(records)
    assert expected.problems["cell"].n_unique() == 4
    assert_same(fi.analyze_archive(folder, out), expected)
    assert_plain_parquet(out, expected)


def test_a_lazy_frame_is_streamed(small_blocks):
    assert_same(fi.analyze(fleet().lazy()), EXPECTED)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (fleet().clear(), "frame: the table has no rows"),
        (fleet().drop("voltage_v"), "frame: no voltage column"),
        (fleet().drop("current_a"), "frame: no current column"),
        (42, "expected a path"),
    ],
)
def test_unusable_records_are_one_clear_error(records, message):
    with pytest.raises(fi.InputError, match=message):
        fi.analyze(records)


def test_a_log_without_cycles_that_is_longer_than_the_engines_window(monkeypatch):
    records = fi.simulate.fleet(1, 20, samples=30_000).records.drop("cycle")
    whole = fi.analyze(records)
    assert whole.segments["cycle"].to_list() == [k // 2 for k in range(40)]
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", 70_001)
    assert_same(fi.analyze(records), whole)


def test_an_error_late_in_a_stream_is_not_taken_for_its_end():
    def fail_late(voltage):
        if voltage.max() > 100:
            raise OSError("the disk is gone")
        return voltage

    early = fi.simulate.fleet(1, 50, samples=3000).records
    late = early.with_columns(voltage_v=1000.0).lazy()
    failing = pl.col("voltage_v").map_batches(fail_late, pl.Float64, is_elementwise=True)
    with pytest.raises(fi.InputError, match="the disk is gone"):
        fi.analyze(pl.concat([early.lazy(), late.with_columns(failing)]))
