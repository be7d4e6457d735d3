"""Interpolation and integration of many curves at once."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica._util.lists import flatten


class CurveBatch:
    """The curves in one column of a ``curves`` table, joined into one flat array.

    Voltages have the shape (points,) or (curves, points).
    """

    def __init__(self, curves: pl.DataFrame, column: str = "dqdv") -> None:
        self.start_v: Floats = curves["start_v"].to_numpy()
        self.step_v: Floats = curves["step_v"].to_numpy()
        lists = curves[column]
        self.values: Floats = flatten(lists).to_numpy()
        self._buckets = lists.list.len().to_numpy().astype(np.intp)
        # Where each curve starts among the values, and where the last one ends.
        self.offsets: NDArray[np.intp] = np.concatenate([[0], np.cumsum(self._buckets)])

    def at(self, voltage: Floats) -> Floats:
        """Interpolate between bucket centres. Outside a curve, return its nearest end value."""
        values = self.values
        index, fraction = self._locate(voltage, shift=0.0, last=self._buckets - 1)
        following = np.minimum(index + 1, self.offsets[1:, None] - 1)
        return values[index] + fraction * (values[following] - values[index])

    def integrals(self, voltage: Floats) -> Floats:
        """Integrate from each voltage up to the next; NaN if a bucket between them is null.

        Unlike in `IcCurve.area`, a curve is flat within a bucket. Saved models depend on that.
        """
        values = self.values
        index, fraction = self._locate(voltage, shift=0.5, last=self._buckets)

        def between(heights: Floats) -> Floats:
            # A cumulative sum would let one huge curve destroy the precision of all later ones.
            whole = np.add.reduceat(heights, index.ravel()).reshape(index.shape)[:, :-1]
            return np.where(np.diff(index) > 0, whole, 0.0) + np.diff(fraction * heights[index])

        unknown = np.isnan(values)
        if not unknown.any():
            return between(values) * self.step_v[:, None]
        sums = between(np.where(unknown, 0.0, values)) * self.step_v[:, None]
        return np.where(between(unknown.astype(np.float64)) > 0, np.nan, sums)

    def voltages_by_charge(self, count: int) -> Floats:
        """Return for each dQ/dV curve the voltage in the middle of equal steps of its charge."""
        states = (np.arange(count) + 0.5) / count
        voltages = np.empty((len(self.start_v), count))
        for k, (start_v, step_v) in enumerate(zip(self.start_v, self.step_v, strict=True)):
            charge = np.append(0.0, np.cumsum(self.values[self.offsets[k] : self.offsets[k + 1]]))
            edges = start_v + step_v * (np.arange(len(charge)) - 0.5)
            voltages[k] = np.interp(states * charge[-1], charge, edges)
        return voltages

    def _locate(
        self, voltage: Floats, shift: float, last: NDArray[np.intp]
    ) -> tuple[NDArray[np.intp], Floats]:
        """Return the bucket at each voltage, and how far past it the voltage is, in buckets."""
        position = (voltage - self.start_v[:, None]) / self.step_v[:, None] + shift
        position = np.clip(np.nan_to_num(position), 0, last[:, None])
        bucket = np.minimum(position.astype(np.intp), self._buckets[:, None] - 1)
        return self.offsets[:-1, None] + bucket, position - bucket
