"""Conversion between flat columns and list columns, and run-length encoding."""

from inspect import signature

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

# Some versions of polars warn unless told what to do with an empty list; older ones cannot be told.
_EXPLODE = (
    {"empty_as_null": True} if "empty_as_null" in signature(pl.Series.explode).parameters else {}
)


def split(flat: pl.DataFrame, lengths: ArrayLike) -> pl.DataFrame:
    """Cut each column into lists of these lengths, with a null for a length of zero."""
    lengths = np.asarray(lengths, dtype=np.int64)
    # polars builds a list column from offsets only through pyarrow; a sorted grouping is as fast.
    group = pl.Series("group", np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths))
    grouped = flat.with_columns(group.set_sorted()).group_by("group", maintain_order=True)
    lists = grouped.agg(pl.all()).drop("group")
    if len(lists) == len(lengths):
        return lists
    rows = pl.Series(np.cumsum(lengths > 0) - 1).scatter(np.flatnonzero(lengths == 0), None)
    return pl.DataFrame([column.gather(rows) for column in lists])


def flatten(lists: pl.Series) -> pl.Series:
    """Join lists, none of them empty or null, end to end."""
    return lists.explode(**_EXPLODE)


def explode(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Give each item of these list columns, none of them empty, a row of its own."""
    return table.explode(columns, **_EXPLODE)


def runs_of(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the value and the length of each run."""
    first = column[:1]
    # Comparing with one value is twice as fast as finding runs, and the last row is a good hint.
    may_be_constant = len(column) > 0 and not column.has_nulls() and column[0] == column[-1]
    if may_be_constant and (column.flags["SORTED_ASC"] or (column == first).all()):
        return first, pl.Series([len(column)])
    runs = column.rle().struct.unnest()
    return runs["value"], runs["len"]
