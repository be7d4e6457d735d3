"""Many curves end to end, read at given voltages all at once."""

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._arguments import Floats


class CurveBatch:
    """Rows of the ``curves`` table. Voltages are given as (points,) or as (curves, points)."""

    def __init__(self, curves: pl.DataFrame) -> None:
        self._curves = curves
        self.start_v: Floats = curves["start_v"].to_numpy()
        self.step_v: Floats = curves["step_v"].to_numpy()
        self._buckets = curves[curves.columns[-1]].list.len().to_numpy().astype(np.intp)

    @cached_property
    def offsets(self) -> NDArray[np.intp]:
        """Where each curve starts among the values, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self._buckets)])

    def values(self, column: str) -> Floats:
        """Return the buckets of every curve, end to end; NaN for null."""
        return self._curves[column].explode().to_numpy()

    def at(self, column: str, voltage: Floats) -> Floats:
        """Interpolate between the buckets' centres; beyond the ends, the end holds."""
        values = self.values(column)
        index, part = self._locate(voltage, shift=0.0, last=self._buckets - 1)
        following = np.minimum(index + 1, self.offsets[1:, None] - 1)
        return values[index] + part * (values[following] - values[index])

    def charges(self, voltage: Floats) -> Floats:
        """Return the charge in Ah between each voltage and the next."""
        values = self.values("dqdv")
        index, part = self._locate(voltage, shift=0.5, last=self._buckets)
        below = np.cumsum(values)[index] - (1 - part) * values[index]
        return np.diff(below) * self.step_v[:, None]

    def _locate(
        self, voltage: Floats, shift: float, last: NDArray[np.intp]
    ) -> tuple[NDArray[np.intp], Floats]:
        """Return the bucket at each voltage, and how far past it the voltage is, in buckets."""
        position = (voltage - self.start_v[:, None]) / self.step_v[:, None] + shift
        position = np.clip(np.nan_to_num(position), 0, last[:, None])
        bucket = np.minimum(position.astype(np.intp), self._buckets[:, None] - 1)
        return self.offsets[:-1, None] + bucket, position - bucket
