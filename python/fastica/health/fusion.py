"""The Kalman fusion of two estimators along each cell's life."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.health.charges import Mask, Readings
from fastica.health.estimator import Estimates
from fastica.health.search import half_width, mean_by_cell

# An estimator's errors are correlated between cycles. The filter assumes that they are
# independent, so it lags. Training therefore also tries multiples of the drift of the labels.
_DRIFT_FACTORS = (1.0, 10.0, 100.0)
# Keeps the filter from dividing by zero when the training data have no error.
_MIN_VARIANCE = 1e-12
# Two estimates disagree if they differ by this many times their combined half-width. Good
# estimates sometimes differ by one half-width, so the limit is higher.
_DISAGREEMENT_WIDTHS = 2.0
_DISAGREE = "the two estimates disagree; check the sensors"


@dataclass(frozen=True, eq=False)
class Filter:
    """A Kalman filter: the variance of each estimator, and that of the SOH change per cycle."""

    variances: Floats
    drift: float
    half_width: float

    def __post_init__(self) -> None:
        if (
            self.variances.shape != (2,)
            or min(self.drift, *self.variances) <= 0
            or self.half_width < 0
        ):
            raise InputError("the parameters of the fusion are inconsistent")

    @classmethod
    def train(
        cls, readings: Readings, held_out: Sequence[Floats], soh: Floats, level: float
    ) -> "Filter":
        """Measure the variances from each estimator's estimates of held-out cells."""
        cells, table = readings.cells, readings.table

        def mean(values: Floats) -> float:
            known = np.isfinite(values)
            return mean_by_cell(values[known], cells[known])

        variances = [max(mean((one - soh) ** 2), _MIN_VARIANCE) for one in held_out]
        labelled = np.isfinite(soh)
        steps = _cycles_since(table.filter(labelled))[1:]
        squared_changes = (np.diff(soh[labelled]) ** 2 / steps)[np.isfinite(steps)]
        drift = max(float(squared_changes.mean()) if len(squared_changes) else 1.0, _MIN_VARIANCE)
        candidates = (cls(np.array(variances), drift * factor, 0.0) for factor in _DRIFT_FACTORS)
        best = min(candidates, key=lambda one: mean(np.abs(one._fused(table, held_out) - soh)))
        residuals = best._fused(table, held_out) - soh
        known = np.isfinite(residuals)
        return replace(best, half_width=half_width(residuals[known], cells[known], level))

    def fuse(
        self, table: pl.DataFrame, first: Estimates, second: Estimates
    ) -> tuple[Estimates, Mask]:
        """Return the fused estimates, and where the two disagree."""
        difference = np.abs(first.soh - second.soh)
        disagree = difference > _DISAGREEMENT_WIDTHS * np.hypot(first.half_width, second.half_width)
        # If one estimate is missing, the interval is at least as wide as that of the other.
        alone = np.where(np.isnan(first.soh), second.half_width, first.half_width)
        widths = np.maximum(self.half_width, np.where(np.isnan(difference), alone, 0.0))
        reasons = np.where(first.reasons.astype(bool), first.reasons, second.reasons)
        reasons[disagree] = _DISAGREE
        flagged = first.out_of_range | second.out_of_range
        # A flagged estimate is used for its own cycle, but must not affect later cycles.
        unflagged = [
            np.where(one.out_of_range | disagree, np.nan, one.soh) for one in (first, second)
        ]
        with_all = self._fused(table, [first.soh, second.soh])
        fused = np.where(flagged | disagree, with_all, self._fused(table, unflagged))
        return Estimates(fused, widths, flagged, reasons), disagree

    def _fused(self, table: pl.DataFrame, estimates: Sequence[Floats]) -> Floats:
        drift = self.drift * _cycles_since(table)
        fused = _core.fuse(list(estimates), self.variances.tolist(), drift)
        # For a cycle with no estimate at all, the filter only repeats its last value.
        return np.where(np.isnan(estimates).all(axis=0), np.nan, fused)


def _cycles_since(table: pl.DataFrame) -> Floats:
    """Return the cycles since the row before; infinity for a cell's first row."""
    steps = pl.col("cycle").cast(pl.Float64).diff().over("cell").fill_null(np.inf)
    return table.select(steps).to_series().to_numpy()
