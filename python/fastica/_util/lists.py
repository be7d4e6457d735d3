"""Conversion between flat columns and list columns, and run-length encoding."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

# Some versions of polars warn unless told what to do with an empty list; older ones cannot be told.
_EXPLODE = (
    {"empty_as_null": True} if "empty_as_null" in signature(pl.Series.explode).parameters else {}
)
# From this many rows on, the quicker ways to find runs make up for their fixed cost.
_LONG_RUN = 1 << 16
# Below this many rows for each chunk or each run of a label, one copy beats many small views.
MIN_VIEW_ROWS = 512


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


def rows_after(
    column: pl.Series, test: Callable[[NDArray[Any], NDArray[Any]], NDArray[np.bool_]]
) -> NDArray[np.intp]:
    """Return the rows of some numbers for which ``test(row before, row)`` holds. Null is NaN."""
    if column.n_chunks() * MIN_VIEW_ROWS > len(column):
        column = column.rechunk()
    found, offset, last = [np.empty(0, np.intp)], 0, None
    for values in (chunk.to_numpy() for chunk in column.get_chunks() if len(chunk)):
        if last is not None and test(last, values[:1])[0]:
            found.append(np.array([offset]))
        found.append(np.flatnonzero(test(values[:-1], values[1:])) + (offset + 1))
        offset, last = offset + len(values), values[-1:]
    return np.concatenate(found)


def runs_of(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the value and the length of each run."""
    if len(column) >= _LONG_RUN and column.dtype in (pl.Int32, pl.Int64) and not column.has_nulls():
        starts = np.r_[0, rows_after(column, np.not_equal)]
        return column[starts], pl.Series(np.diff(starts, append=len(column)))
    first = column[:1]
    # Comparing with one value is twice as fast as finding runs, and the last row is a good hint.
    may_be_constant = len(column) > 0 and not column.has_nulls() and column[0] == column[-1]
    if may_be_constant and (column.flags["SORTED_ASC"] or (column == first).all()):
        return first, pl.Series([len(column)])
    runs = column.rle().struct.unnest()
    return runs["value"], runs["len"]


def runs_in(table: pl.DataFrame, name: str) -> tuple[pl.Series, pl.Series]:
    """Return the `runs_of` one column of a table.

    polars 2 keeps text from Parquet as numbers into a dictionary, until the column is taken out of
    its table. Comparing it there is 25 times as fast as finding its runs, if those are few.
    """
    values, lengths, start = [], list[int](), table.head(2).get_column(name)
    is_unsorted_text = start.dtype == pl.String and not start.flags["SORTED_ASC"]
    while is_unsorted_text and len(table) >= _LONG_RUN:
        values.append(value := table.head(1).get_column(name).item())
        first_other = table.select(pl.col(name).eq_missing(value).arg_min()).item()
        lengths.append(first_other or len(table))
        table = table.slice(lengths[-1])
        # The first run may be the end of a long one.
        if len(lengths) > 1 and lengths[-1] < _LONG_RUN:
            break
    others = runs_of(table.get_column(name))
    if not values:
        return others
    found = pl.Series(values, dtype=pl.String), pl.Series(lengths, dtype=others[1].dtype)
    return found[0].append(others[0]), found[1].append(others[1])
