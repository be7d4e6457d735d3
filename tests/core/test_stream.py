"""The tables depend on each cell's rows alone, not on how those reach the engine."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import fastica as fi
from archiving import assert_same, fleet

RECORDS = fleet(3, 4, 400)
EXPECTED = fi.analyze(RECORDS)


def in_random_chunks(column, rng):
    cuts = [0, *np.sort(rng.integers(0, len(column), rng.integers(0, 12))), len(column)]
    return pl.concat([column[start:stop] for start, stop in pairwise(cuts)], rechunk=False)


def taking_turns(records, rng):
    """Mix the cells in stretches of random length, with the first row of each in its place."""
    row = pl.int_range(pl.len()).over("cell")
    stretch = rng.choice([1, 37, 900])
    return records.sort(row // stretch, maintain_order=True)


@pytest.mark.parametrize("seed", range(12))
def test_any_chunks_turns_types_and_blank_cycles(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    is_new = pl.col("cycle").diff().over("cell").ne_missing(0)
    is_logged = is_new | pl.Series(rng.random(len(RECORDS)) < rng.choice([0, 0.5, 1]))
    records = RECORDS.with_columns(
        pl.when(is_logged).then("cycle").cast([pl.UInt8, pl.Int32, pl.Int64][seed % 3]),
        pl.col("cell").cast([pl.String, pl.Categorical][seed % 2]),
    )
    records = taking_turns(records, rng) if seed % 4 else records
    records = pl.DataFrame([in_random_chunks(column, rng) for column in records])
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", int(rng.integers(500, 12_000)))
    assert_same(fi.analyze(records, threads=1 + seed % 3), EXPECTED)


@pytest.mark.parametrize("block_rows", [60, 61, 62, 10_000])
@pytest.mark.parametrize("stray", [-1, 1, 7])
def test_a_stray_cycle_number_splits_no_charge(stray, block_rows, monkeypatch):
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", block_rows)
    is_stray = pl.int_range(pl.len()) == 60
    result = fi.analyze(
        RECORDS.with_columns(cycle=pl.when(is_stray).then(stray).otherwise("cycle"))
    )
    assert result.curves.equals(EXPECTED.curves)
    assert result.problems.filter(kind="stray_cycle")["segment"].to_list() == [0]


def test_a_segment_that_is_too_long_for_one_window_says_so():
    share = np.linspace(0, 1, 9_000_000)
    records = pl.DataFrame({"voltage_v": 3 + share, "capacity_ah": 2 * share})
    result = fi.analyze(records)
    assert result.segments["status"].to_list() == ["doubtful"] * 2
    assert result.problems["kind"].to_list() == ["too_long"] * 2
    assert result.segments["capacity_ah"].sum() == pytest.approx(2, rel=1e-5)


def test_a_life_that_goes_back_is_noted():
    one = RECORDS.filter(cell="cell_000").drop_nulls()
    with pytest.warns(fi.FasticaWarning, match="cycle number goes back once.*--column cell"):
        restarts = fi.analyze(one.with_columns(pl.col("cycle") % 2)).problems
    assert restarts.select("kind", "cycle").rows() == [("cycle_restart", 0)]
    # The clock is set back, so that sorting would mix two cycles.
    set_back = pl.when(pl.col("cycle") >= 2).then(20_000.0).otherwise(0.0)
    with pytest.warns(fi.FasticaWarning, match="date goes back"):
        problems = fi.analyze(one.with_columns(pl.col("time_s") + 1.7e9 - set_back)).problems
    assert problems.select("kind", "cycle").rows() == [("earlier_date", 2)]


def test_cycles_with_dates_are_put_in_order():
    dated = RECORDS.filter(cell="cell_000").drop_nulls().with_columns(pl.col("time_s") + 1.7e9)
    cycles = dated.partition_by("cycle")
    swapped = fi.analyze(pl.concat([cycles[k] for k in (2, 3, 0, 1)]))
    assert swapped.problems["kind"].to_list() == ["rows_merged"]
    assert swapped.segments.equals(fi.analyze(dated).segments)
