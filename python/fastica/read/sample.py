"""A few ranges of rows of a table as NumPy arrays, for the checks against physics."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.read import names as n

Flags = NDArray[np.bool_]

_SAMPLE_RANGES = 4
# Steps of the golden ratio never synchronise with the length of a cycle, as a fixed stride can.
_POSITIONS = np.sort(np.arange(600) * 0.6180339887498949 % 1)
# The rows in a sample: few for a table with the record column names, and more for any other.
SMALL_SAMPLE_ROWS, LARGE_SAMPLE_ROWS = 8192, 262_144
# Rows are in random order if the time goes back, and also forward, on this share of the steps.
_MIN_SHUFFLED_SHARE, _MIN_SHUFFLED_STEPS = 0.4, 100
# The sample of such a table has about this many rows, taken from this many at its start.
_WINDOW_ROWS, _WINDOW_SOURCE_ROWS = 8192, 1 << 21
# If the cell changes on more than this share of the rows, the cells' rows are interleaved.
_MIN_INTERLEAVED_SHARE = 0.05
# A value is a multiple of a resolution if it is this close to one, which allows for float error.
_ROUNDING_TOLERANCE = 1e-4
# A time step this many times longer than the long ones (the 95th percentile) is a gap in the log.
_GAP_FACTOR = 10
# The clock is coarser than the sampling if there are more repeated times than this number, and
# more than this share of the time steps. Cyclers also repeat a time at each change of step.
_MIN_REPEATS, _MIN_REPEAT_SHARE = 5, 0.4
# The voltage of a single cell or half cell lies in this range.
CELL_V = (0.001, 5.0)
# A typical cell voltage, to estimate the number of cells in series.
_NOMINAL_CELL_V = 3.5
# A current is steady if it changes by less than this share from one row to the next.
_MAX_STEADY_CHANGE = 0.1
# A current below this share of the large currents is a sensor's offset at rest.
REST_CURRENT_SHARE = 0.005


def _subsample(values: Floats) -> Floats:
    if len(values) <= len(_POSITIONS):
        return values
    return values[(_POSITIONS * len(values)).astype(np.intp)]


def sample_ranges(height: int, size: int) -> list[tuple[int, int]]:
    """Return the start and length of ranges spread over a table, with ``size`` rows in total."""
    if height <= size:
        return [(0, height)]
    length = size // _SAMPLE_RANGES
    return [((height - length) * k // (_SAMPLE_RANGES - 1), length) for k in range(_SAMPLE_RANGES)]


def window_of_shuffled(
    first: pl.DataFrame, table: pl.LazyFrame, time: str, cells: list[str]
) -> pl.DataFrame | None:
    """If the ``first`` rows of a table are in random order, return its rows of a short period.

    A range of such a table has too few rows of any one cycle to check.
    """
    first = first.head(_WINDOW_ROWS // 4)
    if not (first[time].dtype.is_numeric() or first[time].dtype.is_temporal()):
        return None
    if first[time].is_sorted():
        return None
    moment = pl.selectors.by_name(time).as_expr().to_physical().cast(pl.Float64)
    cell = [pl.selectors.by_name(name).as_expr() for name in set(cells)]
    steps = moment.diff().over(cell) if cells else moment.diff()
    back, forward = first.select(back=(steps < 0).sum(), forward=(steps > 0).sum()).row(0)
    if min(back, forward) < _MIN_SHUFFLED_SHARE * max(back + forward, _MIN_SHUFFLED_STEPS):
        return None
    rows = table.head(_WINDOW_SOURCE_ROWS).collect()
    half = min(_WINDOW_ROWS / len(rows), 1) / 2
    ends = first.select(low=moment.quantile(0.5 - half), high=moment.quantile(0.5 + half)).row(0)
    window = rows.filter(moment.is_between(*ends))
    # Many equal times make a window too long. The checks then need all the rows.
    return window if _WINDOW_ROWS // 4 < len(window) < 4 * _WINDOW_ROWS else None


def quantile(values: Floats, share: float) -> float:
    """Return a quantile of the finite values, from a few hundred of them; NaN if there is none."""
    few = _subsample(values)
    few = np.sort(few[np.isfinite(few)])
    return float(few[int(share * (len(few) - 1))]) if len(few) else np.nan


def resolution(values: Floats) -> float:
    """Return the coarsest power of ten that the values are rounded to, or 0."""
    few = _subsample(values)
    few = few[np.isfinite(few) & (few != 0)]
    for digits in range(10 if len(few) else 0):
        # Testing one value first rules out most resolutions cheaply.
        if _ROUNDING_TOLERANCE < float(few[-1]) * 10.0**digits % 1 < 1 - _ROUNDING_TOLERANCE:
            continue
        scaled = few * 10.0**digits
        is_whole = np.abs(scaled - np.rint(scaled)) < _ROUNDING_TOLERANCE
        if np.all(is_whole & (np.abs(scaled) > 0.5)):
            return 10.0**-digits
    return 0.0


def as_floats(values: pl.Series) -> Floats:
    """Return a column with NaN for null."""
    return values.to_numpy().astype(np.float64, copy=False)


def changes(values: pl.Series) -> Flags:
    """Flag each pair of neighbouring rows that differ."""
    if values.dtype.is_integer() and values.dtype != pl.Int128 and not values.has_nulls():
        labels = values.to_numpy()
        differ: Flags = labels[1:] != labels[:-1]
        return differ
    later, earlier = values.slice(1), values.slice(0, max(0, len(values) - 1))
    return (later.ne_missing(earlier) if values.has_nulls() else later != earlier).to_numpy()


def is_interleaved(new_cell: Flags) -> bool:
    """Whether the cells take turns, rather than each having a block of rows."""
    return bool(np.count_nonzero(new_cell) > _MIN_INTERLEAVED_SHARE * len(new_cell))


def by_cell(rows: pl.DataFrame) -> pl.DataFrame:
    """Bring each cell's rows together, in their order."""
    return rows.sort(n.CELL, maintain_order=True) if changes(rows[n.CELL]).any() else rows


@dataclass
class Sample:
    """Rows in the order of each cell. An array of pairs has one entry less than there are rows.

    ``consecutive`` flags the pairs of rows that follow each other in one cell and cycle.
    """

    rows: pl.DataFrame
    consecutive: Flags
    has_time: bool

    @classmethod
    def of(cls, table: pl.DataFrame, roles: Container[str], size: int) -> "Sample":
        """Take up to ``size`` rows from a table that has columns for these roles."""
        parts = sample_ranges(len(table), size)
        rows = reduce(pl.DataFrame.vstack, (table.slice(*part) for part in parts))
        consecutive = np.ones(len(rows) - 1, dtype=np.bool_)
        length = parts[0][1]
        consecutive[length - 1 :: length] = False
        if n.CELL in roles:
            new_cell = changes(rows[n.CELL])
            if is_interleaved(new_cell):
                rows = by_cell(rows)
                consecutive = ~changes(rows[n.CELL])
            else:
                consecutive &= ~new_cell
        if n.CYCLE in roles:
            consecutive &= ~changes(rows[n.CYCLE])
        return cls(rows, consecutive, n.TIME in roles)

    def __getitem__(self, name: str) -> Floats:
        return as_floats(self.rows[name])

    @cached_property
    def voltage(self) -> Floats:
        """The voltage of each row."""
        return self[n.VOLTAGE]

    @cached_property
    def current(self) -> Floats:
        """The current of each row."""
        return self[n.CURRENT]

    @cached_property
    def seconds(self) -> Floats:
        """The time that each pair lasts; NaN across a gap, a restart or a boundary."""
        steps = np.diff(self[n.TIME])
        longest = _GAP_FACTOR * quantile(steps[steps > 0], 0.95)
        return np.where(self.consecutive & (steps >= 0) & (steps <= longest), steps, np.nan)

    @cached_property
    def repeats_often(self) -> bool:
        """Whether so many rows share a time that the clock must be coarser than the sampling."""
        repeats = np.count_nonzero(self.seconds == 0)
        return bool(
            repeats > max(_MIN_REPEATS, _MIN_REPEAT_SHARE * np.count_nonzero(self.seconds > 0))
        )

    @cached_property
    def cells_in_series(self) -> float:
        """Roughly how many cells the voltage spans, and at least one."""
        return max(1.0, quantile(self.voltage[self.voltage > 0], 0.1) / _NOMINAL_CELL_V)

    @cached_property
    def strong_current(self) -> float:
        """The size of the larger currents, ignoring spikes."""
        return quantile(np.abs(self.current[self.current != 0]), 0.9)

    @cached_property
    def steady(self) -> Flags:
        """The pairs of rows with a steady current that is not zero."""
        size = np.abs(self.current[1:])
        alike = np.abs(np.diff(self.current)) < _MAX_STEADY_CHANGE * size
        flowing: Flags = (
            self.consecutive & alike & (size > REST_CURRENT_SHARE * self.strong_current)
        )
        return flowing
