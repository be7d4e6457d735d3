"""Applying the catalogue to records: their cycles and time in one log, and keys to sort them by."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import polars as pl

from fastica.read import names as n
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.overlap import FIRST_DATE_S

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
# Turns a value for each extent into a value for each row.
Spread = Callable[[pl.Series], pl.Expr]

# What was added to each row's cycle, so that its own number can be reported too.
CYCLE_OFFSET = "fastica:cycle_offset"
SORT_KEYS = ("fastica:group", "fastica:major", "fastica:minor")


def shifted(
    records: Frame, extents: Sequence[Extent | None], spread: Spread, *, renumbers: bool
) -> Frame:
    """Add each extent's offsets. If the dataset ``renumbers`` cycles, add `CYCLE_OFFSET` too."""
    seconds = _of_each(extents, "time_offset", pl.Float64)
    if (seconds != 0).any():
        records = records.with_columns(pl.col(n.TIME) + spread(seconds))
    if renumbers and n.CYCLE in records.collect_schema():
        offsets = spread(_of_each(extents, "cycle_offset", pl.Int64))
        records = records.with_columns(
            pl.col(n.CYCLE).cast(pl.Int64) + offsets, offsets.cast(pl.Float64).alias(CYCLE_OFFSET)
        )
    return records


def with_sort_keys(
    records: Frame, extents: Sequence[Extent | None], spread: Spread, block: int
) -> Frame:
    """Add `SORT_KEYS` to the `shifted` records of a block.

    Rows that overlap are ordered by their position. All others keep the order of their source.
    """
    schema = records.collect_schema()
    major, minor = pl.lit(0, pl.Int64), pl.lit(0.0)
    if n.TIME in schema:
        minor = pl.col(n.TIME).fill_nan(None).forward_fill().backward_fill()
        if n.CYCLE in schema:
            cycle = pl.col(n.CYCLE).cast(pl.Int64).forward_fill().fill_null(0)
            major = pl.when(minor < FIRST_DATE_S).then(cycle).otherwise(major)
    if not all(extent is None or extent.is_merged for extent in extents):
        is_merged = spread(_of_each(extents, "is_merged", pl.Boolean))
        major = pl.when(is_merged).then(major).otherwise(pl.lit(block, pl.Int64))
        minor = pl.when(is_merged).then(minor).otherwise(pl.int_range(pl.len()).cast(pl.Float64))
    keys = spread(_of_each(extents, "group", pl.UInt32)), major, minor
    return records.with_columns(key.alias(name) for key, name in zip(keys, SORT_KEYS, strict=True))


def _of_each(extents: Sequence[Extent | None], field: str, dtype: Any) -> pl.Series:
    return pl.Series([getattr(extent, field, None) for extent in extents], dtype=dtype).fill_null(
        strategy="zero"
    )
