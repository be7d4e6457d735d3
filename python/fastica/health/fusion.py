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

# An estimator errs alike from one cycle to the next, which the filter takes for independent
# evidence, and so it lags. A drift larger than the labels' own makes up for that.
_DRIFT_FACTORS = (1.0, 10.0, 100.0)
_MIN_VARIANCE = 1e-12
# Sound estimates leave their intervals now and then; a fault takes them this many times as far.
_FAULT_WIDTHS = 2.0
_DISAGREE = "the two estimates disagree; check the sensors"


@dataclass(frozen=True, eq=False)
class Filter:
    """The variance of each estimator, and that by which SOH wanders in a cycle."""

    variances: Floats
    drift: float
    half_width: float

    def __post_init__(self) -> None:
        if (
            self.variances.shape != (2,)
            or min(self.drift, *self.variances) <= 0
            or self.half_width < 0
        ):
            raise InputError("the numbers of the fusion do not go together")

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
        wander = (np.diff(soh[labelled]) ** 2 / steps)[np.isfinite(steps)]
        drift = max(float(wander.mean()) if len(wander) else 1.0, _MIN_VARIANCE)
        candidates = (cls(np.array(variances), drift * factor, 0.0) for factor in _DRIFT_FACTORS)
        best = min(candidates, key=lambda one: mean(np.abs(one._fused(table, held_out) - soh)))
        misses = best._fused(table, held_out) - soh
        known = np.isfinite(misses)
        return replace(best, half_width=half_width(misses[known], cells[known], level))

    def fuse(
        self, table: pl.DataFrame, first: Estimates, second: Estimates
    ) -> tuple[Estimates, Mask]:
        """Return the fused estimates, and where the two disagree."""
        apart = np.abs(first.soh - second.soh)
        disagree = apart > _FAULT_WIDTHS * np.hypot(first.half_width, second.half_width)
        # With one sensor out, the estimate is no surer than the other alone.
        alone = np.where(np.isnan(first.soh), second.half_width, first.half_width)
        widths = np.maximum(self.half_width, np.where(np.isnan(apart), alone, 0.0))
        reasons = np.where(first.reasons.astype(bool), first.reasons, second.reasons)
        reasons[disagree] = _DISAGREE
        flagged = first.out_of_range | second.out_of_range
        # An estimate in doubt counts for its own cycle, but must not pull the sound ones after it.
        sound = [np.where(one.out_of_range | disagree, np.nan, one.soh) for one in (first, second)]
        with_all = self._fused(table, [first.soh, second.soh])
        fused = np.where(flagged | disagree, with_all, self._fused(table, sound))
        return Estimates(fused, widths, flagged, reasons), disagree

    def _fused(self, table: pl.DataFrame, estimates: Sequence[Floats]) -> Floats:
        drift = self.drift * _cycles_since(table)
        fused = _core.fuse(list(estimates), self.variances.tolist(), drift)
        # The filter would coast through a cycle that neither saw, but that is no estimate of it.
        return np.where(np.isnan(estimates).all(axis=0), np.nan, fused)


def _cycles_since(table: pl.DataFrame) -> Floats:
    """Return the cycles since the row before; infinity for a cell's first row."""
    steps = pl.col("cycle").cast(pl.Float64).diff().over("cell").fill_null(np.inf)
    return table.select(steps).to_series().to_numpy()
