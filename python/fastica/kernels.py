"""Bare numerics on arrays, with no knowledge of batteries."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica import _core
from fastica._arguments import Floats, floats, is_full, number, whole
from fastica._spline import SmoothingSpline
from fastica._svr import svr

__all__ = ["count_levels", "savgol", "smooth", "smoothing_spline", "svr", "unsmooth"]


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
    return _core.smooth(floats("values", values), _weights(weights), is_full(ends))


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
    return _core.unsmooth(floats("smoothed", smoothed), _weights(weights), is_full(ends))


def savgol(values: ArrayLike, window: int, order: int, derivative: int = 0) -> Floats:
    """Smooth or differentiate by Savitzky-Golay, at a cost that does not grow with the window.

    A polynomial is fitted to the window round each value. The first and the last polynomial also
    give the results near the ends, as in SciPy's ``mode="interp"``.

    Parameters
    ----------
    values : array_like, shape (n,)
        Evenly spaced values.
    window : int
        Values in each fit: odd, and at most ``n``.
    order : int
        Degree of the polynomial: less than ``window``, and at most 20.
    derivative : int
        Which derivative to return, at most ``order``. It is per sample: divide by the spacing
        to that power.

    Examples
    --------
    >>> savgol([1, 4, 9, 16, 25], window=3, order=2, derivative=1).round(12).tolist()
    [2.0, 4.0, 6.0, 8.0, 10.0]
    """
    return _core.savgol(
        floats("values", values),
        whole("window", window),
        whole("order", order),
        whole("derivative", derivative),
    )


def smoothing_spline(
    x: ArrayLike, y: ArrayLike, smooth: float | None = None, weights: ArrayLike | None = None
) -> SmoothingSpline:
    """Fit a natural cubic smoothing spline, in O(n).

    It minimises ``p * sum(weights * (y - f(x))**2) + (1 - p) * integral(f''**2)``.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The samples. ``x`` may be uneven, unsorted and tied.
    smooth : float, optional
        ``p``, as in csaps: 0 gives the least-squares line and 1 interpolates. What a given ``p``
        does depends on the units of ``x``. By default it is chosen, whatever the units, by
        cross-validation on blocks of samples, which takes rounding stairs and ripples shorter
        than about 1 % of the samples for noise.
    weights : array_like, shape (n,), optional
        Zero or more; one by default.

    Returns
    -------
    f : callable
        ``f(x, nu=0)`` is the ``nu``-th derivative, and ``f.smooth`` is ``p``. Beyond the samples,
        ``f`` is a straight line.

    Examples
    --------
    >>> f = smoothing_spline([0, 1, 2, 3], [1, 4, 4, 7], smooth=0)
    >>> f([0, 3]).round(12).tolist(), f(1.5, nu=1).round(12).item()
    ([1.3, 6.7], 1.8)
    """
    return SmoothingSpline(
        *_core.fit_spline(
            floats("x", x),
            floats("y", y),
            None if weights is None else floats("weights", weights),
            p=None if smooth is None else number("smooth", smooth),
        )
    )


def _weights(weights: ArrayLike | str) -> Floats:
    return _core.named_filter(weights) if isinstance(weights, str) else floats("weights", weights)
