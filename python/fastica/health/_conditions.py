"""The conditions and the curve shapes that a model has seen, to flag charges that are unlike them.

An indicator can lie well inside its training range and still mislead, if the charge was made under
other conditions: a warm cell, for example, looks younger than it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica._util.sampling import evenly_spaced
from fastica.errors import InputError
from fastica.health.batches import CurveBatch
from fastica.health.charges import Charges, Mask, Rows


class _Condition(NamedTuple):
    """A column of `Charges`, and how far outside its training range a charge may lie."""

    words: str
    margin: pl.Expr


_VOLTAGE_RANGE = (pl.col("high_v") - pl.col("low_v")).median()
_CONDITIONS = {
    # Good climate chambers differ by less, and 3 K changes the resistance by about a tenth.
    "start_temperature_c": _Condition("the temperature at the start of the charge", pl.lit(3.0)),
    # The voltage is steep in an empty cell, so the start of like charges varies this much.
    "low_v": _Condition("the voltage at the start of the charge", 0.15 * _VOLTAGE_RANGE),
    # Sound cells of one type, with their contacts, differ by up to about a third.
    "start_step_v": _Condition("the resistance", 0.35 * pl.col("start_step_v").abs().median()),
}
# Conditions change with age. So each has a range at this many values of SOH, which is that of
# this fraction of the charges: the nearest in SOH.
_AGES, _NEAREST_FRACTION = 9, 0.2
# This fraction of the charges is ignored at each end of a range, as a few are always odd.
_ODD_FRACTION = 0.02
# Cells gain a little capacity at first, but no estimate is this far above the highest label.
_SOH_MARGIN = 0.05

# A shape is the charge in this many equal steps of the voltage.
_SHAPE_STEPS = 48
# A model keeps this many shapes. The limit of the distance is measured on this many others.
_MAX_SHAPES, _MAX_TRIAL_SHAPES = 96, 1000
# A shape is far if it is this many times as far from the nearest training shape as all but this
# fraction of the training charges are from the shapes of the other cells...
_FAR_FACTOR, _FAR_FRACTION = 1.5, 0.05
# ...and at least this far, which is about a sixth of the height in every step.
_MIN_FAR_DISTANCE = 0.08
# Two shapes can be compared if they share this many steps.
_MIN_SHARED_STEPS = 4
_FAR = "the shape of the curve is unlike that of every training charge; check the contacts"


@dataclass(frozen=True, eq=False)
class Range:
    """The values of one condition that are accepted, at some values of SOH."""

    name: str
    soh: Floats
    lowest: Floats
    highest: Floats

    def __post_init__(self) -> None:
        shapes = {self.soh.shape, self.lowest.shape, self.highest.shape}
        if (
            self.name not in _CONDITIONS
            or len(shapes) > 1
            or self.soh.shape[1:]
            or not len(self.soh)
        ):
            raise InputError("the range of a condition is inconsistent")

    @classmethod
    def of(cls, name: str, table: pl.DataFrame, soh: Floats) -> "Range":
        """Measure the range on the training charges that have this condition."""
        known = table[name].is_not_null().to_numpy()
        values, soh = table[name].to_numpy()[known], soh[known]
        ages = np.linspace(soh.min(), soh.max(), _AGES)
        count = int(np.ceil(_NEAREST_FRACTION * len(soh)))
        nearest = np.argsort(np.abs(soh - ages[:, None]), axis=1, kind="stable")[:, :count]
        low, high = np.quantile(values[nearest], [_ODD_FRACTION, 1 - _ODD_FRACTION], axis=1)
        margin = table.select(_CONDITIONS[name].margin).item()
        return cls(name, ages, low - margin, high + margin)

    def flags(self, table: pl.DataFrame, soh: Floats) -> Iterator[tuple[Mask, str]]:
        """Yield the charges below the range and those above it, each with its reason."""
        values, words = table[self.name].to_numpy(), _CONDITIONS[self.name].words
        low, high = (np.interp(soh, self.soh, limit) for limit in (self.lowest, self.highest))
        yield values < low, f"{words} is lower than in the training charges"
        yield values > high, f"{words} is higher than in the training charges"


@dataclass(frozen=True, eq=False)
class Conditions:
    """The ranges of the conditions in training, and some of the training curves."""

    ranges: tuple[Range, ...]
    window_v: Floats
    shapes: Floats
    max_distance: float
    max_soh: float

    def __post_init__(self) -> None:
        if self.window_v.shape != (2,) or self.shapes.ndim != 2 or not self.shapes.size:
            raise InputError("the training shapes are inconsistent")

    @classmethod
    def of(cls, charges: Charges, soh: Floats) -> "Conditions":
        """Measure the training charges, whose labels are ``soh``."""
        table = charges.table
        ranges = tuple(Range.of(name, table, soh) for name in _CONDITIONS if table[name].count())
        window = np.array(
            [table["low_v"].quantile(_ODD_FRACTION), table["high_v"].quantile(1 - _ODD_FRACTION)]
        )
        rows = np.sort(_over_ages(soh, _MAX_TRIAL_SHAPES))
        some = Charges(charges.source, table[rows])
        trials = some.read("dqdv", _SHAPE_STEPS, partial(_shapes, some, window, _SHAPE_STEPS))
        kept = _over_ages(soh[rows], _MAX_SHAPES)
        cells = table["cell"].rle_id().to_numpy()[rows]
        # With one cell, each charge is compared with its other charges.
        groups = cells if cells[0] != cells[-1] else np.arange(len(rows))
        others = np.where(groups[:, None] == groups[kept], np.inf, _distances(trials, trials[kept]))
        nearest = others.min(axis=1)
        usual = np.quantile(np.r_[0.0, nearest[np.isfinite(nearest)]], 1 - _FAR_FRACTION)
        limit = max(_FAR_FACTOR * float(usual), _MIN_FAR_DISTANCE)
        return cls(ranges, window, trials[kept], limit, float(soh.max()) + _SOH_MARGIN)

    def flags(self, charges: Charges, soh: Floats) -> Iterator[tuple[Mask, str]]:
        """Yield, for each check, the charges that fail it and the reason. ``soh`` is estimated."""
        for condition in self.ranges:
            yield from condition.flags(charges.table, soh)

        def nearest(rows: Rows, batch: CurveBatch) -> Floats:
            shapes = _shapes(charges, self.window_v, self.shapes.shape[1], rows, batch)
            return np.asarray(_distances(shapes, self.shapes).min(axis=1, keepdims=True))

        yield charges.read("dqdv", 1, nearest)[:, 0] > self.max_distance, _FAR
        yield soh > self.max_soh, "the estimate is far above every SOH in training"


def _over_ages(soh: Floats, most: int) -> Rows:
    """Pick at most ``most`` charges, evenly in the order of their SOH."""
    return np.argsort(soh, kind="stable")[evenly_spaced(len(soh), most)]


def _shapes(
    charges: Charges, window_v: Floats, steps: int, rows: Rows, batch: CurveBatch
) -> Floats:
    """Return the square root of each step's fraction of the charge; 0 where it is not covered."""
    edges = np.linspace(window_v[0], window_v[1], steps + 1)
    passed = batch.integrals(edges)
    low, high = charges.table["low_v", "high_v"][rows].to_numpy().T[:, :, None]
    passed = np.where((low <= edges[:-1]) & (edges[1:] <= high), passed.clip(min=0), 0.0)
    total = passed.sum(axis=1, keepdims=True)
    return np.asarray(np.sqrt(passed / np.where(total > 0, total, 1.0)).round(4))


def _distances(shapes: Floats, others: Floats) -> Floats:
    """Return Hellinger's distance between each pair, over the steps that both cover, times √2."""
    covers, others_cover = (shapes > 0).astype(np.float64), (others > 0).astype(np.float64).T
    norms = np.sqrt((shapes**2 @ others_cover) * (covers @ others.T**2))
    similarity = shapes @ others.T / np.where(norms > 0, norms, 1.0)
    distances = np.sqrt(np.maximum(2 - 2 * similarity, 0.0))
    return np.where(covers @ others_cover >= _MIN_SHARED_STEPS, distances, np.inf)
