"""Choosing the cells and the rows to show."""

from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.plot._style import literal

# All the charge that passed, with that at constant voltage.
TOTAL_AH = pl.col("capacity_ah") + pl.col("cv_capacity_ah")
CURRENT_VARIES = pl.col("correction") != "none"
_MOST_LISTED = 1_000_000


def listed(option: str, asked: Any) -> list[Any]:
    """Return the values of an option that takes one or several."""
    if isinstance(asked, str) or not np.iterable(asked):
        return [asked]
    values = list(islice(asked, _MOST_LISTED + 1))
    if len(values) > _MOST_LISTED:
        raise InputError(f"{option} lists over {_MOST_LISTED:,} values; leave it out to have all")
    return values


def cells_among(asked: Any, known: pl.Series) -> list[str]:
    """Return the one or several cells that were asked for; for None, all that are known."""
    if known.is_empty():
        raise InputError("there is nothing to draw: these results hold no cell")
    if asked is None:
        return known.to_list()
    names = list(dict.fromkeys(map(str, listed("cell", asked))))
    unknown = set(names).difference(known)
    if unknown or not names:
        which = repr(min(unknown)) if unknown else "given"
        raise InputError(f"there is no cell {which}; take one such as {known[0]!r}")
    return names


def one_cell(asked: Any, known: pl.Series) -> tuple[str, str]:
    """Return the cell that was asked for, or else the first, and a title that says which."""
    first, *others = cells_among(asked, known)
    if others and asked is not None:
        raise InputError("this plot shows one cell; draw each on axes of its own")
    return first, literal(first) + f" (first of {len(known):,} cells)" * bool(others)


def evenly(rows: pl.DataFrame, most: int, *, over: tuple[str, ...]) -> pl.DataFrame:
    """Keep at most ``most`` evenly spread rows of each group, with its first and its last."""
    counts = rows.select(place=pl.int_range(pl.len()).over(over), last=pl.len().over(over) - 1)
    place, last = counts.cast(pl.Int64)
    # A row is kept if it is the first to reach one of the ``most`` evenly spaced marks.
    marks = [at * (min(most, len(rows)) - 1) // last.clip(1) for at in (place, place - 1)]
    return rows.filter((marks[0] > marks[1]) | (place == 0))


def rows_of(table: pl.DataFrame | pl.LazyFrame, segments: pl.Series) -> pl.DataFrame:
    """Return the rows of a result table that belong to some ``segments``, which ascend."""
    return table.lazy().filter(among(segments)).collect(engine="streaming")


def among(segments: pl.Series) -> pl.Expr:
    """Return whether a row belongs to some ``segments``, which ascend."""
    # The range lets a scan skip the files of other cells.
    first, last = (segments[0], segments[-1]) if len(segments) else (0, 0)
    return pl.col("segment").is_between(first, last) & pl.col("segment").is_in(segments.implode())
