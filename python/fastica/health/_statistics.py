"""Robust statistics and intervals that several estimates use."""

from functools import lru_cache

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica._util.lists import runs_of

# The standard deviation of a normal distribution, over its median absolute deviation.
MAD_TO_SIGMA = 1.4826
# The half-width of a 90 % interval, in standard errors.
Z_90 = 1.645
# A median needs three cells to tell which one differs.
MIN_PEERS = 3


@lru_cache
def student_t(level: float, freedom: int) -> float:
    """Return the t that holds ``level`` of Student's distribution between -t and t."""
    # The angle atan(t / √freedom) has the density cos^(freedom - 1).
    angles = np.linspace(0, np.pi / 2, 20_001)
    below = np.cumsum(np.r_[0.0, np.cos(angles[1:] - angles[1] / 2) ** (freedom - 1)])
    return float(np.sqrt(freedom) * np.tan(np.interp(level * below[-1], below, angles)))


def running_median(values: Floats, cells: pl.Series) -> Floats:
    """Return the running median of five within each cell, which preserves steps and trends."""
    lengths = runs_of(cells)[1].to_numpy().astype(np.intp)
    lasts = np.cumsum(lengths) - 1
    firsts, index = lasts - lengths + 1, np.arange(len(values))
    to_edge = np.minimum(index - firsts.repeat(lengths), lasts.repeat(lengths) - index)
    a, b, c, d = (values[index + step * (abs(step) <= to_edge)] for step in (-2, -1, 1, 2))
    # The smallest and the largest of the four neighbours cannot be the median.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    has_five = to_edge >= 2
    result = _median(np.where(has_five, low, b), values, np.where(has_five, high, c))
    for ends, inward in ((firsts[lengths >= 4], 1), (lasts[lengths >= 4], -1)):
        # Tukey's end-point rule: an end lies between its neighbour and the neighbours' trend.
        one, two = result[ends + inward], result[ends + 2 * inward]
        result[ends] = _median(values[ends], one, 3 * one - 2 * two)
    return result


def _median(a: Floats, b: Floats, c: Floats) -> Floats:
    """Return the median of three arrays, many times faster than `numpy.median`."""
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))
