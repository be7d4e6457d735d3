"""Filters on evenly spaced values."""

from typing import Literal

from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, floats, is_full, whole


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

    A polynomial is fitted to the window around each value. The first and the last polynomial also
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


def _weights(weights: ArrayLike | str) -> Floats:
    return _core.named_filter(weights) if isinstance(weights, str) else floats("weights", weights)
