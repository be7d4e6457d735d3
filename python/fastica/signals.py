"""Differentiation of any sampled signal, by the methods that serve for batteries."""

from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, floats
from fastica.curves import dva
from fastica.errors import InputError
from fastica.methods import Method

# This fraction of the range is left out beside a turn, where the slope is zero and cannot be
# measured by counting levels.
_TURN_MARGIN = 0.03


def differentiate(x: ArrayLike, y: ArrayLike, method: Method | str | None = None) -> pl.DataFrame:
    """Return the slope of a rounded, noisy signal (Feng et al., 2020, Eq. 17).

    The signal is cut at its maxima and minima, and each part is differentiated separately. The
    method counts levels of ``y``, so the points of the result are evenly spaced in ``y``, and its
    settings are in the unit of ``y``. The result has no points close to a maximum or minimum.

    Parameters
    ----------
    x : array_like, shape (n,)
        Ascending; need not be even.
    y : array_like, shape (n,)
    method : Method or str, optional
        ``Lean()`` by default.

    Returns
    -------
    polars.DataFrame
        ``x``, ``y`` and the signed ``dydx``, by ascending ``x``.

    Examples
    --------
    >>> x = np.linspace(0, 5, 5000)
    >>> slope = differentiate(x, np.round(np.sin(x), 2))
    >>> round(float(np.interp(np.pi, slope["x"], slope["dydx"])), 1)
    -1.0
    """
    xs, ys = floats("x", x), floats("y", y)
    if len(xs) != len(ys):
        raise InputError(f"x and y have different lengths ({len(xs)} and {len(ys)})")
    if not (np.isfinite(xs).all() and np.all(xs[1:] >= xs[:-1])):
        raise InputError("x must be finite and ascending; sort the samples by x")
    stretches = [_clear_of_turns(ys, first, last) for first, last in pairwise(_core.turns(ys))]
    if not stretches:
        raise InputError("y does not move by more than its noise, so it has no slope to measure")
    return pl.concat(_slope(xs[stretch], ys[stretch], method) for stretch in stretches)


def _clear_of_turns(y: Floats, first: int, last: int) -> slice:
    """Trim a stretch beside its turns, where the count of samples at a level has no bound."""
    stretch = y[first : last + 1]
    margin = _TURN_MARGIN * np.ptp(stretch)
    start = np.argmax(np.abs(stretch - stretch[0]) > margin) if first > 0 else 0
    end = np.argmax(np.abs(stretch[::-1] - stretch[-1]) > margin) if last < len(y) - 1 else 0
    return slice(first + start, max(first + start, last - end) + 1)


def _slope(x: Floats, y: Floats, method: Method | str | None) -> pl.DataFrame:
    try:
        curve = dva(y, x, method=method)
    except InputError as error:
        where = f"between x = {x[0]:g} and {x[-1]:g} (below, voltage means y and capacity means x)"
        raise InputError(f"{where}: {error}") from None
    sign = 1.0 if curve.direction == "charge" else -1.0
    return pl.DataFrame({"x": x[0] + curve.capacity, "y": curve.voltage, "dydx": sign * curve.dvdq})
