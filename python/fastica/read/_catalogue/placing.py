"""Applying the catalogue to records: their cycles and time in one log, and keys to sort them by."""

from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl

from fastica.read import names as n
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.overlap import FIRST_DATE_S, Log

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


def positions(columns: Container[str]) -> tuple[pl.Expr, pl.Expr]:
    """Return the two halves of each row's position; see `Row`. A gap is filled from before it."""
    major, minor = pl.lit(0, pl.Int64), pl.lit(0.0)
    if n.TIME in columns:
        minor = pl.col(n.TIME).fill_nan(None).forward_fill().backward_fill()
        if n.CYCLE in columns:
            cycle = pl.col(n.CYCLE).cast(pl.Int64).forward_fill().fill_null(0)
            major = pl.when(minor < FIRST_DATE_S).then(cycle).otherwise(major)
    return major, minor


def with_sort_keys(records: Frame, extents: Sequence[Extent | None], spread: Spread) -> Frame:
    """Add `SORT_KEYS` to the `shifted` records of a source.

    Rows that overlap are ordered by their position. All others keep the order of their source.
    """
    major, minor = positions(records.collect_schema())
    if not all(extent is None or extent.is_merged for extent in extents):
        is_merged = spread(_of_each(extents, "is_merged", pl.Boolean))
        major = pl.when(is_merged).then(major).otherwise(pl.lit(0, pl.Int64))
        minor = pl.when(is_merged).then(minor).otherwise(pl.int_range(pl.len()).cast(pl.Float64))
    keys = spread(_of_each(extents, "group", pl.UInt32)), major, minor
    return records.with_columns(key.alias(name) for key, name in zip(keys, SORT_KEYS, strict=True))


def _of_each(extents: Sequence[Extent | None], field: str, dtype: Any) -> pl.Series:
    values = pl.Series([getattr(extent, field, None) for extent in extents], dtype=dtype)
    return values.fill_null(strategy="zero")


def without_counter_jumps(
    records: pl.DataFrame, runs: Iterable[tuple[int, int, Extent, bool]]
) -> pl.DataFrame:
    """Blank the counters where rows meet those of another file, which counted from another zero.

    The analysis then takes the charge of those rows from the current. Each run is its first row,
    its length, its extent, and whether it is the first run of that extent.
    """
    counters = [name for name in (n.CAPACITY, n.ENERGY) if name in records.columns]
    if not (counters and n.TIME in records.columns and n.CURRENT in records.columns):
        return records
    is_blank = np.zeros(len(records), dtype=np.bool_)
    for start, length, extent, is_first in runs:
        if not extent.first.is_counter_zero:
            continue
        is_blank[start] |= is_first
        if extent.covered is not None:
            log, (major, time) = Log.of(records.slice(start, length)), extent.covered
            is_covered = (log.major < major) | (log.major == major) & (log.time <= time)
            is_covered[1:] |= is_covered[:-1].copy()
            is_blank[start : start + length] |= is_covered
    if not is_blank.any():
        return records
    return records.with_columns(
        pl.when(~pl.Series(is_blank)).then(pl.col(name)) for name in counters
    )
