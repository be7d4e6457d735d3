"""The merge of scattered rows, against one sort of the whole table."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastica._batch import merge
from fastica._batch.cache import Cache
from fastica._util.remote import Remote


def scattered(count, seed):
    """Rows with many equal times and some repeated messages. The clock may restart each cycle."""
    rng = np.random.default_rng(seed)
    time = rng.integers(-5, count // 4, count) * [1.0, 1e-9, 1.0][seed]
    time[0] = [0, 1e6, 0][seed]
    return pl.DataFrame(
        {
            "cycle": rng.integers(0, 3, count) if seed == 2 else np.zeros(count, np.int64),
            "time_s": time,
            "voltage_v": rng.integers(3, 5, count) * 1.0,
            "current_a": 1.0,
            "temperature_c": np.arange(count) * 1.0,
        }
    )


def expected(rows):
    rows = rows.sort("cycle", "time_s", maintain_order=True)
    return rows.unique(["cycle", "time_s", "voltage_v"], keep="first", maintain_order=True)


def merged(frames, cache):
    ranges = merge.in_ranges_of_time(frames, sum(map(len, frames)), cache)
    return list(map(merge.in_time_order, ranges))


@pytest.mark.parametrize("seed", range(3))
def test_equals_one_sort_and_holds_few_rows(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(merge, "PARTITION_ROWS", 500)
    rows = scattered(4000, seed)
    assert_frame_equal(merge.in_time_order(rows), expected(rows))
    batches = merged(list(rows.iter_slices(500)), Cache(tmp_path, is_shared=True))
    assert_frame_equal(pl.concat(batches), expected(rows))
    assert max(map(len, batches)) <= 1000


def test_a_row_without_a_time_stays_after_the_row_before_it():
    rows = pl.DataFrame({"time_s": [5.0, None, 1.0, 9.0], "voltage_v": [2.0, 3.0, 1.0, 4.0]})
    assert merge.in_time_order(rows)["voltage_v"].to_list() == [1, 2, 3, 4]


def test_through_an_object_store_with_a_column_that_some_files_lack(s3, monkeypatch):
    monkeypatch.setattr(merge, "PARTITION_ROWS", 500)
    rows = scattered(800, 0)
    frames = [rows[:400], rows[400:].with_columns(soc_percent=20.0)]
    batches = merged(frames, Cache(Remote(s3.url, s3.options) / "spill", is_shared=True))
    assert_frame_equal(
        pl.concat(batches, how="diagonal"), expected(pl.concat(frames, how="diagonal"))
    )
