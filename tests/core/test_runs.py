"""Runs of equal values, in columns of many chunks."""

from itertools import groupby

import numpy as np
import polars as pl
import pytest

from fastica._util.lists import rows_after, runs_in

LENGTHS = [[200_000], [5, 70_000, 70_000, 3], [70_000, 2, 1, 70_000], [1, 1, 1], [65_536, 65_536]]


@pytest.mark.parametrize("labels", [[7, 3, 7, 1], ["a", "a long name of a cell", None, "a"]])
@pytest.mark.parametrize("lengths", LENGTHS)
def test_runs_are_those_that_python_finds(labels, lengths, tmp_path):
    values = [label for label, length in zip(labels, lengths, strict=False) for _ in range(length)]
    pl.DataFrame({"cell": values}).write_parquet(tmp_path / "a.parquet", row_group_size=1 << 15)
    found, counts = runs_in(pl.read_parquet(tmp_path / "a.parquet"), "cell")
    expected = [(label, len(list(run))) for label, run in groupby(values)]
    assert list(zip(found, counts, strict=True)) == expected


@pytest.mark.parametrize("chunk", [1, 600, 5000])
def test_neighbours_are_compared_across_chunks(chunk):
    values = np.random.default_rng(0).integers(0, 3, 1800)
    column = pl.concat(pl.DataFrame({"a": values}).iter_slices(chunk), rechunk=False)["a"]
    expected = np.flatnonzero(np.diff(values) > 0) + 1
    np.testing.assert_array_equal(rows_after(column, np.less), expected)
