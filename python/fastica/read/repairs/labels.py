"""Detect a column that has the name of a cell column but holds a measurement."""

import numpy as np
import polars as pl

from fastica.read import names as n
from fastica.read.options import column_option
from fastica.read.sample import LARGE_SAMPLE_ROWS, as_floats, changes, quantile
from fastica.read.units import normalize
from fastica.read.working_table import WorkingTable

# Loggers also give these names to a state of charge, a voltage or the number of the row.
_AMBIGUOUS_NAMES = ("cell", "battery", "vin", "serialnumber", "zelle")
# Fewer changes of the value than this are too few to judge by.
_MIN_CHANGES = 3
# Two rows continue one log if the voltage moves by less than this share, and the time step is at
# most this many times a long one (the 90th percentile).
_MAX_VOLTAGE_STEP_SHARE, _MAX_TIME_STEP_FACTOR = 0.01, 3
# The column does not name cells if the log continues across more than this share of its changes.
_MAX_CONTINUOUS_SHARE = 0.8


def drop_false_cells(table: WorkingTable) -> None:
    """Ignore a numeric cell column that changes while time and voltage are continuous."""
    source = table.columns[n.CELL]
    named = (table.options.columns or {}).get(n.CELL)
    if named or source == n.CELL or normalize(source) not in _AMBIGUOUS_NAMES:
        return
    rows = table.rows.head(LARGE_SAMPLE_ROWS)
    cell = rows[n.CELL]
    new_cell = changes(cell)
    if np.count_nonzero(new_cell) < _MIN_CHANGES or _has_words(cell) or _is_round_robin(cell):
        return
    voltage = as_floats(rows[n.VOLTAGE])
    continuous = np.abs(np.diff(voltage)) < _MAX_VOLTAGE_STEP_SHARE * np.abs(voltage[1:])
    steps = np.diff(as_floats(rows[n.TIME]))
    continuous &= (steps > 0) & (steps <= _MAX_TIME_STEP_FACTOR * quantile(steps, 0.9))
    if table.has(n.CYCLE):
        continuous &= ~changes(rows[n.CYCLE])
    if continuous[new_cell].mean() > _MAX_CONTINUOUS_SHARE:
        table.drop(n.CELL)
        table.note(
            "column_ignored",
            f"column {source!r} was not used as the cell, because it changes while time and "
            f"voltage are continuous; to use it, set {column_option(n.CELL)}",
            surprising=True,
        )


def _has_words(cell: pl.Series) -> bool:
    return cell.cast(pl.String).cast(pl.Float64, strict=False).null_count() > cell.null_count()


def _is_round_robin(cell: pl.Series) -> bool:
    """Whether the labels repeat in a fixed order, as when a logger polls its channels."""
    count = cell.n_unique()
    stay, come_back = ((cell == cell.shift(rows)).sum() for rows in (1, count))
    return stay < len(cell) / 2 < come_back
