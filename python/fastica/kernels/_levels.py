"""Counting samples in bins."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica import _core
from fastica._util.arguments import floats, number, whole


def count_levels(values: ArrayLike, *, start: float, step: float, bins: int) -> NDArray[np.uint32]:
    """Count the samples in each bin: the first step of LEAN (Feng et al., 2020).

    Bin ``k`` is ``[start + k*step, start + (k+1)*step)``. For a fair count of rounded data, put
    ``start`` half a level below a level and make ``step`` a whole number of levels.

    Parameters
    ----------
    values : array_like, shape (n,)
        Samples in any order. Those off the grid are skipped; NaN or infinity is an error.
    start, step : float
        Lower edge of the first bin, and the width of each.
    bins : int
        Number of bins, at most 2**24.

    Examples
    --------
    >>> count_levels([3.359, 3.359, 3.360, 3.362], start=3.3585, step=0.001, bins=4).tolist()
    [2, 1, 0, 1]
    """
    samples = floats("values", values)
    try:
        return _core.count_levels(samples, start, step, bins)
    except (TypeError, OverflowError):
        # Checking each of these first would take an eighth of a usual call.
        grid = number("start", start), number("step", step), whole("bins", bins)
    return _core.count_levels(samples, *grid)
