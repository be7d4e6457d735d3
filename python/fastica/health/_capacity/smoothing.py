"""Follow a cell's capacity over time: a smooth trend, with a step wherever the estimates show one.

This is Gaussian process regression on the logarithm of the capacity. The trend is a cubic smoothing
spline. Each source of estimates has an unknown bias, which smoothing cannot reduce.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastica._util.arguments import Floats

# The variance of a level, a slope or a step of which nothing is known. A log capacity varies less.
_UNKNOWN = 1.0
# How much the trend may bend over the whole log. At 0.1 it leaves a straight line by about 0.3 %.
# The estimates choose among these.
_BENDS = (0.1, 0.3, 1.0)
# A step needs this many standard errors, so that noise makes one in at most 1 of 400 periods.
_STEP_SIGMAS = 3.0
# Each step needs another solution, and a log with more than this many has no trend to follow.
_MAX_STEPS = 5
# Season and use change a period's estimate by about this fraction, however many charges it has.
_PERIOD_ERROR = 0.003


class Estimates(NamedTuple):
    """The log capacities from one source, with the index of each one's period.

    ``stderr`` is independent between periods, and ``shared_stderr`` is common to all.
    """

    period: NDArray[np.intp]
    value: Floats
    stderr: Floats
    shared_stderr: Floats


@dataclass(frozen=True, eq=False)
class Trend:
    """The log capacity in each period, its covariance, and whether it steps at a period's start."""

    value: Floats
    covariance: Floats
    steps: NDArray[np.bool_]

    @property
    def stderr(self) -> Floats:
        """The standard error in each period."""
        return np.asarray(np.sqrt(np.diag(self.covariance).clip(0)))

    def stderr_from(self, period: int) -> Floats:
        """Return the standard error of the change since one period."""
        variance = np.diag(self.covariance)
        return np.asarray(
            np.sqrt((variance + variance[period] - 2 * self.covariance[period]).clip(0))
        )


def smooth(time: Floats, sources: Sequence[Estimates]) -> Trend:
    """Fit the trend at the increasing ``time`` of each period."""
    period, value, stderr, shared = map(np.concatenate, zip(*sources, strict=True))
    source = np.repeat(np.arange(len(sources)), [len(one.period) for one in sources])
    noise = np.diag(stderr**2 + _PERIOD_ERROR**2)
    noise += np.outer(shared, shared) * (source == source[:, None])
    level = value.mean()

    age = (time - time[0]) / (np.ptp(time) or 1)
    earlier, later = np.minimum.outer(age, age), np.maximum.outer(age, age)
    line, spline = _UNKNOWN * (1 + np.outer(age, age)), earlier**2 * (3 * later - earlier) / 6
    fits = [_with_steps(line + bend**2 * spline, period, value - level, noise) for bend in _BENDS]
    trend = min(fits, key=lambda fit: fit[0])[1]
    return Trend(trend.value + level, trend.covariance, trend.steps)


def _with_steps(
    prior: Floats, period: NDArray[np.intp], value: Floats, noise: Floats
) -> tuple[float, Trend]:
    """Add the most significant step while there is one. Return the cost of the fit, and the fit."""
    count = len(prior)
    shapes = np.tri(count)  # column k is a step at the start of period k
    observed_shapes, steps = shapes[period], np.zeros(count, dtype=bool)
    total = prior[np.ix_(period, period)] + noise
    inverse = np.linalg.inv(total)
    cost = value @ inverse @ value + np.linalg.slogdet(total)[1]
    for _ in range(_MAX_STEPS):
        weighted = inverse @ observed_shapes
        information = (weighted * observed_shapes).sum(axis=0) + 1 / _UNKNOWN
        gain = (value @ weighted) ** 2 / information
        best = int(gain.argmax())
        if gain[best] < _STEP_SIGMAS**2:
            break
        steps[best] = True
        cost += _STEP_SIGMAS**2 - gain[best]
        inverse = inverse - np.outer(weighted[:, best], weighted[:, best]) / information[best]
        prior = prior + _UNKNOWN * np.outer(shapes[:, best], shapes[:, best])
    weights = prior[:, period] @ inverse
    return float(cost), Trend(weights @ value, prior - weights @ prior[period], steps)
