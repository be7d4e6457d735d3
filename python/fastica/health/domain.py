"""The ranges of the training data, used to flag charges that lie outside them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.health.charges import Mask, Readings

# How far the inputs may lie outside their training range: the root mean square over the inputs,
# each as a fraction of its range. A new cell is often slightly outside.
_INPUT_MARGIN = 0.05
# Currents that differ by more than this fraction shift a curve enough to look like ageing.
_CURRENT_MARGIN = 0.1
# A cell's first charge is a poor reference if it seems to have lost this much more SOH than any
# first charge in training.
_MAX_REFERENCE_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Domain:
    """The training ranges of the inputs and of the current, and how the readings change with age.

    A raw reading is about ``fresh + ageing * (1 - SOH)``.
    """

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
        """Measure the ranges of the training charges. ``inputs`` are those of the regression."""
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

    def flags(
        self, readings: Readings, inputs: Floats, references: Floats | None
    ) -> Iterator[tuple[Mask, str]]:
        """Yield, for each check, a mask of the charges that fail it and the reason to show."""
        table, current = readings.table, readings.table["curve_current_a"].to_numpy()
        if references is not None:
            aged = (
                _loss(references, self.fresh, self.ageing)
                > self.oldest_reference + _MAX_REFERENCE_LOSS
            )
            yield aged, "the cell's first charge looks aged, and the estimate is relative to it"
        if self.highest_current_a > 0 or self.varying_current:
            different = _outside(current, self.lowest_current_a, self.highest_current_a)
            yield different, "the current is outside the range of the training charges"
        if references is not None:
            first = readings.first_in_cell("curve_current_a")
            yield (
                _outside(current, first, first),
                "the current differs from that of the cell's first charge",
            )
        if not self.varying_current:
            yield table["varies"].to_numpy(), "the current varies, but it was constant in training"
        yield table["doubtful"].to_numpy(), "the curve is doubtful; see the problems table"
        yield table["gap"].to_numpy(), "the log of the charge has a gap"
        if references is not None:
            flawed = readings.first_in_cell("gap") + readings.first_in_cell("doubtful") > 0
            yield flawed, "the cell's first charge has a gap or a doubtful curve"
        excess = np.maximum(self.lowest - inputs, inputs - self.highest).clip(min=0)
        spread = np.where(self.highest > self.lowest, self.highest - self.lowest, 1.0)
        outside = ((excess / spread) ** 2).mean(axis=1) > _INPUT_MARGIN**2
        yield outside, "the indicator lies outside the range of the training charges"


def mixed_currents(charges: pl.DataFrame) -> Iterator[str]:
    """Yield a warning if the curves of training charges were made at different currents."""
    currents = charges["curve_current_a"].drop_nulls().to_numpy()
    if len(currents) and _outside(currents, currents.min(), currents.min()).any():
        yield (
            f"the training curves were made at currents from {currents.min():.3g} to "
            f"{currents.max():.3g} A (curve_current_a). A different current shifts a curve, which "
            "looks like ageing. Label only charges at one current, or check the errors separately "
            "for each current"
        )


def _outside(current: Floats, lowest: Floats | float, highest: Floats | float) -> Mask:
    return (current < (1 - _CURRENT_MARGIN) * lowest) | (current > (1 + _CURRENT_MARGIN) * highest)


def _loss(raw: Floats, fresh: Floats, ageing: Floats) -> Floats:
    """Estimate the loss of SOH by projecting the readings onto ``fresh + ageing * loss``."""
    return (raw - fresh) @ ageing / max(float(ageing @ ageing), 1e-300)
