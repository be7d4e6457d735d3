"""The merge of scattered rows, against one sort of the whole table."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastica._batch import merge
from fastica._util.remote import Remote

KEYS = ["cell", *merge.SORT_KEYS]


def scattered(rows_per_cell, seed):
    """Rows with many equal keys, some repeated messages, and a few missing times."""
    rng = np.random.default_rng(seed)
    cell = rng.permutation(np.repeat(np.arange(len(rows_per_cell)), rows_per_cell))
    count = len(cell)
    time = rng.integers(0, count // 4, count).astype(float)
    time[rng.random(count) < 0.002] = np.nan
    group, major = (rng.integers(0, rng.choice([1, 3]), count) for _ in range(2))
    keys = cell.astype(np.uint32), group.astype(np.uint32), major, time
    values = {
        "voltage_v": rng.integers(3, 5, count) * 1.0,
        "current_a": 1.0,
        "time_s": time,
        "row": range(count),
    }
    return pl.DataFrame(dict(zip(KEYS, keys, strict=True)) | values)


def expected(rows):
    rows = rows.sort(KEYS, maintain_order=True)
    return rows.unique([*KEYS, "voltage_v"], keep="first", maintain_order=True).drop(
        merge.SORT_KEYS
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows_per_cell", [[200, 300], [40] * 60, [300, 0, 4000, 250, 250]])
def test_equals_one_sort_and_holds_few_rows(rows_per_cell, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(merge, "PARTITION_ROWS", 500)
    rows = scattered(rows_per_cell, seed)
    batches = list(merge.in_time_order(rows.iter_slices(170), rows_per_cell, spill=tmp_path))
    assert_frame_equal(pl.concat(batches), expected(rows))
    assert max(map(len, batches)) <= 1000


def test_through_an_object_store_with_a_column_that_some_files_lack(s3, monkeypatch):
    monkeypatch.setattr(merge, "PARTITION_ROWS", 500)
    rows = scattered([400, 400], 0)
    frames = [rows[:600], rows[600:].with_columns(temperature_c=20.0)]
    batches = merge.in_time_order(frames, [400, 400], spill=Remote(s3.url, s3.options) / "spill")
    assert_frame_equal(pl.concat(batches), expected(pl.concat(frames, how="diagonal")))
