"""One indicator's estimator: its training, and its estimates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastica._arguments import Floats, whole
from fastica.errors import InputError
from fastica.health.charges import Mask, Readings, Texts, noted
from fastica.health.domain import Domain
from fastica.health.indicators import NO_TEMPERATURE, Indicator
from fastica.health.regression import Regression
from fastica.health.search import ESTIMATORS, Choice, Examples, choose, half_width
from fastica.methods import finite

_LEAST_CHARGES = 4
# A charge must span the voltages at which all but this share of the training charges, on either
# side, had the indicator's peaks. Else what it shows may be a lesser peak, and not the main one.
_STRAY_LANDMARKS = 0.05


@dataclass(frozen=True)
class Recipe:
    """How to train."""

    estimator: str
    level: float
    single_cell: bool

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise InputError(f"estimator must be {', '.join(ESTIMATORS)}, got {self.estimator!r}")
        object.__setattr__(self, "level", finite("level", self.level))
        if not 0 < self.level < 1:
            raise InputError(f"level must be a fraction between 0 and 1, got {self.level}")


class Estimates(NamedTuple):
    """For each cycle: the SOH or NaN, the interval's half-width, the flag and the reason."""

    soh: Floats
    half_width: Floats
    out_of_range: Mask
    reasons: Texts


@dataclass(frozen=True, eq=False)
class Estimator:
    """A trained map from the columns ``start:stop`` of an indicator's readings to SOH."""

    indicator: Indicator
    span_v: Floats
    relative: bool
    start: int
    stop: int
    regression: Regression
    domain: Domain
    half_width: float
    summary: str

    def __post_init__(self) -> None:
        width = whole("stop", self.stop) - whole("start", self.start)
        line, domain = self.regression, self.domain
        vectors = [line.mean, line.scale, line.weights]
        vectors += [domain.lowest, domain.highest, domain.fresh, domain.ageing]
        if (
            {vector.shape for vector in vectors} != {(width,)}
            or line.support.size != width * len(line.coefficients)
            or self.span_v.shape not in ((0,), (2,))
            or not (line.scale > 0).all()
            or min(line.gamma, self.half_width) < 0
        ):
            raise InputError("the numbers of an estimator do not go together")

    def estimate(self, readings: Readings) -> Estimates:
        """Estimate every cycle that has readings."""
        if readings.values.shape[1] < self.stop:
            raise InputError("the model does not go with its indicator; fit it again")
        readings = _spanning(readings, self.span_v)
        columns = slice(self.start, self.stop)
        inputs = _inputs(self.indicator, readings, self.relative)[:, columns]
        references = _references(readings)[:, columns] if self.relative else None
        flagged, reasons = np.zeros(len(inputs), dtype=bool), readings.reasons
        for rows, reason in self.domain.doubts(readings.table, inputs, references):
            flagged |= rows & readings.valid
            reasons = noted(reasons, rows, reason)
        widths = np.full(len(inputs), self.half_width)
        return Estimates(self.regression(inputs), widths, flagged, reasons)


def train(
    indicator: Indicator, readings: Readings, soh: Floats, recipe: Recipe
) -> tuple[Estimator, Floats]:
    """Return an estimator, and its estimate of each labelled row with that row's cell held out."""
    labelled = np.isfinite(soh)
    span = _span(readings, labelled)
    readings = _spanning(readings, span)
    used = labelled & readings.valid
    _check_enough(readings, labelled, used, recipe)

    cells = readings.cells[used]
    # Within one cell the two differ by a constant, so nothing could tell which is better.
    undecided = (False, True) if cells[0] != cells[-1] else (False,)
    modes = undecided if indicator.relative is None else (indicator.relative,)
    inputs = {relative: _inputs(indicator, readings, relative)[used] for relative in modes}
    examples = Examples(inputs, soh[used], cells)
    choice = choose(examples, recipe.estimator, narrow=indicator._grid() is not None)

    held_out = np.full(len(soh), np.nan)
    held_out[used] = examples.held_out(choice)
    relative, start, stop = choice.view
    seen, raw = examples.seen(choice.view), readings.values[used, start:stop]
    estimator = Estimator(
        indicator,
        span,
        relative,
        start,
        stop,
        choice.fit(seen, examples.soh),
        Domain.of(readings.table.filter(used), seen, raw, examples.soh),
        half_width((held_out - soh)[used], cells, recipe.level),
        _summary(indicator, choice),
    )
    return estimator, held_out


def check_temperature(readings: Readings) -> None:
    """Refuse a source in which no charge has the temperature that an indicator needs."""
    if not readings.valid.any() and NO_TEMPERATURE in readings.reasons.tolist():
        raise InputError(
            "no charge has a temperature; the records need a temperature column, and results "
            "must be made with thermal=True (--thermal)"
        )


def _check_enough(readings: Readings, labelled: Mask, used: Mask, recipe: Recipe) -> None:
    check_temperature(readings)
    if used.sum() < _LEAST_CHARGES:
        refused = readings.reasons[labelled & ~used].tolist()
        cause = max(sorted(set(refused)), key=refused.count) if refused else "label more cycles"
        raise InputError(
            f"training needs {_LEAST_CHARGES} labelled charges that show the indicator, and "
            f"{used.sum()} of {labelled.sum()} do: {cause}"
        )
    cells = readings.table["cell"].filter(used).unique()
    if len(cells) == 1 and not recipe.single_cell:
        raise InputError(
            f"there is a single training cell ({cells[0]}), so the error on another cell cannot "
            "be measured; label at least two cells, or pass single_cell=True (--single-cell)"
        )


def _span(readings: Readings, labelled: Mask) -> Floats:
    rows = labelled & readings.valid
    if readings.landmarks is None or not rows.any():
        return np.empty(0)
    low, high = readings.landmarks[rows].T
    return np.array([np.quantile(low, _STRAY_LANDMARKS), np.quantile(high, 1 - _STRAY_LANDMARKS)])


def _spanning(readings: Readings, span: Floats) -> Readings:
    if not len(span):
        return readings
    low, high = span
    reason = (
        f"the charge does not cover {low:.3f} to {high:.3f} V, where the peaks were in training"
    )
    return readings.covering(low, high, reason)


def _references(readings: Readings) -> Floats:
    """Return for each row the first readings of its cell."""
    cells, rows = readings.cells, np.flatnonzero(readings.valid)
    known, firsts = np.unique(cells[rows], return_index=True)
    references = np.full((cells.max(initial=0) + 1, readings.values.shape[1]), np.nan)
    references[known] = readings.values[rows[firsts]]
    return references[cells]


def _inputs(indicator: Indicator, readings: Readings, relative: bool) -> Floats:
    if not relative:
        return readings.values
    references = _references(readings)
    # One divisor for all columns, since a single column of a curve may be near zero.
    scale = references.mean(axis=1, keepdims=True) if indicator._proportional else 1.0
    return (readings.values - references) / np.where(scale == 0, 1.0, scale)


def _summary(indicator: Indicator, choice: Choice) -> str:
    view, grid = choice.view, indicator._grid()
    words = [indicator.name, "relative" if view.relative else "absolute"]
    if grid is not None:
        words.append(f"{grid[view.start]:.4g} to {grid[view.stop - 1]:.4g} V")
    return ", ".join([*words, "linear" if choice.svr is None else "svr"])
