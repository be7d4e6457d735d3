"""A few stretches of a table as NumPy arrays, for the checks against physics."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.read import names as n

Flags = NDArray[np.bool_]

_STRETCHES = 4
# Steps of the golden ratio never fall in with the length of a cycle, as a fixed stride can.
_PLACES = np.sort(np.arange(600) * 0.6180339887498949 % 1)
# Rows in all: a glance at a table in the records' own names, and a look at any other.
GLANCE, LOOK = 8192, 262_144


def _few(values: Floats) -> Floats:
    return (
        values if len(values) <= len(_PLACES) else values[(_PLACES * len(values)).astype(np.intp)]
    )


def stretches(height: int, size: int) -> list[tuple[int, int]]:
    """Return the start and length of stretches from all over a table, of ``size`` rows in all."""
    if height <= size:
        return [(0, height)]
    length = size // _STRETCHES
    return [((height - length) * k // (_STRETCHES - 1), length) for k in range(_STRETCHES)]


def quantile(values: Floats, share: float) -> float:
    """Return a quantile of the finite values, from a few hundred of them; NaN if there is none."""
    few = _few(values)
    few = np.sort(few[np.isfinite(few)])
    return float(few[int(share * (len(few) - 1))]) if len(few) else np.nan


def resolution(values: Floats) -> float:
    """Return the coarsest power of ten that the values are rounded to, or 0."""
    few = _few(values)
    few = few[np.isfinite(few) & (few != 0)]
    for digits in range(10 if len(few) else 0):
        if 1e-4 < float(few[-1]) * 10.0**digits % 1 < 1 - 1e-4:  # one value rules most out
            continue
        scaled = few * 10.0**digits
        if np.all(np.abs(scaled - np.rint(scaled)) < 1e-4) and np.all(np.abs(scaled) > 0.5):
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
    return bool(np.count_nonzero(new_cell) > len(new_cell) // 20)


def by_cell(rows: pl.DataFrame) -> pl.DataFrame:
    """Bring each cell's rows together, in their order."""
    return rows.sort(n.CELL, maintain_order=True) if changes(rows[n.CELL]).any() else rows


@dataclass
class Sample:
    """Rows in the order of each cell. An array of pairs has one entry less than there are rows.

    ``joined`` flags the pairs of rows that follow each other in one cell and cycle.
    """

    rows: pl.DataFrame
    joined: Flags
    timed: bool

    @classmethod
    def of(cls, table: pl.DataFrame, roles: Container[str], size: int) -> "Sample":
        """Take up to ``size`` rows from a table that has columns for these roles."""
        parts = stretches(len(table), size)
        rows = reduce(pl.DataFrame.vstack, (table.slice(*part) for part in parts))
        joined = np.ones(len(rows) - 1, dtype=np.bool_)
        length = parts[0][1]
        joined[length - 1 :: length] = False
        if n.CELL in roles:
            new_cell = changes(rows[n.CELL])
            if is_interleaved(new_cell):
                rows = by_cell(rows)
                joined = ~changes(rows[n.CELL])
            else:
                joined &= ~new_cell
        if n.CYCLE in roles:
            joined &= ~changes(rows[n.CYCLE])
        return cls(rows, joined, n.TIME in roles)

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
        longest = 10 * quantile(steps[steps > 0], 0.95)
        return np.where(self.joined & (steps >= 0) & (steps <= longest), steps, np.nan)

    @cached_property
    def repeats_often(self) -> bool:
        """Whether so many rows share a time that the clock must be coarser than the sampling."""
        repeats = np.count_nonzero(self.seconds == 0)
        return bool(repeats > max(5, 0.4 * np.count_nonzero(self.seconds > 0)))

    @cached_property
    def cells_in_series(self) -> float:
        """Roughly how many cells the voltage spans, and at least one."""
        return max(1.0, quantile(self.voltage[self.voltage > 0], 0.1) / 3.5)

    @cached_property
    def strong_current(self) -> float:
        """The size of the larger currents, spikes aside."""
        return quantile(np.abs(self.current[self.current != 0]), 0.9)

    @cached_property
    def steady(self) -> Flags:
        """The pairs through which one current flows."""
        size = np.abs(self.current[1:])
        alike = np.abs(np.diff(self.current)) < 0.1 * size
        flowing: Flags = self.joined & alike & (size > 0.005 * self.strong_current)
        return flowing
