"""Rows out of order or written twice, as opposed to a clock that restarts."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.options import column_option
from fastica.read.sample import (
    LARGE_SAMPLE_ROWS,
    SMALL_SAMPLE_ROWS,
    Flags,
    as_floats,
    by_cell,
    changes,
    is_interleaved,
)
from fastica.read.states import named_direction
from fastica.read.working_table import WorkingTable, name_of

# A row's number with each cell's rows together, and in the table as it is.
_ROW, _PLACE = "row", "place"
# If more than this share of the time steps go back, the rows are shuffled...
SHUFFLED_SHARE = 0.2
# ...and if more than this share do, they are in reverse order.
_REVERSED_SHARE = 0.8
# Up to this share of backward steps may be single bad timestamps.
_MAX_BAD_TIMESTAMP_SHARE = 0.02
# If cycles are shorter than this many rows on average, their rows are mixed up.
_MIN_CYCLE_ROWS = 5
# In an ordered log the cycle number changes on at most this share of the rows.
_MAX_CYCLE_CHANGE_SHARE = 0.05
# If time goes back on more than this share of the rows, the cause is not overlapping exports.
_MAX_OVERLAP_SHARE = 0.1
# A clock that goes back to within this many rows, or this share, of its start has restarted.
_RESTART_ROWS, _RESTART_SHARE = 3, 0.1
# An overlap needs this many rows for its voltages to be compared.
_MIN_OVERLAP_ROWS = 4
# An overlap repeats the voltage to within this share of its standard deviation. If only the clock
# was set back, the difference is over three standard deviations.
_MAX_OVERLAP_ERROR = 0.5
# Sorting cannot restore the order if more than this share of the rows repeat a time, and it would
# separate more than this share of the rows from their neighbours.
_MAX_REPEATED_TIME_SHARE, _MAX_BREAK_SHARE = 0.3, 0.5
# Moving one block of rows back separates at most this many pairs of neighbours.
_MAX_BREAKS_PER_BLOCK = 4


def runs_backwards(table: WorkingTable) -> bool:
    """Whether time or the cycle ever goes back in a way that a new cell or cycle does not explain.

    For a table that is in order, this test is the only cost of the repairs of order and restarts.
    """
    # The usual case needs no copy of the columns.
    if all(table.values(key).is_sorted() for key in (n.TIME, n.CYCLE) if table.has(key)):
        return False
    time = as_floats(table.values(n.TIME))
    back = time[1:] < time[:-1]
    if table.has(n.CYCLE):
        cycle = table.values(n.CYCLE).to_numpy()
        new_cycle = cycle[1:] != cycle[:-1]
        starts = np.flatnonzero(new_cycle) + 1
        falls = starts[cycle[starts] < cycle[starts - 1]] - 1
        back &= ~new_cycle
        if len(falls) and not _cycles_are_whole(table, starts):
            back[falls] = True
    places = np.flatnonzero(back)
    if not len(places):
        return False
    if table.has(n.CELL):
        cell = table.values(n.CELL)
        # Grouping all the rows of interleaved cells is slow.
        if is_interleaved(changes(cell.head(SMALL_SAMPLE_ROWS))):
            return bool(_backward_steps(_keys(table, table.rows.head(LARGE_SAMPLE_ROWS))).any())
        places = places[cell.gather(places).eq_missing(cell.gather(places + 1)).to_numpy()]
    if len(places) > _MAX_BAD_TIMESTAMP_SHARE * len(time):
        return True
    # The analysis deals with a single bad timestamp, after which the clock resumes where it was.
    return bool((time[np.minimum(places + 2, len(time) - 1)] <= time[places]).any())


def _cycles_are_whole(table: WorkingTable, starts: NDArray[np.intp]) -> bool:
    """Whether each cycle is one run of rows, so that their order does not matter."""
    if len(starts) > len(table.rows) // _MIN_CYCLE_ROWS:
        return False
    keys = [key for key in (n.CELL, n.CYCLE) if table.has(key)]
    return not table.rows[keys][np.r_[0, starts]].is_duplicated().any()


def undo_reversal(table: WorkingTable) -> bool:
    """Reverse a log that has its newest row first; return whether it was reversed."""
    rows = _keys(table, table.rows)
    if not 0 < _REVERSED_SHARE * _count_time_steps(rows) < np.count_nonzero(_backward_steps(rows)):
        return False
    table.apply(pl.LazyFrame.reverse)
    table.note("rows_sorted", "the rows were in reverse order and were sorted by time")
    return True


def undo_reversal_of_counter(table: WorkingTable) -> None:
    """Reverse a table without time if a counter named for one direction runs backwards.

    A "Charge Capacity" only grows, with the voltage. If both fall, the last row comes first.
    """
    sample = table.sample()
    rise = np.diff(sample.voltage)
    forward = backward = 0
    for role in (n.CAPACITY, n.CHARGED, n.DISCHARGED):
        if table.has(role) and (sign := named_direction(table.columns[role])):
            growth = np.diff(np.abs(sample[name_of(role)]))
            forward += int(np.sum(growth > 0))
            backward += int(np.sum((growth < 0) & (sign * rise <= 0)))
    if backward > _REVERSED_SHARE * (forward + backward) and backward > len(rise) // 2:
        table.apply(pl.LazyFrame.reverse)
        table.note("rows_sorted", "the rows were in reverse order and were sorted by capacity")


def drop_duplicates(table: WorkingTable) -> None:
    """Drop rows that a restarted or joined export wrote twice, if that puts the log in order."""
    if not table.complete:
        return
    keys = [role for role in (n.CELL, n.CYCLE, n.TIME, n.VOLTAGE, n.CURRENT) if table.has(role)]
    first = pl.struct(keys).is_first_distinct()
    rest = table.rows.filter(first)
    dropped = len(table.rows) - len(rest)
    # Half or more would be the same curve over again, as a simulation gives it.
    if 0 < dropped < len(rest) and not _backward_steps(_keys(table, rest)).any():
        table.apply(lambda frame: frame.filter(first))
        table.note("rows_skipped", f"{dropped} duplicate rows were skipped")


def drop_overlaps(table: WorkingTable) -> None:
    """Drop the second pass where the log goes back and covers a period again."""
    if not table.complete:
        return
    rows = _keys(table, table.rows).filter(pl.col(n.VOLTAGE).is_finite())
    time, voltage = as_floats(rows[n.TIME]), as_floats(rows[n.VOLTAGE])
    new_cell = changes(rows[n.CELL])
    bounds = np.r_[0, np.flatnonzero(new_cell | (time[1:] < time[:-1])) + 1, len(rows)]
    if len(bounds) > _MAX_OVERLAP_SHARE * len(rows):
        return
    backward = _backward_steps(rows)
    again = np.zeros(len(rows), dtype=np.bool_)
    for start, turn, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if backward[turn - 1]:
            count = _count_overlap(time[start:end], voltage[start:end], turn - start)
            again[turn : turn + count] = True
    if again.any():
        dropped = rows[_PLACE].filter(pl.Series(again)).cast(pl.Int64)
        kept = ~pl.int_range(pl.len()).is_in(dropped.implode())
        table.apply(lambda frame: frame.filter(kept))
        table.note(
            "rows_skipped",
            f"{len(dropped)} rows were skipped because they repeat an earlier period, "
            f"the first at {time[again][0]:.10g} s",
        )


def _count_overlap(time: Floats, voltage: Floats, turn: int) -> int:
    """Count the rows from ``turn``, where time goes back, that repeat the rows before it."""
    first = int(np.searchsorted(time[:turn], time[turn]))
    end = turn + int(np.searchsorted(time[turn:], time[turn - 1], side="right"))
    # A clock that restarts goes back to about its beginning, and not into the middle.
    is_restart = first <= max(_RESTART_ROWS, _RESTART_SHARE * (turn - first))
    if is_restart or min(turn - first, end - turn) < _MIN_OVERLAP_ROWS:
        return 0
    before = np.interp(time[turn:end], time[:turn], voltage[:turn])
    miss = np.sqrt(np.mean((voltage[turn:end] - before) ** 2))
    # A block that was swapped belongs in a gap, where the log has no rows to repeat.
    is_covered = 2 * np.searchsorted(time[first:turn], time[end - 1], side="right") > end - turn
    return end - turn if is_covered and miss < _MAX_OVERLAP_ERROR * before.std() else 0


def sort_rows(table: WorkingTable) -> None:
    """Sort the rows by cell and time if that, and not a restart, is why time goes back."""
    rows = _keys(table, table.rows)
    backward = int(_backward_steps(rows).sum())
    shuffled = backward > max(2, SHUFFLED_SHARE * _count_time_steps(rows))
    if not backward or not (shuffled or table.complete):
        return
    keys = [n.CELL, n.TIME]
    ordered = rows.sort(keys, maintain_order=True)
    if np.count_nonzero(changes(ordered[n.CYCLE])) > _MAX_CYCLE_CHANGE_SHARE * len(rows):
        keys.insert(1, n.CYCLE)  # time restarts with each cycle
        ordered = rows.sort(keys, maintain_order=True)
    smoother = _path_length(ordered) <= _path_length(rows) * (1 + 1e-9)
    repeats = np.count_nonzero(~changes(ordered[n.TIME])) > _MAX_REPEATED_TIME_SHARE * len(rows)
    # Sorting a log that restarts would interleave its runs and separate most neighbours.
    breaks = np.count_nonzero(np.abs(np.diff(as_floats(ordered[_ROW]))) != 1)
    if shuffled and repeats and breaks > _MAX_BREAK_SHARE * len(rows):
        if not smoother:  # short steps, each with its own clock
            return
        raise InputError(
            "the rows are out of order and many share a time, so their order cannot be restored; "
            f"name the column that separates them with "
            f"{column_option(n.CELL)} or {column_option(n.CYCLE)}"
        )
    if not (shuffled or (smoother and breaks <= _MAX_BREAKS_PER_BLOCK * backward)):
        return
    present = [key for key in keys if table.has(key)]
    unsorted = None if table.complete else table.plan
    table.apply(lambda frame: frame.sort(present, maintain_order=True, nulls_last=True))
    table.unsorted = unsorted
    table.note("rows_sorted", f"the rows were out of order and were sorted by {', '.join(present)}")


def _keys(table: WorkingTable, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the timed rows of each cell in turn, numbered, with a constant for a missing key."""
    labels = [pl.col(key) if table.has(key) else pl.lit(0).alias(key) for key in (n.CELL, n.CYCLE)]
    rows = rows.select(n.TIME, n.VOLTAGE, *labels).with_row_index(_PLACE)
    rows = rows.filter(pl.col(n.TIME).is_finite())
    return (by_cell(rows) if table.has(n.CELL) else rows).with_row_index(_ROW)


def _backward_steps(rows: pl.DataFrame) -> Flags:
    """Flag the pairs of one cell that are in the wrong order for a log."""
    time_step, cycle_step = (np.diff(as_floats(rows[key])) for key in (n.TIME, n.CYCLE))
    same_cell = ~changes(rows[n.CELL])
    wrong: Flags = same_cell & (time_step < 0)
    # A cycle number that falls now and then counts a loop; one that keeps falling is disorder.
    falls = same_cell & (cycle_step < 0)
    if np.count_nonzero(falls) > _MAX_CYCLE_CHANGE_SHARE * len(rows):
        return wrong | falls
    return wrong & ~(cycle_step > 0)


def _count_time_steps(rows: pl.DataFrame) -> int:
    """Count the pairs of one cell between which the clock moves."""
    return int(np.count_nonzero(~changes(rows[n.CELL]) & changes(rows[n.TIME])))


def _path_length(rows: pl.DataFrame) -> float:
    steps = np.abs(np.diff(as_floats(rows[n.VOLTAGE])))
    return float(steps[np.isfinite(steps) & ~changes(rows[n.CELL])].sum())
