"""The natural cubic smoothing spline."""

import bisect
import math
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, flattened, number, whole
from fastica.errors import InputError
from fastica.reference import _checks as check
from fastica.reference._bandwidth import choose_bandwidth
from fastica.reference._information import (
    INTERPOLATING,
    Information,
    Sample,
    best,
    carried,
    gathered,
)

OUT_OF_RANGE = "the spline overflows floating point; rescale x, y or the weights"


@dataclass(frozen=True, eq=False)
class SmoothingSpline:
    """The value and the first three derivatives just after each knot, and the ``p`` of the fit."""

    _knots: list[float] = field(repr=False)
    _derivatives: list[list[float]] = field(repr=False)
    smooth: float

    def __call__(self, x: ArrayLike, nu: int = 0) -> Floats:
        """Return the ``nu``-th derivative at ``x``, in the shape of ``x``."""
        (flat, shape), nu, knots = flattened("x", x), whole("nu", nu), self._knots
        result = []
        for point in check.finite("x", flat):
            if knots[0] <= point <= knots[-1]:
                i, terms = bisect.bisect(knots, point, hi=len(knots) - 1) - 1, 4
            else:
                i, terms = 0 if point < knots[0] else -1, 2
            taylor = 0.0
            for k in reversed(range(nu, terms)):
                taylor = self._derivatives[i][k] + taylor * (point - knots[i]) / (k - nu + 1)
            result.append(taylor)
        return check.in_range(result).reshape(shape)


def smoothing_spline(
    x: ArrayLike, y: ArrayLike, smooth: float | None = None, weights: ArrayLike | None = None
) -> SmoothingSpline:
    """Fit a cubic smoothing spline: the twin of `fastica.kernels.smoothing_spline`.

    Examples
    --------
    >>> smoothing_spline([0, 1, 2, 3], [1, 4, 4, 7], smooth=0)([0, 3]).round(12).tolist()
    [1.3, 6.7]
    """
    pooled = _pooled(x, y, weights)
    check.at_least("distinct x with any weight", len(pooled), 2)
    knots, values, masses = map(list, zip(*pooled, strict=True))
    span, total = knots[-1] - knots[0], sum(masses)
    offset, scale = min(values), max(values) - min(values) or 1.0
    unit_lambda = span * span * span * total
    if not all(map(check.is_normal, [scale, total, unit_lambda])):
        raise InputError(OUT_OF_RANGE)
    samples = [Sample((x - knots[0]) / span, (y - offset) / scale, w / total) for x, y, w in pooled]

    try:
        if smooth is None:
            flexibility = choose_bandwidth(samples) ** -4
            p = 1 / (1 + unit_lambda / flexibility)
        else:
            p = number("smooth", smooth)
            check.that("smooth", p, 0 <= p <= 1, "between 0 and 1")
            flexibility = unit_lambda * p / (1 - p) if p < 1 else math.inf
        scaled = _solve(samples, min(flexibility, INTERPOLATING))
    except ArithmeticError:
        raise InputError(OUT_OF_RANGE) from None
    a, b, c, d = (scale / span**power for power in range(4))
    derivatives = [[offset + a * f0, b * f1, c * f2, d * f3] for f0, f1, f2, f3 in scaled]
    if not (check.is_normal(d) and all(math.isfinite(sum(row)) for row in derivatives)):
        raise InputError(OUT_OF_RANGE)
    return SmoothingSpline(knots, derivatives, p)


def _pooled(x: ArrayLike, y: ArrayLike, weights: ArrayLike | None) -> list[Sample]:
    """Sort the samples. Those that share an ``x`` act as one, at their weighted mean."""
    xs, ys = check.finite("x", x), check.finite("y", y)
    ws = [1.0] * len(xs) if weights is None else check.finite("weights", weights)
    check.same_length(xs, "y", ys)
    check.same_length(xs, "weights", ws)
    least = min(ws, default=0.0)
    check.that("weights", least, least >= 0, "zero or more")
    pools: dict[float, Sample] = {}
    for position, value, weight in zip(xs, ys, ws, strict=True):
        if weight > 0:
            _, mean, total = pools.get(position, (position, value, 0.0))
            total += weight
            pools[position] = Sample(position, mean + (value - mean) * (weight / total), total)
    return sorted(pools.values())


def _solve(samples: list[Sample], flexibility: float) -> list[tuple[float, float, float, float]]:
    """Gather the information from left to right, then follow the spline back from its right end."""
    trail = gathered(samples, flexibility)
    value, slope = best(trail[-1], Information())
    derivatives = [(value, slope, 0.0, 0.0)]
    for before, sample in zip(trail[-2::-1], samples[:0:-1], strict=True):
        # Like a beam, the spline bends to balance the moment and the force of the samples.
        left, h = carried(before, sample.x, flexibility), sample.x - before.x
        second = flexibility * (left.ss * slope - left.fs * value - left.pull_s)
        third = flexibility * (left.fs * slope - left.ff * value + left.pull_f)
        value += -h * slope + h**2 / 2 * second - h**3 / 6 * third
        slope += -h * second + h**2 / 2 * third
        derivatives.append((value, slope, second - h * third, third))
    return derivatives[::-1]
