"""Bare numerics on arrays, with no knowledge of batteries."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica import _core
from fastica._arguments import Floats, floats, is_full, number, whole
from fastica._spline import SmoothingSpline
from fastica._svr import SvrFit
from fastica._svr_shared import read_settings
from fastica.errors import FasticaWarning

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


def svr(
    x: ArrayLike,
    y: ArrayLike,
    *,
    sigma: float | Sequence[float],
    epsilon: float,
    weight: float = 100,
    fit: Literal["value", "slope"] = "value",
) -> SvrFit:
    """Fit a sparse sum of Gaussians by support vector regression (Feng et al., 2018).

    The model is ``f(t) = μ + Σ β[k] exp(-(t - x[k])² / 2σ²)``, and the objective is
    ``Σ |β| + weight × Σ max(|residual| - epsilon, 0)``.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        From 2 to 2,000 samples, in any order, ties allowed. Evenly spaced ``x`` are the fastest.
    sigma : float or a pair of floats
        Width of the Gaussians, in the units of ``x`` and at least 1/200 of its range. A pair puts
        two at each sample. On state of charge from 0 to 1, the paper takes 0.06 for LFP and 0.08
        for NCM, alone or with 0.2.
    epsilon : float
        The largest residual that costs nothing, in the units of ``y``.
    weight : float
        The cost of a residual beyond ``epsilon``, against that of a coefficient.
    fit : {"value", "slope"}
        What ``y`` holds: values of ``f`` (the paper's cost 1), or its slopes (cost 2, with μ = 0).

    Returns
    -------
    f : callable
        ``f(x)`` gives values and ``f(x, nu=1)`` slopes. ``f.support`` holds the ``x`` of each
        support vector. ``f.objective`` is at most ``f.gap`` above the least possible, after
        ``f.pivots`` simplex steps. ``f.status`` is ``"optimal"`` if that gap is within 1e-7 of the
        objective, or within rounding; ``"pivot_limit"`` if a fixed allowance of work, about a
        second's, ran out; and ``"imprecise"`` if rounding errors kept the gap open.

    Warns
    -----
    FasticaWarning
        If the status is not ``"optimal"``.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 201)
    >>> f = svr(x, np.round(3 + x**2, 3), sigma=0.4, epsilon=0.0005)
    >>> f.status, f([0.25, 0.5], nu=1).round(1).tolist()
    ('optimal', [0.5, 1.0])
    """
    settings = read_settings(sigma, epsilon, weight, fit)
    result = SvrFit(*_core.fit_svr(floats("x", x), floats("y", y), *settings))
    if result.status != "optimal":
        message = (
            f"the SVR did not converge ({result.status}): its objective of {result.objective:.6g} "
            f"may be {result.gap:.2g} too high; use a wider sigma, a lower weight or fewer points"
        )
        warnings.warn(message, FasticaWarning, stacklevel=2)
    return result


def _weights(weights: ArrayLike | str) -> Floats:
    return _core.named_filter(weights) if isinstance(weights, str) else floats("weights", weights)
