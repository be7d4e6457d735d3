"""Decide which differences between the cells of a pack are unusual."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fastica._util.arguments import Floats
from fastica.health._pack.differences import Differences
from fastica.health._statistics import MAD_TO_SIGMA, student_t


class _Rule(NamedTuple):
    """When a parameter is a fault, in the units of `differences.PRIORS`."""

    # The sign of a fault; 0 if both are.
    sign: int
    # The standard deviation among sound cells. It stands in where a pack has few cells.
    typical_spread: float
    # A smaller difference has no practical meaning, however uniform the pack is.
    min_size: float


_RULES = {
    "self_discharge": _Rule(-1, 0.002, 0.01),
    # A smaller capacity makes the state move faster, so the parameter is positive.
    "capacity": _Rule(1, 0.008, 0.03),
    # The connector between two modules adds to the resistance that one cell seems to have.
    "resistance": _Rule(1, 0.05, 0.2),
    "soc_offset": _Rule(0, 0.007, 0.02),
    "voltage_offset": _Rule(0, 0.0015, 0.01),
}
# If the cells scatter normally, this fraction of sound packs has a false finding.
_FALSE_FINDING_RATE = 0.01
# A few cells may agree by chance. So the typical spread counts as this many more cells, where it is
# the larger one.
_TYPICAL_SPREAD_CELLS = 4
# From this multiple of the minimum size on, a fault matters so much that the uncertainty of the
# spread is not allowed to hide it.
_LARGE_FAULT = 2.5
# Cells further out than this many robust standard deviations do not count towards the spread.
_TRIM_SIGMAS = 4.0


def fault_scores(differences: Differences) -> dict[str, Floats]:
    """Return for each kind of fault each cell's score in standard deviations; 0 if it is sound."""
    scores = {}
    for kind, rule in _RULES.items():
        values = differences.values[kind] - np.median(differences.values[kind])
        size = rule.sign * values if rule.sign else np.abs(values)
        spread, degrees = _spread(values, rule.typical_spread)
        score = size / np.maximum(spread, differences.stderr[kind])
        normal, student = _score_limits(len(values), degrees)
        limit = np.where(size > _LARGE_FAULT * rule.min_size, normal, student)
        scores[kind] = score * ((score > limit) & (size > rule.min_size))
    # A cell that leaks or is smaller also has an offset, as a result and not as a second fault.
    scores["soc_offset"] *= (scores["capacity"] + scores["self_discharge"]) == 0
    # The other faults leave some constant voltage too, where the model does not fit exactly.
    scores["voltage_offset"] *= sum(scores.values()) == scores["voltage_offset"]
    return scores


def _spread(values: Floats, typical: float) -> tuple[float, int]:
    """Return the standard deviation of the sound cells, and its degrees of freedom."""
    robust = max(MAD_TO_SIGMA * float(np.median(np.abs(values))), typical)
    sound = values[np.abs(values) <= _TRIM_SIGMAS * robust]
    variance = float(sound @ sound) / (len(sound) - 1)
    degrees = len(sound) - 1 + _TYPICAL_SPREAD_CELLS
    variance += _TYPICAL_SPREAD_CELLS / degrees * max(typical**2 - variance, 0)
    return float(np.sqrt(variance)), degrees


def _score_limits(cells: int, degrees: int) -> tuple[float, float]:
    """Return the score that sound cells rarely reach, for a known and for an uncertain spread."""
    tails = cells * sum(1 if rule.sign else 2 for rule in _RULES.values())
    rate = _FALSE_FINDING_RATE / tails
    normal, student = NormalDist().inv_cdf(1 - rate), student_t(1 - 2 * rate, degrees)
    # The median, from which the cells are measured, has an error too.
    widening = float(np.sqrt(1 + np.pi / (2 * cells)))
    return widening * normal, widening * student
