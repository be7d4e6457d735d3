"""The capacity of a cell from the voltage of its partial charges."""

from typing import Any

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import Floats, floats
from fastica.errors import InputError
from fastica.health._electrodes import ensemble
from fastica.health._electrodes.candidates import Pair, pairs_of
from fastica.health._electrodes.charge_logs import log_from_curves, log_from_records

# The default cut-offs in volts. A positive electrode whose middle lies under the third figure is
# taken as a phosphate, such as LFP.
_CUT_OFFS_V = (2.5, 4.2)
_PHOSPHATE_CUT_OFFS_V = (2.5, 3.6)
_MAX_PHOSPHATE_V = 3.55
# A single cell works within these voltages.
_CELL_V = (0.5, 5.5)
# Pairs whose errors are under this fraction of the expected error fit equally well.
_MIN_MISFIT = 0.2
# The fit takes the errors of different charges as independent, but the model errs alike in all of
# them. So its own and its shared standard error are multiplied by these factors. The capacity
# beyond the ends of the charges also errs: by this fraction for each unit of misfit. With these
# three, 90 % of the intervals cover on the first six fleets of scripts/simulate_fleets.py.
_OWN_FACTOR, _SHARED_FACTOR, _ERROR_PER_MISFIT = 2.7, 1.8, 0.127
# Many negatives that are called graphite hold some silicon. The library's negatives with silicon
# keep up to this fraction more of their charge at the empty end, which a vehicle seldom reaches. A
# charge shows that end if it starts within this many volts of the lower cut-off.
_SILICON_TAIL, _EMPTY_END_V = 0.1, 0.4
# There is no answer if its own or its shared standard error is over these fractions of it, or if
# the model misses the voltage of a typical charge by over this many volts.
_MAX_OWN_ERROR = 0.1
_MAX_SHARED_ERROR = 0.3
_POOR_FIT_V = 0.025
# A mode is given if its standard error is at most this. With a larger one it would mostly repeat
# what the fit expects of any cell.
_MAX_MODE_ERROR = 0.025

_NO_CHARGE = "no charge of this period is long enough to fit its voltage"
_NOT_A_CELL = "the voltage is not that of a single cell; for a pack, give pack=Pack(series=...)"
_POOR_FIT = "the half cells do not fit the voltage; check the chemistry"
_UNDETERMINED = (
    "the voltage does not determine the capacity: the charges are too short, or the voltage is too "
    "flat, as that of LFP is unless a charge ends full"
)
_UNSURE_ENDS = (
    "the half cells leave the capacity too uncertain; give this cell's own as negative and "
    "positive. If the cell runs full cycles, take its capacity from the table of cycles instead"
)


class VoltageModel:
    """Estimates capacities for one choice of electrodes and cut-offs."""

    def __init__(self, negative: Any, positive: Any, voltage_range: Any = None) -> None:
        self._pairs = pairs_of(negative, positive)
        given = None if voltage_range is None else _checked(voltage_range)
        self._chemistries = [
            (pair.during("charge"), given or _default_cut_offs(pair)) for pair in self._pairs
        ]

    def estimate(self, charges: pl.DataFrame, records: pl.DataFrame | None) -> pl.DataFrame:
        """Return a row for each period of one cell.

        ``charges`` are the cell's rows of ``segments`` in time order, with their ``period``.
        Without the cell's ``records``, they also need their curves.

        ``stderr_ah`` is independent from period to period. ``shared_stderr_ah`` is the error that
        all periods have in common, mostly from the choice of half cells. Unseen silicon may add
        the fraction ``unseen_tail`` to the capacity. The modes are counted from the first period
        that has a capacity.
        """
        periods, numbers = np.unique(charges["period"].to_numpy(), return_inverse=True)
        if records is None:
            log, rows = log_from_curves(charges, numbers)
        else:
            log, rows = log_from_records(charges, numbers, records)
        fitted = _core.fit_partial_charges(log, rows, len(periods), self._chemistries)
        fits = {name: values.reshape(len(self._pairs), -1) for name, values in fitted}
        weights = self._weights(fits["misfit"])

        def mean(values: Floats) -> Floats:
            return ensemble.mean(values, weights)

        capacity = mean(fits["capacity_ah"])
        own, shared = _errors(fits, capacity, weights)
        is_cell = (charges["last_voltage_v"].is_between(*_CELL_V)).any()
        reasons = np.select(
            [
                np.isnan(capacity),
                mean(fits["rmse_v"]) > _POOR_FIT_V,
                ~(own <= _MAX_OWN_ERROR * capacity),
                ~(shared <= _MAX_SHARED_ERROR * capacity),
            ],
            [_NO_CHARGE if is_cell else _NOT_A_CELL, _POOR_FIT, _UNDETERMINED, _UNSURE_ENDS],
            "",
        )
        numeric = {"capacity_ah": capacity, "stderr_ah": own, "shared_stderr_ah": shared}
        numeric["unseen_tail"] = np.full(len(periods), self._unseen_tail(charges, weights))
        if len(self._pairs) > 1:
            axis = self._pairs[weights.argmax()].positive.charged_lithiation
            fits = ensemble.on_one_axis(fits, self._pairs, axis)
        reference = int(np.argmax(reasons == ""))
        losses = ensemble.losses(fits, ensemble.MODES, reference, weights)
        for mode in ensemble.MODES:
            is_precise = losses[f"{mode}_stderr"] <= _MAX_MODE_ERROR
            numeric[mode] = np.where(is_precise, losses[mode], np.nan)
        used = np.bincount([row[3] for row in rows], minlength=len(periods))
        return pl.DataFrame(
            [
                pl.Series("period", periods, charges["period"].dtype),
                pl.Series("charges", used, pl.Int64),
                *(
                    pl.Series(name, np.where(reasons == "", values, np.nan), nan_to_null=True)
                    for name, values in numeric.items()
                ),
                pl.Series("reason", [reason or None for reason in reasons.tolist()], pl.String),
            ]
        )

    def _unseen_tail(self, charges: pl.DataFrame, weights: Floats) -> float:
        _, (low_v, _) = self._chemistries[weights.argmax()]
        if (charges["first_voltage_v"] < low_v + _EMPTY_END_V).any():
            return 0.0
        is_plain = [pair.negative.family == "graphite" for pair in self._pairs]
        return float(_SILICON_TAIL * (weights @ is_plain))

    def _weights(self, misfits: Floats) -> Floats:
        """Weigh each pair by its misfit over all the periods."""
        overall = np.sqrt(ensemble.mean(misfits.T**2, np.ones(misfits.shape[1])))
        if np.isnan(overall).all():
            return np.ones(len(overall))
        overall = np.hypot(np.nan_to_num(overall, nan=np.inf), _MIN_MISFIT)
        return ensemble.weights_of(ensemble.misfit_ratios(self._pairs, overall))


def _errors(fits: dict[str, Floats], capacity: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the standard error of each period's own, and the one that all periods share."""
    # The pairs disagree by a steady factor, which is shared, and about the trend, which is not.
    deviations = fits["capacity_ah"] - capacity
    steady = ensemble.mean((deviations / capacity).T, np.ones(len(capacity)))[:, None] * capacity
    own = fits["capacity_ah_stderr"] ** 2 + (deviations - steady) ** 2
    shared = fits["shared_stderr_ah"] ** 2 + steady**2
    own, shared = (np.sqrt(ensemble.mean(variance, weights)) for variance in (own, shared))
    unseen = _ERROR_PER_MISFIT * ensemble.mean(fits["misfit"], weights)
    return _OWN_FACTOR * own, np.hypot(_SHARED_FACTOR * shared, unseen * capacity)


def _default_cut_offs(pair: Pair) -> list[float]:
    return list(_PHOSPHATE_CUT_OFFS_V if pair.positive.middle_v < _MAX_PHOSPHATE_V else _CUT_OFFS_V)


def _checked(voltage_range: Any) -> list[float]:
    limits: list[float] = floats("voltage_range", voltage_range).tolist()
    if len(limits) != 2 or not _CELL_V[0] <= limits[0] < limits[1] <= _CELL_V[1]:
        raise InputError(
            "voltage_range must be the lower and the upper cut-off of one cell in volts, such as "
            f"(2.5, 4.2); got {voltage_range!r:.60}"
        )
    return limits
