"""The slow curves among a cell's segments, from which degradation modes are found."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.queries import DIRECTIONS
from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.health.charges import KEYS, Mask, Rows, Texts
from fastica.health.sources import ResultTables
from fastica.methods import Lean

# A current is slow if it takes at least this many hours to fill the cell.
_SLOW_H = 4.0
# A curve with less than this fraction of the cell's largest is too partial to be its reference.
_MIN_WHOLE = 0.5
# A curve is fitted at this many charges. The narrowest step of graphite then has about five.
_POINTS = 200
DESCRIBED_BY = (*KEYS, "segment", "direction", "capacity_ah")


class SlowCurve(NamedTuple):
    """The voltage in the middle of equal steps of charge, from the lowest to the highest.

    The ``c_rate`` has the sign of the current, and is infinite if the current is not known.
    """

    direction: str
    voltage: Floats
    capacity_ah: float
    c_rate: float


class Checkup(NamedTuple):
    """The curves of one cycle that are fitted together: one, or a charge and then a discharge.

    ``row`` is the row of the first curve in `Checkups.segments`. A check-up ``is_whole`` if it is
    large enough to be a reference, ``is_slow`` if its current is low and constant, and
    ``is_flawed`` if it has a gap or is doubtful.
    """

    row: int
    curves: list[SlowCurve]
    is_whole: bool
    is_slow: bool
    is_flawed: bool


class Checkups(NamedTuple):
    """A list of check-ups for each cell, in order of cycle, and the segments of their curves."""

    cells: list[list[Checkup]]
    segments: dict[str, NDArray[Any]]


def find_checkups(source: ResultTables, direction: str | None) -> Checkups:
    """Find the largest slow curve of each cycle: in one direction for each cell, or in both."""
    table = source.segment_columns(*DESCRIBED_BY, "current_a", "correction", "status")
    if is_one_way := direction in DIRECTIONS:
        kept = table["direction"] == direction
        table = {name: column[kept] for name, column in table.items()}
    if not len(table["segment"]):
        wanted = direction if is_one_way else "charge or discharge"
        raise InputError(f"there is no {wanted} with a curve to fit")
    cycle, segment, capacity, current = (
        table[name] for name in ("cycle", "segment", "capacity_ah", "current_a")
    )
    ranks = {name: rank for rank, name in enumerate(sorted(set(table["cell"])))}
    cells = np.fromiter(map(ranks.get, table["cell"]), np.intp)
    is_charge = table["direction"] == "charge"
    # The rate is taken from the cell's largest capacity, so that it does not rise as the cell ages.
    largest = _greatest(capacity, cells)
    c_rate = np.abs(current) / np.where(capacity >= _MIN_WHOLE * largest, largest, capacity)
    is_slow = ~(c_rate > 1 / _SLOW_H)  # also if the current is not known
    is_constant = table["correction"] == "none"
    merit = 4.0 * is_slow + 2.0 * is_constant + (is_charge & (direction != "both"))

    rows = np.lexsort((segment, capacity, ~is_charge, cycle, cells))
    rows = rows[(merit == _greatest(merit, cells))[rows]]
    changes = np.diff(np.stack([cells, cycle, is_charge])[:, rows]).any(axis=0)
    rows = rows[np.append(changes, True)]
    chosen = {name: table[name][rows] for name in DESCRIBED_BY}

    voltage = np.empty((len(rows), _POINTS))
    for positions, batch in source.batches(chosen["segment"], "dqdv"):
        voltage[positions] = batch.voltages_by_charge(_POINTS)
    rates = np.fmin(c_rate[rows], np.inf) * np.where(is_charge[rows], 1, -1)
    curves = list(map(SlowCurve, chosen["direction"], voltage, capacity[rows], rates))
    is_whole = capacity[rows] >= _MIN_WHOLE * _greatest(capacity[rows], cells[rows])
    is_sound = ~_flawed(source, segment[rows], table["status"][rows])
    flags = np.stack([is_whole, (is_slow & is_constant)[rows], is_sound])

    def checkups(of_cell: Iterator[int]) -> Iterator[Checkup]:
        for _, of_cycle in groupby(of_cell, lambda k: cycle[rows[k]]):
            members = list(of_cycle)
            whole, slow, sound = (bool(flag[members].all()) for flag in flags)
            yield Checkup(members[0], [curves[k] for k in members], whole, slow, not sound)

    by_cell = groupby(range(len(rows)), lambda k: cells[rows[k]])
    return Checkups([list(checkups(of_cell)) for _, of_cell in by_cell], chosen)


def _flawed(source: ResultTables, segment: Rows, status: Texts) -> Mask:
    """Tell which segments have a gap or are doubtful."""
    is_doubtful = status == "doubtful"
    if is_doubtful.any() and isinstance(source.method, Lean) and source.method.filter is None:
        # Without smoothing, ordinary noise makes many small peaks, which are reported as a ripple.
        # The fit does not use peaks, and a real ripple shows in its misfit.
        only_ripple = (pl.col("kind") == "ripple").all()
        problems = source.problems.lazy().group_by("segment").agg(only_ripple).filter("kind")
        is_doubtful = is_doubtful & ~np.isin(segment, problems.collect()["segment"].to_numpy())
    has_gap = np.isin(segment, source.problem_column("gap", "segment").to_numpy())
    return np.asarray(is_doubtful | has_gap)


def _greatest(values: Floats, cells: Rows) -> Floats:
    """Return for each row the greatest value of its cell. No value may be negative."""
    by_cell = np.zeros(cells.max() + 1)
    np.maximum.at(by_cell, cells, values)
    return by_cell[cells]
