"""A column that passes for the cell, and would cut a charge into pieces."""

import numpy as np
import polars as pl

from fastica.read import names as n
from fastica.read.draft import Draft
from fastica.read.options import column_option
from fastica.read.sample import LOOK, as_floats, changes, quantile
from fastica.read.units import fold

# Loggers also give these names to a state of charge, a voltage or the number of the row.
_DOUBTFUL = ("cell", "battery", "vin", "serialnumber", "zelle")


def drop_false_cells(draft: Draft) -> None:
    """Set aside a cell column of numbers that change while time and voltage run on."""
    source = draft.columns[n.CELL]
    named = (draft.options.columns or {}).get(n.CELL)
    if named or source == n.CELL or fold(source) not in _DOUBTFUL:
        return
    rows = draft.rows.head(LOOK)
    cell = rows[n.CELL]
    new_cell = changes(cell)
    if np.count_nonzero(new_cell) < 3 or _has_words(cell) or _take_turns(cell):
        return
    voltage = as_floats(rows[n.VOLTAGE])
    runs_on = np.abs(np.diff(voltage)) < 0.01 * np.abs(voltage[1:])
    steps = np.diff(as_floats(rows[n.TIME]))
    runs_on &= (steps > 0) & (steps <= 3 * quantile(steps, 0.9))
    if draft.has(n.CYCLE):
        runs_on &= ~changes(rows[n.CYCLE])
    if runs_on[new_cell].mean() > 0.8:
        draft.forget(n.CELL)
        draft.note(
            "column_ignored",
            f"column {source!r} changes while time and voltage run on, so it is not used as cell; "
            f"if it is, give {column_option(n.CELL)}",
            surprising=True,
        )


def _has_words(cell: pl.Series) -> bool:
    return cell.cast(pl.String).cast(pl.Float64, strict=False).null_count() > cell.null_count()


def _take_turns(cell: pl.Series) -> bool:
    """Whether the labels come round in turn, as when a logger polls its channels."""
    count = cell.n_unique()
    stay, come_back = ((cell == cell.shift(rows)).sum() for rows in (1, count))
    return stay < len(cell) / 2 < come_back
