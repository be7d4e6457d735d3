"""Picking evenly spaced items, where there are too many to use or to show."""

import math

import numpy as np
import polars as pl
from numpy.typing import NDArray


def evenly_spaced(count: int, most: int) -> NDArray[np.intp]:
    """Return at most ``most`` evenly spaced indices below ``count``, with the first and last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def round_step(least: float) -> float:
    """Return the smallest step of 1, 2 or 5 times a power of ten that is at least ``least``."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)


def thin_groups(rows: pl.DataFrame, most: int, *, over: tuple[str, ...]) -> pl.DataFrame:
    """Keep at most ``most`` evenly spaced rows of each group, with its first and its last."""
    counts = rows.select(position=pl.int_range(pl.len()).over(over), last=pl.len().over(over) - 1)
    position, last = counts.cast(pl.Int64)
    # A row is kept if it is the first to reach one of the ``most`` evenly spaced marks.
    marks = [at * (min(most, len(rows)) - 1) // last.clip(1) for at in (position, position - 1)]
    return rows.filter((marks[0] > marks[1]) | (position == 0))
