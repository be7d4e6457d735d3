"""The automatic smoothing of the spline. ``rust/numerics/src/spline/choose.rs`` gives the reasons.

A bandwidth is the width of the spline's equivalent kernel, as a fraction of the span of ``x``.
"""

import itertools
import math
from statistics import fmean, median_high
from typing import TypeVar

from fastica.reference._information import INTERPOLATING, Sample, best, carried, gathered

CANDIDATES = 16
T = TypeVar("T")


def choose_bandwidth(samples: list[Sample]) -> float:
    """Cross-validate on blocks, and on finer ones if those predict badly; then clear the stairs."""
    bandwidth, error = _cross_validate(samples, 127)
    for coarser, finer in (127, 1023), (1023, 8191):
        if error < 0.1 or len(samples) <= coarser:
            break
        choice = _cross_validate(samples, finer)
        if choice[1] < 0.5 * error:
            bandwidth, error = choice
    return max(1.1 * bandwidth, 0.3 * _stair_length(samples))


def _cross_validate(samples: list[Sample], count: int) -> tuple[float, float]:
    """Return the best bandwidth, and its error of prediction over that of a straight line."""
    blocks = [_mean(part) for part in _split(samples, min(count, len(samples)))]
    median_gap = median_high(b.x - a.x for a, b in itertools.pairwise(blocks))
    narrowest = max(0.3 * median_gap, INTERPOLATING**-0.25)

    def candidate(index: float) -> float:
        return math.pow(narrowest, 1 - index / (CANDIDATES - 1))

    scores = [_score(blocks, candidate(i) ** -4) for i in range(CANDIDATES)]
    winner = CANDIDATES - 1
    for i in reversed(range(CANDIDATES)):
        if scores[i] < scores[winner] - 1e-9:
            winner = i
    vertex = 0.0
    if 0 < winner < CANDIDATES - 1:
        left, low, right = scores[winner - 1 : winner + 2]
        vertex = min(max(0.5 * (left - right) / (left - 2 * low + right), -0.5), 0.5)
    return candidate(winner + vertex), math.exp((scores[winner] - scores[-1]) / 2)


def _score(blocks: list[Sample], flexibility: float) -> float:
    """Predict each block without it and its neighbours; average the regions' log errors."""
    reach = 1 if len(blocks) < 64 else 2
    left, right = gathered(blocks, flexibility), gathered(blocks[::-1], flexibility)[::-1]
    errors = []
    for i in range(reach, len(blocks) - reach):
        x, y, weight = blocks[i]
        sides = carried(left[i - reach], x, flexibility), carried(right[i + reach], x, flexibility)
        errors.append(weight * (best(*sides)[0] - y) ** 2)
    regions = _split(errors, len(errors) // 8 | 1)
    return fmean(math.log(sum(region) + 1e-24) for region in regions)


def _stair_length(samples: list[Sample]) -> float:
    """Return the length of the second longest inner run of equal ``y``."""
    probes = [samples[i] for i in _cuts(len(samples) - 1, min(1023, len(samples) - 1))]
    runs = [list(run) for _, run in itertools.groupby(probes, key=lambda sample: sample.y)]
    return sorted([0.0, 0.0] + [run[-1].x - run[0].x for run in runs[1:-1]])[-2]


def _mean(samples: list[Sample]) -> Sample:
    x, y, weights = zip(*samples, strict=True)
    return Sample(fmean(x, weights), fmean(y, weights), sum(weights))


def _split(items: list[T], parts: int) -> list[list[T]]:
    return [items[start:stop] for start, stop in itertools.pairwise(_cuts(len(items), parts))]


def _cuts(length: int, parts: int) -> list[int]:
    return [round(i * length / parts) for i in range(parts + 1)]
