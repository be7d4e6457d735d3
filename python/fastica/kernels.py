"""Bare numerics on arrays, with no knowledge of batteries."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica import _core
from fastica._arguments import Floats, floats, number, whole
from fastica.errors import InputError

__all__ = ["count_levels", "smooth", "unsmooth"]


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
    return _core.count_levels(
        floats("values", values), number("start", start), number("step", step), whole("bins", bins)
    )


def smooth(
    values: ArrayLike, weights: ArrayLike | str, *, ends: Literal["full", "square"] = "full"
) -> Floats:
    """Smooth with a reversible filter (Feng et al., 2020, Eq. 24).

    Parameters
    ----------
    values : array_like, shape (m,)
        Evenly spaced values, taken to be zero beyond both ends.
    weights : array_like or str
        ``2w + 1`` weights, used as given: they keep the area if they sum to one. Or a filter of
        the paper's Table 3: ``"binomial"`` (1), ``"gauss5"`` (2), ``"gauss7"`` (3), or
        ``"averageN"`` with N odd (4).
    ends : {"full", "square"}
        ``"full"`` returns ``w`` more values on each side, so that nothing is lost. ``"square"``
        returns ``m`` values, as the paper's Eq. 26 does, and cannot always be undone.

    Examples
    --------
    >>> smooth([4, 8], "binomial").tolist()
    [1.0, 4.0, 5.0, 2.0]
    """
    return _core.smooth(floats("values", values), _weights(weights), _is_full(ends))


def unsmooth(
    smoothed: ArrayLike, weights: ArrayLike | str, *, ends: Literal["full", "square"] = "full"
) -> Floats:
    """Undo `smooth`, by banded least squares.

    A filter that is singular at this length, or so nearly singular that fewer than six digits
    would be right, is an error. Errors in ``smoothed`` are amplified, so do not round it.

    Parameters
    ----------
    smoothed : array_like
        What `smooth` returned.
    weights, ends
        What `smooth` was given.

    Examples
    --------
    >>> unsmooth([1, 4, 5, 2], "binomial").round(12).tolist()
    [4.0, 8.0]
    """
    return _core.unsmooth(floats("smoothed", smoothed), _weights(weights), _is_full(ends))


def _weights(weights: ArrayLike | str) -> Floats:
    return _core.named_filter(weights) if isinstance(weights, str) else floats("weights", weights)


def _is_full(ends: str) -> bool:
    if not isinstance(ends, str) or ends not in ("full", "square"):
        raise InputError(f"ends must be 'full' or 'square', got {ends!r}")
    return ends == "full"
