"""A second run reads only the cells that a change touches, and equals a fresh analysis."""

import polars as pl
import pytest

import archiving as a
import fastica as fi

ROWS_OF_A_CELL = 1800


def updated(folder, out):
    results, rows = a.rows_read(folder, out)
    expected = fi.analyze(folder)
    a.assert_same(results, expected)
    a.assert_plain_parquet(out, expected)
    return rows


def parts(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("*/part-*")}


@pytest.mark.parametrize("layout", a.LAYOUTS)
def test_nothing_changed(layout, folder, out, small_blocks):
    layout(a.fleet(), folder)
    fi.analyze_archive(folder, out)
    before = parts(out)
    assert updated(folder, out) == 0
    assert parts(out) == before


def test_cells_are_added_changed_and_removed(folder, out, small_blocks):
    cells = a.cells_of(a.fleet(5))
    for cell in ("cell_001", "cell_002", "cell_003"):
        a.file_per_cell(cells[cell], folder)
    assert updated(folder, out) == 3 * ROWS_OF_A_CELL

    before = parts(out)
    a.file_per_cell(cells["cell_004"], folder)
    assert updated(folder, out) == ROWS_OF_A_CELL
    assert before.items() <= parts(out).items()

    a.file_per_cell(cells["cell_000"], folder)
    assert updated(folder, out) == ROWS_OF_A_CELL
    a.file_per_cell(cells["cell_002"].head(1000), folder)
    assert updated(folder, out) == 1000
    (folder / "cell_001.parquet").unlink()
    assert updated(folder, out) == 0


def test_a_new_day_completes_the_charge_that_midnight_cut(folder, out):
    a.hive_by_day(a.fleet(), folder)
    last_day = folder / "day=2" / "cell=cell_001" / "0.parquet"
    rows = pl.read_parquet(last_day, hive_partitioning=False)
    last_day.unlink()
    updated(folder, out)
    a.write(rows, last_day)
    assert updated(folder, out) <= ROWS_OF_A_CELL + len(rows)
    a.assert_same(fi.open_results(out), fi.analyze(a.fleet()))


def test_a_file_that_is_mended(folder, out):
    a.file_per_cell(a.fleet(), folder)
    (folder / "cell_001.parquet").write_bytes(b"PAR1 and no more")
    updated(folder, out)
    results = fi.open_results(out)
    (file,) = results.problems.filter(kind="unreadable").collect()["file"]
    assert file == str(folder / "cell_001.parquet")
    assert results.run["counts"]["unreadable_files"] == 1
    a.file_per_cell(a.cells_of(a.fleet())["cell_001"], folder)
    assert updated(folder, out) == ROWS_OF_A_CELL


def test_a_file_that_breaks_halfway_gives_none_of_its_rows(folder, out, monkeypatch):
    from fastica._batch import blocks

    records = a.fleet(2, 3)
    a.write(records.head(1500), folder / "1.parquet")
    a.write(records.slice(1500), folder / "2.parquet")
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 100)
    decoded = blocks._decode

    def breaking(reading, source, columns):
        for frame in decoded(reading, source, columns):
            if source.name == str(folder / "2.parquet"):
                yield frame.head(200)
                raise pl.exceptions.ComputeError("a damaged page")
            yield frame

    monkeypatch.setattr(blocks, "_decode", breaking)
    results = fi.analyze_archive(folder, out)
    assert results.curves.collect().equals(fi.analyze(records.head(1500)).curves)
    assert "a damaged page" in results.problems.collect()["message"][0]


def test_the_working_directory_does_not_matter(folder, out, monkeypatch):
    a.file_per_cell(a.fleet(), folder)
    fi.analyze_archive(folder, out)
    monkeypatch.chdir(folder)
    assert updated(".", out) == 0


def test_results_inside_the_archive_are_not_taken_for_records(folder):
    a.file_per_cell(a.fleet(), folder)
    fi.analyze_archive(folder, folder / "results")
    assert updated(folder, folder / "results") == 0
