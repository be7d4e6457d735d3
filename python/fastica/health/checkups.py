"""The slow curves among a cell's segments, from which degradation modes are found."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.curves import Direction
from fastica.errors import InputError
from fastica.health.charges import KEYS, Mask, Rows
from fastica.health.sources import ResultTables

# A current is slow if it takes this many hours to fill the cell.
_SLOW_H = 4.0
# A curve with less than this share of the cell's largest is too partial to be its reference.
_WHOLE = 0.5
_DESCRIBED_BY = (*KEYS, "segment", "direction", "capacity_ah")


class Checkups(NamedTuple):
    """Segments in order of cell and cycle.

    ``cells`` numbers the cell of each. A ``whole`` one is large enough to be a reference, a
    ``gentle`` one has a low and steady current, and a ``flawed`` one has a gap or is doubtful.
    """

    columns: dict[str, pl.Series]
    cells: Rows
    whole: Mask
    gentle: Mask
    flawed: Mask


def find_checkups(source: ResultTables, direction: Direction | None) -> Checkups:
    """Find the largest slow curve of each cycle, in one direction a cell."""
    table = source.segment_columns(*_DESCRIBED_BY, "current_a", "correction", "status")
    if direction is not None:
        table = table.filter(table["direction"] == direction)
    if table.is_empty():
        raise InputError(f"there is no {direction or 'charge or discharge'} with a curve to fit")
    cycle, segment, capacity, current = (
        table[name].to_numpy() for name in ("cycle", "segment", "capacity_ah", "current_a")
    )
    cells = table["cell"].rank("dense").to_numpy().astype(np.intp)
    # A check-up at the same current does not cease to be slow as the cell fades.
    largest = _greatest(capacity, cells)
    nominal = np.where(capacity >= _WHOLE * largest, largest, capacity)
    slow = ~(nominal < _SLOW_H * np.abs(current))  # also if the current is not known
    steady = (table["correction"] == "none").to_numpy()
    merit = 4.0 * slow + 2.0 * steady + (table["direction"] == "charge").to_numpy()

    rows = np.lexsort((segment, capacity, cycle, cells))
    rows = rows[(merit == _greatest(merit, cells))[rows]]
    rows = rows[np.append((np.diff(cells[rows]) != 0) | (np.diff(cycle[rows]) != 0), True)]
    gaps = np.isin(segment[rows], source.problem_column("gap", "segment").to_numpy())
    return Checkups(
        {name: table[name][rows] for name in _DESCRIBED_BY},
        cells[rows],
        whole=capacity[rows] >= _WHOLE * _greatest(capacity[rows], cells[rows]),
        gentle=(slow & steady)[rows],
        flawed=gaps | (table["status"] == "doubtful").to_numpy()[rows],
    )


def _greatest(values: Floats, cells: Rows) -> Floats:
    """Return for each row the greatest value of its cell; none is negative."""
    by_cell = np.zeros(cells.max() + 1)
    np.maximum.at(by_cell, cells, values)
    return by_cell[cells]
