"""Columns of cells and steps that would cut a charge into pieces."""

import numpy as np
import polars as pl
import pytest

from reading import LOG, MEASURED, kinds, opened

PLAIN = LOG.select(MEASURED)
ROW = pl.int_range(pl.len())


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
