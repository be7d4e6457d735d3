"""Selecting the cells that a chart shows."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.plot._style import plain_text

# Stops an endless iterator before it fills the memory.
_MAX_LIST_LENGTH = 1_000_000

Cells = str | Iterable[str] | None


def as_list(option: str, value: Any) -> list[Any]:
    """Return the values of an option that takes one value or several."""
    if isinstance(value, str) or not np.iterable(value):
        return [value]
    values = list(islice(value, _MAX_LIST_LENGTH + 1))
    if len(values) > _MAX_LIST_LENGTH:
        raise InputError(
            f"{option} has more than {_MAX_LIST_LENGTH:,} values; leave it out to select all"
        )
    return values


def cells_among(asked: Any, known: pl.Series) -> list[str]:
    """Return the cells that were asked for. None selects all ``known`` cells."""
    if known.is_empty():
        raise InputError("there is nothing to draw, because these results contain no cell")
    if asked is None:
        return known.to_list()
    names = list(dict.fromkeys(map(str, as_list("cell", asked))))
    unknown = set(names).difference(known)
    if unknown or not names:
        cause = f"there is no cell {min(unknown)!r}" if unknown else "the list of cells is empty"
        raise InputError(f"{cause}; use a name from the results, such as {known[0]!r}")
    return names


def one_cell(asked: Any, known: pl.Series) -> tuple[str, str]:
    """Return the cell that was asked for, or else the first one, and a title that names it."""
    first, *others = cells_among(asked, known)
    if others and asked is not None:
        raise InputError("this plot shows one cell; make a separate plot for each cell")
    return first, plain_text(first) + (f" (first of {len(known):,} cells)" if others else "")
