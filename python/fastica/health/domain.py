"""What a model has seen in training, to tell when a charge is unlike it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.health.charges import Mask, Readings

# How far inputs may lie outside their range, as a root mean square of fractions of it.
_INPUT_MARGIN = 0.05
_CURRENT_MARGIN = 0.1
# A first charge that looks this much older than those in training is no fresh reference.
_AGED = 0.05


@dataclass(frozen=True, eq=False)
class Domain:
    """The range of the inputs and of the current, and the line along which raw readings age."""

    lowest: Floats
    highest: Floats
    lowest_current_a: float
    highest_current_a: float
    varying_current: bool
    fresh: Floats
    ageing: Floats
    oldest_reference: float

    @classmethod
    def of(
        cls, table: pl.DataFrame, inputs: Floats, raw: Floats, references: Floats, soh: Floats
    ) -> "Domain":
        """Describe training charges, with their ``inputs`` to the regression."""
        currents = table["curve_current_a"].drop_nulls().to_numpy()
        lowest, highest = (currents.min(), currents.max()) if len(currents) else (0.0, 0.0)
        fresh, ageing = np.linalg.lstsq(np.c_[np.ones(len(soh)), 1 - soh], raw, rcond=None)[0]
        return cls(
            inputs.min(axis=0),
            inputs.max(axis=0),
            float(lowest),
            float(highest),
            bool(table["varies"].any()),
            fresh,
            ageing,
            max(float(_loss(references, fresh, ageing).max()), 0.0),
        )

    def doubts(
        self, readings: Readings, inputs: Floats, references: Floats | None
    ) -> Iterator[tuple[Mask, str]]:
        """Yield the charges that are unlike the training charges in each way, and that way."""
        table, current = readings.table, readings.table["curve_current_a"].to_numpy()
        if references is not None:
            aged = _loss(references, self.fresh, self.ageing) > self.oldest_reference + _AGED
            yield aged, "the cell's first charge looks aged, and the estimate is relative to it"
        if self.highest_current_a > 0 or self.varying_current:
            unlike = _outside(current, self.lowest_current_a, self.highest_current_a)
            yield unlike, "the current is unlike those of the training charges"
        if references is not None:
            first = readings.by_first("curve_current_a")
            yield _outside(current, first, first), "the current is unlike the cell's first charge's"
        if not self.varying_current:
            yield table["varies"].to_numpy(), "the current varies, unlike in the training charges"
        yield table["doubtful"].to_numpy(), "the curve is doubtful; see the problems table"
        yield table["gap"].to_numpy(), "the log of the charge has a gap"
        if references is not None:
            flawed = readings.by_first("gap") + readings.by_first("doubtful") > 0
            yield flawed, "the cell's first charge has a gap or a doubtful curve"
        excess = np.maximum(self.lowest - inputs, inputs - self.highest).clip(min=0)
        spread = np.where(self.highest > self.lowest, self.highest - self.lowest, 1.0)
        outside = ((excess / spread) ** 2).mean(axis=1) > _INPUT_MARGIN**2
        yield outside, "the indicator lies outside the range of the training charges"


def mixed_currents(charges: pl.DataFrame) -> Iterator[str]:
    """Yield a warning if the curves of training charges stand for different currents."""
    currents = charges["curve_current_a"].drop_nulls().to_numpy()
    if len(currents) and _outside(currents, currents.min(), currents.min()).any():
        yield (
            f"the training curves stand for currents from {currents.min():.3g} to "
            f"{currents.max():.3g} A (curve_current_a), and the current shifts a curve as ageing "
            "does; label the charges of one current, or check the errors at each"
        )


def _outside(current: Floats, lowest: Floats | float, highest: Floats | float) -> Mask:
    return (current < (1 - _CURRENT_MARGIN) * lowest) | (current > (1 + _CURRENT_MARGIN) * highest)


def _loss(raw: Floats, fresh: Floats, ageing: Floats) -> Floats:
    """Return the loss of SOH at the nearest point of the line along which readings age."""
    return (raw - fresh) @ ageing / max(float(ageing @ ageing), 1e-300)
