"""Tables that are computed from every curve, batch by batch: the grid and the peaks of dV/dQ."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from fastica import _core
from fastica._batch.queries import KEYS
from fastica._util.arguments import Floats, either, finite
from fastica._util.lists import flatten
from fastica._util.sampling import round_step
from fastica.curves import dv_peak_table
from fastica.errors import InputError

# One batch of curves takes some tens of megabytes, as stored and on a grid.
_BATCH_CURVES, _BATCH_VALUES = 8192, 4_000_000
# The keys of this many segments are in memory at a time.
_RANGE_SEGMENTS = 131_072
# A grid with more points is much finer than any curve, so the step is probably in the wrong unit.
_MAX_GRID_POINTS = 250_000
# In steps: ``high`` is still a point of the grid if only rounding puts it below one.
_ROUNDING = 1e-6
# What a batch of curves needs from ``segments``.
SEGMENT_FACTS = (*KEYS, "capacity_ah", "cv_capacity_ah", "variance_gain", "variance_floor")

# As `BaseResult._rows_of`.
RowsOf = Callable[[str, pl.Series, list[str]], pl.DataFrame]


@dataclass(frozen=True)
class Grid:
    """An evenly spaced voltage axis, and which ``values`` of the curves to put on it."""

    low: float
    step: float
    points: int
    values: str

    @classmethod
    def checked(cls, low: float, high: float, step: float, values: str) -> "Grid":
        """Return the grid from ``low`` up to and including ``high``."""
        low, high, step = finite("low", low), finite("high", high), finite("step", step)
        if not (low < high and step > 0):
            raise InputError(f"grid needs low < high and step > 0, got {low}, {high} and {step}")
        if (high - low) / step > _MAX_GRID_POINTS:
            raise InputError(
                f"the grid would have more than {_MAX_GRID_POINTS:,} points; "
                "use a larger step, and give all three values in V"
            )
        points = math.floor((high - low) / step + _ROUNDING) + 1
        return cls(low, step, points, either("values", values, "dqdv", "capacity"))

    @classmethod
    def covering(cls, curves: pl.DataFrame, points: int, values: str = "dqdv") -> "Grid":
        """Return a grid of round voltages over all ``curves``, with at most about ``points``."""
        start, step = pl.col("start_v"), pl.col("step_v")
        end = start + step * pl.col("dqdv").list.len()
        low, high = curves.select(low=(start - step).min(), high=end.max()).row(0)
        width = round_step((high - low) / points)
        first, last = math.floor(low / width), math.ceil(high / width)
        return cls(first * width, width, last - first + 1, values)

    @property
    def voltage(self) -> Floats:
        """The voltage of each point."""
        return self.low + self.step * np.arange(self.points, dtype=np.float64)

    @property
    def batch_curves(self) -> int:
        """How many curves to put on the grid at a time."""
        return min(_BATCH_CURVES, _BATCH_VALUES // self.points)

    def resample(self, curves: pl.DataFrame) -> Floats:
        """Return a row of values for each curve, with NaN outside the curve's range."""
        as_capacity = self.values == "capacity"
        flat = _core.resample_curves(_stored(curves), self.low, self.step, self.points, as_capacity)
        return flat.reshape(len(curves), self.points)

    def table(self, curves: pl.DataFrame, per_ah: pl.Expr) -> pl.DataFrame:
        """Return the rows of `BaseResult.grid`, with each curve multiplied by its ``per_ah``."""
        values = self.resample(curves)
        values *= curves.select(per_ah).to_numpy()
        column = pl.Series(self.values, values.ravel(), nan_to_null=True).reshape(values.shape)
        axis = {"start_v": pl.lit(self.low), "step_v": pl.lit(self.step)}
        return curves.select(KEYS).with_columns(**axis).with_columns(column)


def curve_batches(
    segments: pl.DataFrame, rows_of: RowsOf, size: int | None = None
) -> Iterator[pl.DataFrame]:
    """Yield the rows of ``segments`` with their curves, in at least one batch."""
    for rows in segments.iter_slices(size or _BATCH_CURVES) if len(segments) else [segments]:
        yield rows.hstack(rows_of("curves", rows["segment"], ["start_v", "step_v", "dqdv"]))


def dv_peak_batches(segments: pl.DataFrame, rows_of: RowsOf) -> Iterator[pl.DataFrame]:
    """Yield the rows of `BaseResult.dva_peaks` for these segments."""
    finder, cell = _core.DvPeakFinder(), pl.col("cell")
    segments = segments.with_columns(starts_cell=cell.ne_missing(cell.shift()))
    for batch in curve_batches(segments, rows_of):
        ic_peaks = rows_of("peaks", batch["segment"], ["segment", "voltage_v"])
        owner = batch["segment"].search_sorted(ic_peaks["segment"]).to_numpy()
        counts = np.bincount(owner, minlength=len(batch)).tolist()
        variances = batch["variance_gain", "variance_floor"].iter_rows()
        index, track, values = finder.find(
            _stored(batch),
            [None if None in pair else pair for pair in variances],
            (ic_peaks["voltage_v"].to_numpy(), counts),
            batch["starts_cell"].to_list(),
        )
        keys = batch.select(*KEYS, "cv_capacity_ah", area_ah="capacity_ah")[index]
        table = dv_peak_table(values, keys.with_columns(track=pl.Series(track, dtype=pl.Int64)))
        # The constant-voltage phase comes after the curve, so it is part of the remaining charge.
        passed, is_charge = pl.col("capacity_ah"), pl.col("direction") == "charge"
        remaining = pl.col("area_ah") + pl.col("cv_capacity_ah") - passed
        yield table.with_columns(
            from_empty_ah=pl.when(is_charge).then(passed).otherwise(remaining),
            from_full_ah=pl.when(is_charge).then(remaining).otherwise(passed),
        ).drop("area_ah", "cv_capacity_ah")


def in_ranges(segments: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """Yield the rows of ``segments`` in at least one part, each of a limited range of numbers."""
    number = pl.col("segment")
    firsts = segments.select((number - number % _RANGE_SEGMENTS).unique()).collect(
        engine="streaming"
    )
    for first in firsts.to_series().sort().to_list() or [0]:
        yield segments.filter(number >= first, number < first + _RANGE_SEGMENTS).collect()


def scan_batches(
    segments: pl.LazyFrame,
    compute: Callable[[pl.LazyFrame], Iterator[pl.DataFrame]],
    filters_on: tuple[str, ...],
) -> pl.LazyFrame:
    """Return as a lazy table what ``compute`` yields for the rows of ``segments``.

    A filter on the columns ``filters_on`` is applied to the segments, so other curves are not read.
    """

    def batches(
        columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, _size: int | None
    ) -> Iterator[pl.DataFrame]:
        wanted = segments
        if (
            predicate is not None
            and rows is None
            and set(predicate.meta.root_names()) <= set(filters_on)
        ):
            wanted = segments.filter(predicate)
        for batch in compute(wanted):
            if rows is not None:
                batch, rows = batch.head(rows), max(0, rows - len(batch))
            batch = batch if predicate is None else batch.filter(predicate)
            yield batch if columns is None else batch.select(columns)
            if rows == 0:
                return

    return register_io_source(batches, schema=next(compute(segments.clear())).schema)


def _stored(curves: pl.DataFrame) -> tuple[Any, ...]:
    """Return the curves in the form that the compiled module takes."""
    lists = curves["dqdv"]
    buckets = flatten(lists).to_numpy(), lists.list.len().to_list()
    is_charge = (curves["direction"] == "charge").to_list()
    return curves["start_v"].to_list(), curves["step_v"].to_list(), buckets, is_charge
