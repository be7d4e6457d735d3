"""Columns of cells, cycles and steps that would cut a charge into pieces."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from reading import LOG, MEASURED, assert_same, kinds, opened

PLAIN = LOG.select(MEASURED)
ROW = pl.int_range(pl.len())


@pytest.mark.parametrize("stray", [0, 2, 7])
@pytest.mark.parametrize("columns", [MEASURED, ("voltage_v", "capacity_ah")])
def test_stray_cycle_number_splits_no_charge(stray, columns):
    clean = LOG.select("cycle", *columns)
    result = fi.analyze(clean.with_columns(cycle=pl.when(ROW == 60).then(stray).otherwise("cycle")))
    assert result.segments.equals(fi.analyze(clean).segments)
    assert "stray_cycle" in result.problems["kind"]


def test_lone_row_of_another_cell_keeps_its_cycle():
    other = PLAIN[60].with_columns(cell=pl.lit("b"), cycle=7)
    rows = PLAIN.with_columns(cell=pl.lit("a"), cycle=1)
    log = pl.concat([rows[:60], other, rows[60:]])
    assert_same(opened(log), "cycle", log=log)


@pytest.mark.parametrize(
    "column",
    [
        {"Battery (%)": (pl.col("capacity_ah") / 1.5 * 100).round().cast(int)},
        {"VIN": np.random.default_rng(0).integers(4990, 5010, len(LOG))},
        {"Cell": (pl.col("voltage_v") * 1000).cast(int)},
        {"Serial Number": ROW},
    ],
)
def test_measurement_under_the_name_of_a_cell(save, column):
    source = LOG.select(*MEASURED, **column)
    for reading in (opened(source), opened(save(source.write_csv()))):
        assert kinds(reading) == {"column_ignored"}
        assert reading.records.collect_schema().names() == source.columns
    assert "cell" in opened(source, columns={"cell": source.columns[-1]}).columns


def test_numbered_cells_in_blocks_or_polled_in_turn():
    cells = pl.concat(PLAIN.with_columns(pl.col("time_s") + k, Battery=k) for k in range(5))
    for log in (cells, cells.sort("time_s")):
        assert opened(log).columns["cell"] == "Battery"


def test_numbers_of_the_rows_are_no_steps():
    assert "step" not in opened(PLAIN.with_columns(Line=ROW)).columns
