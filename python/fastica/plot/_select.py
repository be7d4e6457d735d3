"""Choosing the cells to show."""

from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.plot._style import literal

_MAX_LISTED = 1_000_000


def listed(option: str, asked: Any) -> list[Any]:
    """Return the values of an option that takes one or several."""
    if isinstance(asked, str) or not np.iterable(asked):
        return [asked]
    values = list(islice(asked, _MAX_LISTED + 1))
    if len(values) > _MAX_LISTED:
        raise InputError(f"{option} lists over {_MAX_LISTED:,} values; leave it out to have all")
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
