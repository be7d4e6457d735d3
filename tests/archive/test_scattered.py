"""Rows in any order, over any files, give the tables of the sorted frame."""

import os
import shutil

import polars as pl
import pytest

import archiving as a
import fastica as fi
import scattering as s
from fastica._batch import blocks, cache, statistics
from fastica._batch.sources import list_sources
from fastica._batch.task import Task
from fastica.read import pipeline, sample


def dated(records):
    """As a vehicle logs: dates and no cycle numbers."""
    time = pl.from_epoch((1.7e12 + 1e3 * pl.col("time_s")).cast(pl.Int64), "ms")
    return records.select(
        pl.col("cell").alias("vin"), time.alias("timestamp"), "voltage_v", "current_a"
    )


@pytest.mark.parametrize("layout", s.LAYOUTS)
def test_each_layout(layout, folder, out, small_blocks):
    layout(a.fleet(), folder)
    shares = []
    results = fi.analyze_archive(folder, out, progress=lambda share, rows: shares.append(share))
    s.assert_same_cells(results, fi.analyze(a.fleet()))
    a.assert_same(fi.analyze(folder), results)
    assert shares[-1] == pytest.approx(1)
    assert not list(out.rglob("*.spill"))
    assert a.rows_read(folder, out)[1] == 0


@pytest.mark.parametrize("layout", [s.split_by_hash, s.shuffled_parts])
def test_with_dates_and_no_cycles(layout, folder):
    records = dated(a.fleet(2))
    layout(records, folder)
    s.assert_same_cells(fi.analyze(folder), fi.analyze(records))


def test_a_large_shuffled_file_is_not_sorted_whole(folder, out, small_blocks, monkeypatch):
    """Its blocks hold few rows of each cycle, and its current has the opposite sign."""
    monkeypatch.setattr(pipeline, "_MAX_DECODED_ROWS", 5000)
    monkeypatch.setattr(pipeline, "_SAMPLE_ROWS", 4000)
    records = a.fleet(6, 10)
    s.one_shuffled_file(records.with_columns(-pl.col("current_a")), folder)
    plans, batches_of = [], blocks.batches_of
    monkeypatch.setattr(blocks, "batches_of", lambda q: plans.append(q.explain()) or batches_of(q))
    results = fi.analyze_archive(folder, out, current_sign="discharge")
    s.assert_same_cells(results, fi.analyze(records))
    assert plans
    assert not any("SORT" in plan for plan in plans)


@pytest.mark.filterwarnings("ignore:.*positive current")
@pytest.mark.parametrize("decoded_rows", [0, 10**6], ids=["streamed", "decoded at once"])
def test_the_sign_of_a_long_shuffled_file_is_found(decoded_rows, folder, monkeypatch):
    """Its first rows have about one row of each cycle, so a period is checked instead."""
    monkeypatch.setattr(pipeline, "_MAX_DECODED_ROWS", decoded_rows)
    monkeypatch.setattr(pipeline, "_MAX_SORTED_ROWS", 1000)
    monkeypatch.setattr(pipeline, "_SAMPLE_ROWS", 400)
    monkeypatch.setattr(sample, "_WINDOW_ROWS", 2000)
    records = a.fleet(2, 60)
    s.one_shuffled_file(records.with_columns(-pl.col("current_a"), channel=1), folder)
    s.assert_same_cells(fi.analyze(folder), fi.analyze(records))


def test_a_counter_that_restarts_in_each_part(folder):
    records = a.fleet(2)
    step = (pl.col("current_a") * pl.col("time_s").diff().fill_null(0) / 3600).abs()
    counter = step.cum_sum().over("cell", "cycle", pl.col("current_a") > 0)
    s.split_by_hash(records.with_columns(counter.alias("Capacity (Ah)")), folder, 4)
    found, expected = fi.analyze(folder).segments, fi.analyze(records).segments
    assert found["status"].equals(expected["status"])
    for name in ("capacity_ah", "total_capacity_ah"):
        assert found[name].to_numpy() == pytest.approx(expected[name].to_numpy(), rel=0.01)


def test_one_cell_larger_than_a_partition(folder, out, small_blocks):
    records = a.fleet(1, 20)
    s.split_by_hash(records, folder, 3)
    s.assert_same_cells(fi.analyze_archive(folder, out), fi.analyze(records))


def test_sorted_files_are_read_once_and_never_spilled(folder, out, small_blocks, monkeypatch):
    monkeypatch.delattr("fastica._batch.cache.Cache.add")
    a.daily_files_of_all_cells(a.fleet(), folder)
    assert a.rows_read(folder, out)[1] == len(a.fleet())


def test_scattered_rows_are_decoded_once(folder, out, small_blocks, monkeypatch):
    """The statistics show the overlap, so not even the first file is analysed in vain."""
    monkeypatch.setattr(statistics, "MIN_BYTES", 0)
    s.split_by_hash(a.fleet(), folder, 4)
    results, rows = a.rows_read(folder, out)
    assert rows == len(a.fleet())
    s.assert_same_cells(results, fi.analyze(a.fleet()))


@pytest.mark.parametrize("change", [lambda records: records, dated], ids=["cycles", "dates"])
def test_the_statistics_tell_scattered_files_from_sorted_ones(change, tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "MIN_BYTES", 0)
    records = change(a.fleet()).rename({"vin": "cell"}, strict=False)
    scattered = [s.split_by_hash, s.shuffled_parts, s.repeated_messages]
    for layout in a.LAYOUTS + scattered:
        layout(records, folder := tmp_path / layout.__name__)
        assert statistics.look_scattered(list_sources(folder, None), None) == (layout in scattered)


def test_a_merge_that_stops_keeps_its_finished_cells_and_its_spill(
    folder, out, small_blocks, monkeypatch
):
    monkeypatch.setattr(statistics, "MIN_BYTES", 0)
    monkeypatch.setattr(cache, "MEMORY_BYTES", 0)
    records = a.fleet(8)
    s.split_by_hash(records, folder, 3)
    shares = []

    def stop(share, rows):
        shares.append(share)
        if 1 in shares and 0.7 < share < 1:  # in the stage after the survey
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fi.analyze_archive(folder, out, progress=stop)
    shutil.copytree(out, restarted := out.with_name("after a power cut"))
    for file in restarted.rglob("*.spill"):
        file.write_bytes(bytes(file.stat().st_size))
        os.utime(file, (0, 0))

    expected, started, start = fi.analyze(records), [], Task.start
    monkeypatch.setattr(Task, "start", lambda *cell: started.append(cell) or start(*cell))
    results, rows = a.rows_read(folder, out)
    assert rows == 0
    assert 0 < len(started) <= 4
    s.assert_same_cells(results, expected)
    assert not list(out.rglob("*.spill"))
    s.assert_same_cells(fi.analyze_archive(folder, restarted), expected)


def test_a_frame_resumes_by_its_content(out, small_blocks):
    records = a.fleet(2).cast({"cell": pl.Categorical})
    renamed = records.with_columns(("x" + pl.col("cell").cast(pl.String)).cast(pl.Categorical))
    for frame, is_new in ((records, True), (records.lazy(), False), (renamed.lazy(), True)):
        results, rows = a.rows_read(frame, out)
        a.assert_same(results, fi.analyze(frame))
        assert rows == len(records) * is_new
    assert fi.open_results(out).run["inputs"] == [{"path": "frame", "bytes": None, "rows": 3600}]
    assert not list(out.rglob("*.frame"))


def test_a_query_that_fails_or_has_no_rows_is_an_error(out):
    records = a.fleet(1).lazy()
    with pytest.raises(fi.InputError, match=r"^frame: .*conversion"):
        fi.analyze_archive(records.with_columns(x=pl.col("cell").cast(pl.Int8)), out)
    with pytest.raises(fi.InputError, match="no rows"):
        fi.analyze_archive(records.filter(cycle=-1), out)
