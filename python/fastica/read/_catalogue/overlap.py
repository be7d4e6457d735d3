"""Whether rows that overlap in time are parts of one log, or different logs with like clocks.

The test is physical. Parts of one log give a smooth voltage when they are sorted together.
Different logs give a voltage that jumps from one to the other, or two voltages at one time.
"""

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
# Rows are out of place if the voltage jumps by this many mean steps where the time goes back...
_MIN_JUMP_STEPS = 5
# ...or if sorting lowers the roughness to this share. Otherwise only their times are wrong.
_SMOOTHER_SHARE = 0.8
# A calendar clock is set back by two hours at most, or loses its date and jumps by over a year.
# Any step back between the two is to rows that came late.
_CLOCK_ERRORS_S = 2 * 3600.0, 365 * 86_400.0
# Rows on each side of an overlap that are compared too, so that a short overlap has neighbours.
_MARGIN_ROWS = 8


class Log(NamedTuple):
    """Rows in the order given. ``part`` tells which source each comes from."""

    cycle: Floats
    time: Floats
    voltage: Floats
    part: Floats

    @classmethod
    def of(cls, records: pl.DataFrame, part: int = 0) -> "Log":
        """Take the columns from records that have a time."""
        time, voltage = as_floats(records[n.TIME]), as_floats(records[n.VOLTAGE])
        cycle = np.zeros(len(time))
        if n.CYCLE in records.columns:
            cycle = as_floats(records[n.CYCLE].forward_fill().fill_null(0))
        return cls(cycle, time, voltage, np.full(len(time), float(part)))

    @property
    def major(self) -> Floats:
        """The first half of each row's position; see `Row`."""
        return np.where(self.time >= FIRST_DATE_S, 0.0, self.cycle)

    def order(self) -> NDArray[np.intp]:
        """Return the rows in the order of their positions."""
        return np.lexsort((self.time, self.major))

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Log":
        """Return some rows."""
        return Log(*(column[rows] for column in self))

    def measured(self) -> "Log":
        """Return the rows that have a time and a voltage."""
        return self.take(np.isfinite(self.time) & np.isfinite(self.voltage))


def are_one_log(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Whether the records of two sources, which overlap in time, are parts of one log."""
    logs = [Log.of(records, part).measured() for part, records in enumerate((one, other))]
    logs = [log.take(log.order()) if is_scattered(log) else log for log in logs]
    shared = [_near(log, beside) for log, beside in zip(logs, logs[::-1], strict=True)]
    given = Log(*map(np.concatenate, zip(*shared, strict=True)))
    return _fits(given, _sorted(given))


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
    stays_back = (
        np.r_[log.time[2:] < log.time[:-2], False] & np.r_[False, log.time[2:] < log.time[:-2]]
    )
    is_far = (_CLOCK_ERRORS_S[0] < -np.diff(log.time)) & (-np.diff(log.time) < _CLOCK_ERRORS_S[1])
    is_displaced |= stays_back & is_far & (log.time[1:] >= FIRST_DATE_S)
    if is_displaced[is_back].mean() >= 0.5:
        return True
    return _roughness(ordered) < _SMOOTHER_SHARE * _roughness(log)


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
    ordered = log.take(np.lexsort((log.voltage, log.time, log.major)))
    tolerance = _SAME_READING_SHARE * np.abs(ordered.voltage[1:])
    repeats = _same_time(ordered) & (np.abs(np.diff(ordered.voltage)) <= tolerance)
    ordered = ordered.take(np.r_[True, ~repeats][: len(log.time)])
    return ordered._replace(part=np.zeros(len(ordered.time)))


def _fits(given: Log, ordered: Log) -> bool:
    """Whether the sorted rows are as plausible a log as the given ones."""
    conflicts = np.count_nonzero(_same_time(ordered)) - np.count_nonzero(_same_time(given))
    if conflicts > _MAX_CONFLICT_SHARE * len(given.time):
        return False
    in_one_part = np.diff(given.part) == 0
    for before, after in ((given.time, ordered.time), (given.cycle, ordered.cycle)):
        if np.count_nonzero(np.diff(after) < 0) > np.count_nonzero(
            np.diff(before)[in_one_part] < 0
        ):
            return False
    rounding = _SAME_READING_SHARE * np.abs(ordered.voltage).sum()
    return bool(_roughness(ordered) <= _MAX_ROUGHNESS_FACTOR * _roughness(given) + rounding)


def _same_time(log: Log) -> NDArray[np.bool_]:
    same: NDArray[np.bool_] = (np.diff(log.time) == 0) & (np.diff(log.major) == 0)
    return same


def _roughness(log: Log) -> float:
    """Sum how far each voltage lies from the straight line between its neighbours."""
    time, voltage = log.time, log.voltage
    with np.errstate(all="ignore"):
        weight = np.nan_to_num((time[1:-1] - time[:-2]) / (time[2:] - time[:-2])).clip(0, 1)
    residuals = voltage[1:-1] - voltage[:-2] - weight * (voltage[2:] - voltage[:-2])
    return float(np.abs(residuals)[log.part[2:] == log.part[:-2]].sum())
