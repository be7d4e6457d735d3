"""Level counting (Feng et al., 2020)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica._util.arguments import number, whole
from fastica.reference import _checks as check


def count_levels(values: ArrayLike, *, start: float, step: float, bins: int) -> NDArray[np.uint32]:
    """Count the samples in each bin: the twin of `fastica.kernels.count_levels`.

    Examples
    --------
    >>> count_levels([3.359, 3.359, 3.360, 3.362], start=3.3585, step=0.001, bins=4).tolist()
    [2, 1, 0, 1]
    """
    start, step, bins = number("start", start), number("step", step), whole("bins", bins)
    check.that("start", start, math.isfinite(start), "finite")
    check.that("step", step, 0 < step < math.inf, "positive and finite")
    check.at_least("bins", bins, 1)
    check.at_most("bins", bins, 2**24, "use a wider step or a narrower range")
    distinct = check.is_normal(step) and step > (abs(start) + step * bins) * 1e-13
    check.that(
        "step",
        step,
        distinct,
        "large enough, compared with start, to give distinct and finite edges",
    )

    counts = [0] * bins
    end = start + bins * step
    for value in check.finite("values", values):
        if start <= value < end:
            # The quotient may be off by rounding, so it only names the nearest edge.
            k = round((value - start) / step)
            counts[k if value >= start + k * step else k - 1] += 1
    return np.array(counts, dtype=np.uint32)
