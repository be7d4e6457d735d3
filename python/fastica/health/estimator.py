"""The SOH estimator for one indicator: training and prediction."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastica._util.arguments import Floats, finite, one_of, whole
from fastica.errors import InputError
from fastica.health.charges import Mask, Readings, Texts, add_reason
from fastica.health.domain import Domain
from fastica.health.indicators import NO_TEMPERATURE, Indicator
from fastica.health.regression import Regression
from fastica.health.search import ESTIMATORS, half_width, search
from fastica.health.views import View, views_of

# With fewer labelled charges, too few remain to fit a line when some are held out.
_MIN_CHARGES = 4
# Inputs are divided by a scale. A smaller one can only come from a damaged model file.
_MIN_SCALE = 1e-50
# A charge must cover the voltages where the peaks were in training. Otherwise its tallest peak
# may not be the main peak. This fraction of the training peaks is ignored at each end.
_PEAK_RANGE_TAIL = 0.05

_LATE_FIRST = "the cell had aged before the first charge from which the indicator can be read"


@dataclass(frozen=True)
class TrainingOptions:
    """The options of `fit` that control training."""

    estimator: str
    level: float
    single_cell: bool

    def __post_init__(self) -> None:
        one_of("estimator", self.estimator, ESTIMATORS)
        object.__setattr__(self, "level", check_level(self.level))


def check_level(level: float) -> float:
    """Validate ``level``, the fraction of cycles that an interval should cover."""
    if not 0 < finite("level", level) < 1:
        raise InputError(f"level must be a fraction between 0 and 1, got {level}")
    return float(level)


class Estimates(NamedTuple):
    """For each cycle: the SOH or NaN, the interval's half-width, the flag and the reason."""

    soh: Floats
    half_width: Floats
    out_of_range: Mask
    reasons: Texts

    def flagged(self, flags: Iterable[tuple[Mask, str]]) -> "Estimates":
        """Flag the estimates in each mask. An estimate keeps the first reason that it gets."""
        flagged, reasons, known = self.out_of_range, self.reasons, ~np.isnan(self.soh)
        for rows, reason in flags:
            flagged, reasons = flagged | (rows & known), add_reason(reasons, rows & known, reason)
        return self._replace(out_of_range=flagged, reasons=reasons)


@dataclass(frozen=True, eq=False)
class Estimator:
    """A trained map from one view of an indicator's readings to SOH."""

    indicator: Indicator
    span_v: Floats
    view: View
    regression: Regression
    domain: Domain
    half_width: float
    summary: str

    def __post_init__(self) -> None:
        width = whole("stop", self.view.stop) - whole("start", self.view.start)
        line, domain = self.regression, self.domain
        vectors = [line.mean, line.scale, line.weights]
        vectors += [domain.lowest, domain.highest, domain.fresh, domain.ageing]
        if (
            {vector.shape for vector in vectors} != {(width,)}
            or line.coefficients.shape != (len(line.support),)
            or line.support.shape not in ((0,), (len(line.support), width))
            or self.span_v.shape not in ((0,), (2,))
            or not (line.scale > _MIN_SCALE).all()
            or min(line.gamma, self.half_width) < 0
        ):
            raise InputError("the parameters of an estimator are inconsistent")

    def estimate(self, readings: Readings) -> Estimates:
        """Estimate every cycle that has readings."""
        if readings.values.shape[1] < self.view.stop:
            raise InputError("the model does not match its indicator; fit the model again")
        readings = _require_peak_range(readings, self.span_v)
        inputs = self.view.inputs(self.indicator, readings)
        references = self.view.references(readings) if self.view.relative else None
        soh = self.regression(inputs)
        flags = list(self.domain.flags(readings, inputs, references))
        if self.view.relative:
            flags.insert(0, (_lost_before_first(readings, soh) > self.half_width, _LATE_FIRST))
        widths, unflagged = np.full(len(soh), self.half_width), np.zeros(len(soh), dtype=bool)
        return Estimates(soh, widths, unflagged, readings.reasons).flagged(flags)


def train(
    indicator: Indicator, readings: Readings, soh: Floats, options: TrainingOptions
) -> tuple[Estimator, Floats]:
    """Return an estimator, and its estimate of each labelled row with that row's cell held out."""
    labelled = np.isfinite(soh)
    span = _peak_range(readings, labelled)
    readings = _require_peak_range(readings, span)
    used = labelled & readings.valid
    _check_enough(readings, soh, used, options)

    cells, labels = readings.cells[used], soh[used]

    def inputs(view: View) -> Floats:
        return view.inputs(indicator, readings)[used]

    views = views_of(indicator, readings.values.shape[1], one_cell=cells[0] == cells[-1])
    held_out = np.full(len(soh), np.nan)
    best, held_out[used] = search(views, inputs, labels, cells, options.estimator)
    view = best.view
    raw, references = view.raw(readings)[used], view.references(readings)[used]
    estimator = Estimator(
        indicator,
        span,
        view,
        best.fit(inputs(view), labels),
        Domain.of(readings.table.filter(used), inputs(view), raw, references, labels),
        half_width(held_out[used] - labels, cells, options.level),
        f"{view.describe(indicator)}, {'linear' if best.svr is None else 'svr'}",
    )
    return estimator, held_out


def check_temperature(readings: Readings) -> None:
    """Refuse a source in which no charge has the temperature that an indicator needs."""
    if not readings.valid.any() and NO_TEMPERATURE in readings.reasons.tolist():
        raise InputError(
            "no charge has a temperature; the records need a temperature column, and results "
            "must be made with thermal=True (--thermal)"
        )


def _check_enough(readings: Readings, soh: Floats, used: Mask, options: TrainingOptions) -> None:
    check_temperature(readings)
    labelled = np.isfinite(soh)
    if used.sum() < _MIN_CHARGES:
        rejected = readings.reasons[labelled & ~used].tolist()
        cause = max(sorted(set(rejected)), key=rejected.count) if rejected else "label more cycles"
        raise InputError(
            f"training needs {_MIN_CHARGES} labelled charges from which the indicator can be read, "
            f"but only {used.sum()} of {labelled.sum()} are usable: {cause}"
        )
    cells = readings.table["cell"].filter(used).unique()
    if len(cells) == 1 and not options.single_cell:
        raise InputError(
            f"there is a single training cell ({cells[0]}), so the error on another cell cannot "
            "be measured; label at least two cells, or pass single_cell=True (--single-cell)"
        )


def _lost_before_first(readings: Readings, soh: Floats) -> Floats:
    """Estimate the SOH lost before each cell's first usable charge, from its later fade rate."""
    cycle, first = readings.table["cycle"].to_numpy(), readings.first_in_cell("cycle")
    cells, valid = readings.cells, readings.valid
    lost, cycles = (np.bincount(cells, np.where(valid, one, 0)) for one in (1 - soh, cycle - first))
    missed = first - cycle[np.searchsorted(cells, cells)]
    return np.asarray(missed * (lost / np.maximum(cycles, 1))[cells])


def _peak_range(readings: Readings, labelled: Mask) -> Floats:
    rows = labelled & readings.valid
    if readings.feature_voltages is None or not rows.any():
        return np.empty(0)
    low, high = readings.feature_voltages[rows].T
    return np.array([np.quantile(low, _PEAK_RANGE_TAIL), np.quantile(high, 1 - _PEAK_RANGE_TAIL)])


def _require_peak_range(readings: Readings, span: Floats) -> Readings:
    if not len(span):
        return readings
    low, high = span
    reason = (
        f"the charge does not cover {low:.3f} to {high:.3f} V, where the peaks were in training"
    )
    return readings.require_range(low, high, reason)
