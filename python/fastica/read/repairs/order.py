"""Rows out of order or written twice: telling them from a clock that restarts."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.draft import Draft
from fastica.read.options import column_option
from fastica.read.sample import GLANCE, LOOK, Flags, as_floats, by_cell, changes, is_interleaved

# A row's number with each cell's rows together, and in the table as it is.
_ROW, _PLACE = "row", "place"
# With this share of steps going back, a log is shuffled rather than flawed.
_SCRAMBLED = 0.2


def runs_backwards(draft: Draft) -> bool:
    """Whether time or the cycle ever goes back in a way that a new cell or cycle does not explain.

    This is all that an orderly table pays for the repairs of order and of restarts.
    """
    # The usual case needs no copy of the columns.
    if all(draft.values(key).is_sorted() for key in (n.TIME, n.CYCLE) if draft.has(key)):
        return False
    time = as_floats(draft.values(n.TIME))
    back = time[1:] < time[:-1]
    if draft.has(n.CYCLE):
        cycle = draft.values(n.CYCLE).to_numpy()
        new_cycle = cycle[1:] != cycle[:-1]
        starts = np.flatnonzero(new_cycle) + 1
        falls = starts[cycle[starts] < cycle[starts - 1]] - 1
        back &= ~new_cycle
        if len(falls) and not _cycles_are_whole(draft, starts):
            back[falls] = True
    places = np.flatnonzero(back)
    if not len(places):
        return False
    if draft.has(n.CELL):
        cell = draft.values(n.CELL)
        if is_interleaved(changes(cell.head(GLANCE))):  # grouping all their rows is costly
            return bool(_descents(_keys(draft, draft.rows.head(LOOK))).any())
        places = places[cell.gather(places).eq_missing(cell.gather(places + 1)).to_numpy()]
    if len(places) > len(time) // 50:
        return True
    # The analysis deals with a lone bad stamp, after which the clock resumes where it was.
    return bool((time[np.minimum(places + 2, len(time) - 1)] <= time[places]).any())


def _cycles_are_whole(draft: Draft, starts: NDArray[np.intp]) -> bool:
    """Whether each cycle is one run of rows, so that their order does not matter."""
    if len(starts) > len(draft.rows) // 5:
        return False
    keys = [key for key in (n.CELL, n.CYCLE) if draft.has(key)]
    return not draft.rows[keys][np.r_[0, starts]].is_duplicated().any()


def undo_reversal(draft: Draft) -> bool:
    """Turn round a log that has its newest row first; return whether it had."""
    rows = _keys(draft, draft.rows)
    if not 0 < 0.8 * _ticks(rows) < np.count_nonzero(_descents(rows)):
        return False
    draft.apply(pl.LazyFrame.reverse)
    draft.note("rows_sorted", "the rows were in reverse order, and are turned round")
    return True


def drop_repeats(draft: Draft) -> None:
    """Drop rows that a restarted or joined export wrote twice, if that puts the log in order."""
    if not draft.complete:
        return
    keys = [role for role in (n.CELL, n.CYCLE, n.TIME, n.VOLTAGE, n.CURRENT) if draft.has(role)]
    first = pl.struct(keys).is_first_distinct()
    rest = draft.rows.filter(first)
    dropped = len(draft.rows) - len(rest)
    # Half or more would be the same curve over again, as a simulation gives it.
    if 0 < dropped < len(rest) and not _descents(_keys(draft, rest)).any():
        draft.apply(lambda frame: frame.filter(first))
        draft.note("rows_skipped", f"{dropped} rows that repeat earlier ones are skipped")


def drop_rewinds(draft: Draft) -> None:
    """Drop the second pass where the log goes back and covers a stretch of time again."""
    if not draft.complete:
        return
    rows = _keys(draft, draft.rows).filter(pl.col(n.VOLTAGE).is_finite())
    time, voltage = as_floats(rows[n.TIME]), as_floats(rows[n.VOLTAGE])
    new_cell = changes(rows[n.CELL])
    bounds = np.r_[0, np.flatnonzero(new_cell | (time[1:] < time[:-1])) + 1, len(rows)]
    if len(bounds) > len(rows) // 10:
        return
    descents = _descents(rows)
    again = np.zeros(len(rows), dtype=np.bool_)
    for start, turn, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if descents[turn - 1]:
            count = _retraced(time[start:end], voltage[start:end], turn - start)
            again[turn : turn + count] = True
    if again.any():
        dropped = rows[_PLACE].filter(pl.Series(again)).cast(pl.Int64)
        kept = ~pl.int_range(pl.len()).is_in(dropped.implode())
        draft.apply(lambda frame: frame.filter(kept))
        draft.note(
            "rows_skipped",
            f"{len(dropped)} rows go over a stretch of time again, the first at "
            f"{time[again][0]:.10g} s, and are skipped",
        )


def _retraced(time: Floats, voltage: Floats, turn: int) -> int:
    """Count the rows from ``turn``, where time goes back, that retrace the rows before it."""
    first = int(np.searchsorted(time[:turn], time[turn]))
    end = turn + int(np.searchsorted(time[turn:], time[turn - 1], side="right"))
    # A clock that restarts goes back to about its beginning, and not into the middle.
    if first <= max(3, (turn - first) // 10) or min(turn - first, end - turn) < 4:
        return 0
    before = np.interp(time[turn:end], time[:turn], voltage[:turn])
    # Where only the clock was set back, the voltage misses by over three times its spread.
    miss = np.sqrt(np.mean((voltage[turn:end] - before) ** 2))
    # A block that was swapped falls into a hole, where the log has no rows to retrace.
    is_covered = 2 * np.searchsorted(time[first:turn], time[end - 1], side="right") > end - turn
    return end - turn if is_covered and miss < 0.5 * before.std() else 0


def sort_rows(draft: Draft) -> None:
    """Sort the rows by cell and time if that, and not a restart, is why time goes back."""
    rows = _keys(draft, draft.rows)
    descents = int(_descents(rows).sum())
    scrambled = descents > max(2, _SCRAMBLED * _ticks(rows))
    if not descents or not (scrambled or draft.complete):
        return
    keys = [n.CELL, n.TIME]
    ordered = rows.sort(keys, maintain_order=True)
    if np.count_nonzero(changes(ordered[n.CYCLE])) > len(rows) // 20:  # time restarts by cycle
        keys.insert(1, n.CYCLE)
        ordered = rows.sort(keys, maintain_order=True)
    smoother = _path_length(ordered) <= _path_length(rows) * (1 + 1e-9)
    repeats = np.count_nonzero(~changes(ordered[n.TIME])) > 0.3 * len(rows)
    # Sorting a log that restarts would deal its runs into each other, and break them everywhere.
    breaks = np.count_nonzero(np.abs(np.diff(as_floats(ordered[_ROW]))) != 1)
    if scrambled and repeats and breaks > 0.5 * len(rows):
        if not smoother:  # short steps, each with its own clock
            return
        raise InputError(
            "the rows are out of order and many share a time, so their order cannot be restored; "
            f"name what tells them apart with {column_option(n.CELL)} or {column_option(n.CYCLE)}"
        )
    if not (scrambled or (smoother and breaks <= 4 * descents)):
        return
    present = [key for key in keys if draft.has(key)]
    draft.apply(lambda frame: frame.sort(present, maintain_order=True, nulls_last=True))
    draft.note("rows_sorted", f"the rows were out of order, and are sorted by {', '.join(present)}")


def _keys(draft: Draft, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the timed rows of each cell in turn, numbered, with a constant for a missing key."""
    labels = [pl.col(key) if draft.has(key) else pl.lit(0).alias(key) for key in (n.CELL, n.CYCLE)]
    rows = rows.select(n.TIME, n.VOLTAGE, *labels).with_row_index(_PLACE)
    rows = rows.filter(pl.col(n.TIME).is_finite())
    return (by_cell(rows) if draft.has(n.CELL) else rows).with_row_index(_ROW)


def _descents(rows: pl.DataFrame) -> Flags:
    """Flag the pairs of one cell that are in the wrong order for a log."""
    time_step, cycle_step = (np.diff(as_floats(rows[key])) for key in (n.TIME, n.CYCLE))
    same_cell = ~changes(rows[n.CELL])
    wrong: Flags = same_cell & (time_step < 0)
    # A cycle number that falls now and then counts a loop; one that keeps falling is disorder.
    falls = same_cell & (cycle_step < 0)
    if np.count_nonzero(falls) > len(rows) // 20:
        return wrong | falls
    return wrong & ~(cycle_step > 0)


def _ticks(rows: pl.DataFrame) -> int:
    """Count the pairs of one cell between which the clock moves."""
    return int(np.count_nonzero(~changes(rows[n.CELL]) & changes(rows[n.TIME])))


def _path_length(rows: pl.DataFrame) -> float:
    steps = np.abs(np.diff(as_floats(rows[n.VOLTAGE])))
    return float(steps[np.isfinite(steps) & ~changes(rows[n.CELL])].sum())
