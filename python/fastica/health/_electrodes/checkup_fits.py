"""Fits of pairs of electrodes to the check-ups of one cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastica import _core
from fastica._util.arguments import Floats
from fastica.health._electrodes import ensemble
from fastica.health._electrodes.candidates import SIDES, Pair
from fastica.health.checkups import Checkup

# When pairs are ranked, this fraction of the implausible part of an offset counts as misfit.
_OFFSET_PENALTY = 0.2
# Pairs whose misfits are under this many volts fit equally well. A failed fit counts as the second.
_MIN_MISFIT_V = 0.001
_FAILED_MISFIT_V = 0.2


class Settings(NamedTuple):
    """What is fitted besides the level of the voltage."""

    dva_weight: float
    inhomogeneity: bool


class Ranking(NamedTuple):
    """How well each pair fits a cell."""

    rmse_v: Floats
    misfit_ratio: Floats
    weight: Floats


class Fits(NamedTuple):
    """Arrays with a row for each pair, and a column for each check-up."""

    columns: dict[str, Floats]
    failures: NDArray[np.object_]


@dataclass(frozen=True)
class FittedCurve:
    """A measured curve beside its model, at the same charges, for plots."""

    direction: str
    charge_ah: Floats
    measured_v: Floats
    fitted_v: Floats
    # The charges and potentials of each whole electrode, also beyond the ends of the curve.
    electrodes: dict[str, tuple[Floats, Floats]]


def fit_pairs(pairs: Sequence[Pair], checkups: Sequence[Checkup], settings: Settings) -> Fits:
    """Fit every pair to every check-up."""
    tasks = [
        [(pair.during(c.direction), c.voltage, c.capacity_ah, c.c_rate) for c in curves]
        for pair in pairs
        for curves in (checkup.curves for checkup in checkups)
    ]
    columns, failures = _core.fit_checkups(tasks, *settings)
    shape = len(pairs), len(checkups)
    return Fits(
        {name: values.reshape(shape) for name, values in columns},
        np.array(failures, dtype=object).reshape(shape),
    )


def rank(pairs: Sequence[Pair], fits: Fits) -> Ranking:
    """Compare the pairs over all the check-ups of ``fits``."""
    misfits = np.hypot(fits.columns["misfit"], _OFFSET_PENALTY * fits.columns["offset_excess_v"])
    misfits = np.where(np.isnan(misfits), _FAILED_MISFIT_V, misfits)
    ratios = ensemble.misfit_ratios(pairs, np.hypot(_rms(misfits), _MIN_MISFIT_V))
    return Ranking(_rms(fits.columns["rmse_v"]), ratios, ensemble.weights_of(ratios))


def fitted_curves(pair: Pair, checkup: Checkup, fit: dict[str, float]) -> list[FittedCurve]:
    """Evaluate the model of one fit. Charge is counted from the low end of the first curve."""
    unit_ah = checkup.curves[0].capacity_ah
    placements = (0.0, fit["offset_v"]), (fit["discharge_start"], fit["discharge_offset_v"])
    fitted = []
    for curve, (start, offset_v) in zip(checkup.curves, placements, strict=False):
        count = len(curve.voltage)
        charge = start * unit_ah + curve.capacity_ah * (np.arange(count) + 0.5) / count
        in_use, whole = [], {}
        for side, electrode in zip(SIDES, pair.during(curve.direction), strict=True):
            empty, shape = fit[f"{side}_empty"], (fit[f"{side}_share"], fit[f"{side}_spread"])
            per_ah = (fit[f"{side}_full"] - empty) / unit_ah
            in_use.append(electrode.potential(empty + per_ah * charge, *shape))
            lithiation = np.linspace(*electrode.bounds, 2 * count)
            whole[side] = (lithiation - empty) / per_ah, electrode.potential(lithiation, *shape)
        model = in_use[1] - in_use[0] + offset_v
        fitted.append(FittedCurve(curve.direction, charge, curve.voltage, model, whole))
    return fitted


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt((values**2).sum(axis=1) / values.shape[1]))
