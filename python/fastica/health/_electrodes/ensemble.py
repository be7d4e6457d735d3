"""One answer from the fits of several pairs of electrodes, with an error that spans them.

Arrays of fits have a row for each pair, and a column for each check-up or period.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fastica._util.arguments import Floats
from fastica.health._electrodes.candidates import SIDES, Pair
from fastica.health._statistics import Z_90

# A pair is plausible if its misfit is at most this many times the best. No half cell from another
# cell is exact, so the pair with the lowest misfit often does not give the best answer.
_MAX_MISFIT_RATIO = 2.0
# At most this many pairs are kept, to bound the time.
_MAX_PAIRS = 12
# The weight of a pair falls with this power of its misfit.
_WEIGHT_POWER = 4
# A blend can always imitate its first material. So that it wins only when it is needed, its misfit
# counts this many times.
_BLEND_PENALTY = 1.2
# An amount is undetermined if its standard error is a larger fraction of it than this. A minor
# material of a blend may lose half of its capacity, so a coarser figure is still of use.
_MAX_ERROR = 0.05
_MAX_ERROR_OF_PART = 0.15

MODES = {"lli": "lithium_ah", "lam_ne": "negative_ah", "lam_pe": "positive_ah"}
_PARTS = {
    "negative": {"lam_ne_first": "negative_first_ah", "lam_ne_second": "negative_second_ah"},
    "positive": {"lam_pe_first": "positive_first_ah", "lam_pe_second": "positive_second_ah"},
}


def modes_of(pairs: Sequence[Pair]) -> dict[str, str]:
    """Return the modes that every pair has, each with the amount that it is the loss of."""
    blends = [side for side in SIDES if all(getattr(pair, side).is_blend for pair in pairs)]
    return MODES | {mode: amount for side in blends for mode, amount in _PARTS[side].items()}


def misfit_ratios(pairs: Sequence[Pair], misfits: Floats) -> Floats:
    """Return the misfit of each pair over that of the best."""
    blends = np.array([pair.negative.is_blend + pair.positive.is_blend for pair in pairs])
    penalised = misfits * _BLEND_PENALTY**blends
    return np.asarray(penalised / penalised.min())


def weights_of(ratios: Floats) -> Floats:
    """Return weights that add up to 1. A pair that is not plausible gets 0."""
    weights = np.where(ratios <= _MAX_MISFIT_RATIO, ratios**-_WEIGHT_POWER, 0.0)
    weights[np.argsort(ratios, kind="stable")[_MAX_PAIRS:]] = 0.0
    return np.asarray(weights / weights.sum())


def on_one_axis(
    fits: Mapping[str, Floats], pairs: Sequence[Pair], axis: float
) -> dict[str, Floats]:
    """Count lithium and positive capacity as a source does whose charged lithiation is ``axis``.

    Some sources count all the lithium of the material, and others only what a test can move. The
    same loss in Ah is a different fraction of each.
    """
    own = np.array([[pair.positive.charged_lithiation] for pair in pairs])
    scale = (1 - own) / (1 - axis)
    changed = {name: scale * fits[name] for name in fits if "positive" in name and "_ah" in name}
    lithium = fits["lithium_ah"] + (axis * scale - own) * fits["positive_ah"]
    return {**fits, **changed, "lithium_ah": lithium}


def mean(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean over the pairs that have a value; NaN if none has."""
    known = ~np.isnan(values) & (weights > 0)[:, None]
    total = weights @ known
    return np.asarray(weights @ np.where(known, values, 0.0) / np.where(total > 0, total, np.nan))


def determined(fit: Mapping[str, Floats], amount: str) -> Floats:
    """Return an amount, or NaN where its standard error is too large."""
    is_precise = fit[f"{amount}_stderr"] <= _limit(amount) * fit[amount]
    return np.where(is_precise, fit[amount], np.nan)


def losses(
    fits: Mapping[str, Floats], modes: Mapping[str, str], reference: int, weights: Floats
) -> dict[str, Floats]:
    """Return each mode: the fraction of its amount that was lost since the column ``reference``.

    Each comes with its ``_stderr``, ``_low`` and ``_high``, and is NaN where it is undetermined.
    """
    # These have an axis for the modes, one for the pairs, and one for the columns.
    amounts = np.array([fits[amount] for amount in modes.values()])
    amount_errors = np.array([fits[f"{amount}_stderr"] for amount in modes.values()])
    limit = np.array([[_limit(amount)] for amount in modes.values()])
    with np.errstate(all="ignore"):  # a material with no share has no loss
        left, relative = amounts / amounts[..., [reference]], amount_errors / amounts
        errors = left * np.hypot(relative, relative[..., [reference]])
        errors[..., reference] *= 0.0
        # A pair that does not determine the amount is left out, if most of the weight remains.
        worst = np.maximum(relative, relative[..., [reference]])
        is_known = (worst <= 2 * limit[:, None]) & (weights > 0)[:, None]
        lost = np.where(is_known, 1 - left, np.nan)
        value = mean(lost, weights)
        stderr = np.sqrt(mean(errors**2 + (lost - value[:, None]) ** 2, weights))
        fit_error = mean(np.where(is_known, worst, np.nan), weights)
    is_settled = (weights @ is_known > 0.5) & (fit_error <= limit) & (stderr <= 2**0.5 * limit)
    low = np.fmin(value - Z_90 * stderr, np.fmin.reduce(lost, axis=1))
    high = np.fmax(value + Z_90 * stderr, np.fmax.reduce(lost, axis=1))
    names = [mode + end for end in ("", "_stderr", "_low", "_high") for mode in modes]
    rows = np.where(is_settled, [value, stderr, low, high], np.nan).reshape(len(names), -1)
    return dict(zip(names, rows, strict=True))


def _limit(amount: str) -> float:
    return _MAX_ERROR if amount in MODES.values() else _MAX_ERROR_OF_PART
