"""Whether rows that overlap in time are parts of one log, or different logs with the same times.

The test is physical. Parts of one log give a smooth voltage when they are sorted together.
Different logs give a voltage that jumps from one to the other, or two voltages at one time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.read import names as n
from fastica.read.sample import as_floats

# A time of at least this many seconds (1985) is a date, and not the time since a test began.
FIRST_DATE_S = 5e8
# Two exports of one reading differ by less than this share of it, however they are rounded.
_SAME_READING_SHARE = 1e-4
# One log may have two voltages at one time, at a change of step, on this share of its rows.
_MAX_CONFLICT_SHARE = 0.02
# Sorting the parts of one log together leaves it no rougher than they were, but for chance.
_MAX_ROUGHNESS_FACTOR = 1.5
# The few large residuals at the steps would hide a small, steady difference between two logs. So
# each residual is limited to this many times a large usual one.
_RESIDUAL_LIMIT, _LARGE_RESIDUAL_QUANTILE = 5, 0.9
# Of the rows that sorting gives other neighbours, this share, or this many, may become rough.
_MAX_WORSE_SHARE, _MAX_WORSE_ROWS = 0.2, 4
# A residual below this share of the reading is only rounding.
_ROUNDING_SHARE = 1e-5
# Rows are out of place if the voltage jumps by this many mean steps where the time goes back...
_MIN_JUMP_STEPS = 5
# ...or if sorting lowers the roughness to this share. Otherwise only their times are wrong.
_SMOOTHER_SHARE = 0.8
# A calendar clock is set back by two hours at most, or loses its date and jumps by over a year.
# Any step back between the two is to rows that came late.
_CLOCK_ERRORS_S = 2 * 3600.0, 365 * 86_400.0
# Logs whose first times are within this share of a step are two tests, unless this share of the
# rows repeats. The parts of one log begin at least a whole step apart.
_SAME_START_STEPS, _MIN_REPEATED_SHARE = 0.01, 0.5
# Of a long overlap, this many rows in its middle are compared.
_MAX_COMPARED_ROWS = 8192
# Rows on each side of an overlap that are compared too, so that a short overlap has neighbours.
_MARGIN_ROWS = 8


class Log(NamedTuple):
    """Rows in the order given. ``part`` tells which source each comes from.

    Once they are sorted, ``row`` is the place that each had before.
    """

    cycle: Floats
    time: Floats
    voltage: Floats
    current: Floats
    part: Floats
    row: NDArray[np.intp]

    @classmethod
    def of(cls, records: pl.DataFrame, part: int = 0) -> "Log":
        """Take the columns from records that have a time."""
        time, voltage = as_floats(records[n.TIME]), as_floats(records[n.VOLTAGE])
        cycle = current = np.zeros(len(time))
        if n.CURRENT in records.columns:
            current = np.nan_to_num(as_floats(records[n.CURRENT]), posinf=0, neginf=0)
        if n.CYCLE in records.columns:
            cycle = as_floats(records[n.CYCLE].forward_fill().fill_null(0))
        return cls(
            cycle, time, voltage, current, np.full(len(time), float(part)), np.arange(len(time))
        )

    @property
    def major(self) -> Floats:
        """The first half of each row's position; see `Row`."""
        return np.where(self.time >= FIRST_DATE_S, 0.0, self.cycle)

    def order(self) -> NDArray[np.intp]:
        """Return the rows in the order of their positions."""
        return np.lexsort((self.time, self.major))

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Log":
        """Return some rows."""
        return Log._make(column[rows] for column in self)

    def measured(self) -> "Log":
        """Return the rows that have a time and a voltage."""
        return self.take(np.isfinite(self.time) & np.isfinite(self.voltage))


def are_one_log(
    one: pl.DataFrame, other: pl.DataFrame, scattered: Sequence[bool] = (False, False)
) -> bool:
    """Whether the records of two sources, which overlap in time, are parts of one log.

    ``scattered`` says which of the two must be sorted first.
    """
    logs = [Log.of(records, part).measured() for part, records in enumerate((one, other))]
    logs = [
        log.take(log.order()) if sorts else log for log, sorts in zip(logs, scattered, strict=True)
    ]
    shared = [_near(log, beside) for log, beside in zip(logs, logs[::-1], strict=True)]
    if len(shared[0].time) > _MAX_COMPARED_ROWS:
        start = (len(shared[0].time) - _MAX_COMPARED_ROWS) // 2
        middle = shared[0].take(slice(start, start + _MAX_COMPARED_ROWS))
        # A few late rows may all lie elsewhere.
        if len((beside := _near(shared[1], middle)).time) > _MAX_COMPARED_ROWS // 4:
            shared = [middle, beside]
    given = Log(*map(np.concatenate, zip(*shared, strict=True)))
    ordered = _sorted(given)
    repeats = len(given.time) - len(ordered.time)
    # Two tests of one cell can be too alike to tell by their roughness.
    is_copy = repeats >= _MIN_REPEATED_SHARE * min(len(log.time) for log in shared)
    if _restart_together(*logs) and not is_copy:
        return False
    return _fits(given, ordered)


def is_scattered(log: Log) -> bool:
    """Whether the time goes back because rows are out of place, and not because the clock did."""
    log = log.measured()
    is_back = (np.diff(log.time) < 0) & (np.diff(log.cycle) <= 0)
    if not is_back.any():
        return False
    ordered = _sorted(log)
    if not _fits(log, ordered):
        return False
    is_displaced = (
        np.abs(np.diff(log.voltage)) > _MIN_JUMP_STEPS * np.abs(np.diff(ordered.voltage)).mean()
    )
    # A single wrong time can be any time, but the row after it is right again.
    is_back_over_two = log.time[2:] < log.time[:-2]
    stays_back = np.r_[is_back_over_two, False] & np.r_[False, is_back_over_two]
    fall = -np.diff(log.time)
    is_far = (_CLOCK_ERRORS_S[0] < fall) & (fall < _CLOCK_ERRORS_S[1])
    is_displaced |= stays_back & is_far & (log.time[1:] >= FIRST_DATE_S)
    if is_displaced[is_back].mean() >= 0.5:
        return True
    before, after = (_residuals(one, one.voltage).sum() for one in (log, ordered))
    return bool(after < _SMOOTHER_SHARE * before)


def _near(log: Log, other: Log) -> Log:
    """Return the rows of ``log`` from where ``other`` begins to where it ends."""
    if not len(other.time):
        return log
    major, (low, high) = log.major, other.major[[0, -1]]
    before = (major < low) | (major == low) & (log.time < other.time[0])
    after = (major > high) | (major == high) & (log.time > other.time[-1])
    start, stop = np.count_nonzero(before), len(major) - np.count_nonzero(after)
    return log.take(slice(max(0, start - _MARGIN_ROWS), stop + _MARGIN_ROWS))


def _sorted(log: Log) -> Log:
    """Sort the rows as one part, without those that repeat another."""
    numbered = log._replace(row=np.arange(len(log.time)))
    ordered = numbered.take(np.lexsort((log.voltage, log.time, log.major)))
    tolerance = _SAME_READING_SHARE * np.abs(ordered.voltage[1:])
    repeats = _same_time(ordered) & (np.abs(np.diff(ordered.voltage)) <= tolerance)
    ordered = ordered.take(np.r_[True, ~repeats][: len(log.time)])
    return ordered._replace(part=np.zeros(len(ordered.time)))


def _zigzags(given: Log, ordered: Log) -> bool:
    """Whether the voltage jumps to and fro where sorting has given rows other neighbours.

    Only those rows count, so that two logs are told apart however little of them overlaps.
    """
    before = np.full(len(given.time), np.nan)
    before[1:-1][given.part[2:] == given.part[:-2]] = known = _residuals(given, given.voltage)
    rows, after = ordered.row, _residuals(ordered, ordered.voltage)
    is_new = np.diff(rows) != 1
    is_moved = is_new[1:] | is_new[:-1]
    if not len(known):
        return False
    usual = np.quantile(known, _LARGE_RESIDUAL_QUANTILE) + _ROUNDING_SHARE * abs(ordered.voltage[0])
    is_worse = is_moved & (after > _RESIDUAL_LIMIT * np.maximum(before[rows[1:-1]], usual))
    return bool(is_worse.sum() > max(_MAX_WORSE_ROWS, _MAX_WORSE_SHARE * is_moved.sum()))


def _fits(given: Log, ordered: Log) -> bool:
    """Whether the sorted rows are as plausible a log as the given ones."""
    conflicts = np.count_nonzero(_same_time(ordered)) - np.count_nonzero(_same_time(given))
    if conflicts > _MAX_CONFLICT_SHARE * len(given.time) or _zigzags(given, ordered):
        return False
    in_one_part = np.diff(given.part) == 0
    for before, after in ((given.time, ordered.time), (given.cycle, ordered.cycle)):
        if np.sum(np.diff(after) < 0) > np.sum(np.diff(before)[in_one_part] < 0):
            return False
    return all(
        _is_as_smooth(_residuals(given, before), _residuals(ordered, after), np.abs(after).sum())
        for before, after in ((given.voltage, ordered.voltage), (given.current, ordered.current))
    )


def _is_as_smooth(before: Floats, after: Floats, magnitude: float) -> bool:
    if not len(before):
        return True
    limit = _RESIDUAL_LIMIT * np.quantile(before, _LARGE_RESIDUAL_QUANTILE)
    # The two rows where one part hands over to the other may be rough by chance.
    allowed = _MAX_ROUGHNESS_FACTOR * before.clip(0, limit).sum() + 2 * limit
    return bool(after.clip(0, limit).sum() <= allowed + _ROUNDING_SHARE * magnitude)


def _restart_together(one: Log, other: Log) -> bool:
    """Whether two logs without dates begin at the same moment of the same cycle."""
    if min(len(one.time), len(other.time)) < 2 or one.time[0] >= FIRST_DATE_S:
        return False
    step = min(log.time[1] - log.time[0] for log in (one, other))
    is_close = abs(one.time[0] - other.time[0]) <= _SAME_START_STEPS * abs(step)
    return bool(is_close and one.cycle[0] == other.cycle[0])


def _same_time(log: Log) -> NDArray[np.bool_]:
    same: NDArray[np.bool_] = (np.diff(log.time) == 0) & (np.diff(log.major) == 0)
    return same


def _residuals(log: Log, values: Floats) -> Floats:
    """Return how far each value lies from the straight line between its neighbours."""
    time = log.time
    with np.errstate(all="ignore"):
        weight = np.nan_to_num((time[1:-1] - time[:-2]) / (time[2:] - time[:-2])).clip(0, 1)
    residuals = np.abs(values[1:-1] - values[:-2] - weight * (values[2:] - values[:-2]))
    return np.asarray(residuals[log.part[2:] == log.part[:-2]])
