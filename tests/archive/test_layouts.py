"""However the records are laid out and batched, the tables are those of the one frame."""

import polars as pl
import pytest

import fastica as fi
from archiving import LAYOUTS, assert_plain_parquet, assert_same, fleet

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


@pytest.mark.parametrize("limits", [None, "small_pieces", "little_memory"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_tables(layout, limits, request, folder, out):
    if limits:
        request.getfixturevalue(limits)
    layout(fleet(), folder)
    assert_same(fi.analyze(folder, threads=1), EXPECTED)
    assert_same(fi.analyze_archive(folder, out, threads=3), EXPECTED)
    assert_plain_parquet(out, EXPECTED)
