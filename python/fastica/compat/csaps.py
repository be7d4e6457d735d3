"""A replacement for the univariate ``csaps``."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from fastica._util.arguments import Floats, flattened, number
from fastica.compat._shared import along, each_series, knots, positive_weights, spline_pieces
from fastica.errors import InputError

__all__ = ["AutoSmoothingResult", "CubicSmoothingSpline", "csaps"]


class AutoSmoothingResult(NamedTuple):
    """The smoothed values, and the ``p`` that was chosen for them."""

    values: Floats
    smooth: float


class SplinePPForm(PPoly):  # type: ignore[misc]
    """A `scipy.interpolate.PPoly` that also answers to csaps's names for its parts."""

    breaks = property(lambda self: self.x)
    coeffs = property(lambda self: self.c)
    order = property(lambda self: self.c.shape[0])
    pieces = property(lambda self: self.c.shape[1])
    ndim = property(lambda self: math.prod(self.c.shape[2:]))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data that were fitted."""
        others = self.c.shape[2:]
        return (*others[: self.axis], len(self.x), *others[self.axis :])


class CubicSmoothingSpline:
    """A fitted spline. The arguments are those of `csaps`.

    Attributes
    ----------
    smooth : float
        The ``p`` of the fit.
    spline : scipy.interpolate.PPoly
        Its cubics.
    """

    def __init__(
        self,
        xdata: ArrayLike,
        ydata: ArrayLike,
        weights: ArrayLike | None = None,
        smooth: float | None = None,
        axis: int = -1,
        normalizedsmooth: bool = False,
    ) -> None:
        x = knots("xdata", xdata, least=2)
        y, axis = along("ydata", ydata, axis)
        w = positive_weights("weights", weights, len(x))
        p = self.smooth = _p(x, w, smooth, normalizedsmooth)
        # Highest power first; csaps gives two points a polynomial of the first degree.
        columns = slice(4 if len(x) > 2 else 2, 0, -1)
        cubics = each_series(y, lambda series: spline_pieces(x, series, w, p=p)[:-1, columns].T)
        self.spline = SplinePPForm.construct_fast(np.ascontiguousarray(cubics), x, axis=axis)

    def __call__(
        self, x: ArrayLike, nu: int | None = None, extrapolate: bool | str | None = None
    ) -> Floats:
        """Return the ``nu``-th derivative at ``x``. The end cubics continue beyond the data."""
        sites, shape = flattened("x", x)
        values: Floats = self.spline(sites.reshape(shape), nu=nu or 0, extrapolate=extrapolate)
        return values


def csaps(
    xdata: ArrayLike,
    ydata: ArrayLike,
    xidata: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    smooth: float | None = None,
    axis: int | None = None,
    normalizedsmooth: bool = False,
) -> Any:
    """Fit a cubic smoothing spline, as ``csaps.csaps`` does on one abscissa.

    Parameters
    ----------
    xdata, ydata : array_like
        Strictly rising abscissae, and values that run along ``axis`` (the last by default).
    xidata : array_like, optional
        Where to evaluate the spline.
    weights : array_like, optional
        A positive weight for each squared residual.
    smooth : float, optional
        ``p``: 0 gives a line and 1 interpolates. csaps's default depends on the spacing alone,
        not on the noise; `fastica.kernels.smoothing_spline` looks at the data.
    normalizedsmooth : bool
        Whether ``smooth`` is on csaps's scale that is free of units, where its default is 0.5.

    Returns
    -------
    CubicSmoothingSpline, ndarray or AutoSmoothingResult
        The spline without ``xidata``; else its values, with ``p`` if ``smooth`` was not given.

    Examples
    --------
    >>> csaps([0, 1, 2, 3], [1, 4, 4, 7], [0, 3], smooth=0).round(12).tolist()
    [1.3, 6.7]
    """
    if isinstance(xdata, Sequence) and xdata and isinstance(xdata[0], Sequence | np.ndarray):
        raise InputError("xdata must be one vector; for a grid of several axes, use csaps itself")
    axis = -1 if axis is None else axis
    spline = CubicSmoothingSpline(xdata, ydata, weights, smooth, axis, normalizedsmooth)
    if xidata is None:
        return spline
    values = spline(xidata)
    return AutoSmoothingResult(values, spline.smooth) if smooth is None else values


@np.errstate(all="ignore")  # The fit refuses a p that has overflowed.
def _p(x: Floats, weights: Floats | None, smooth: float | None, normalized: bool) -> float:
    given = 0.5 if smooth is None else number("smooth", smooth)
    if not 0 <= given <= 1:
        raise InputError(f"smooth must be between 0 and 1, got {given}")
    if len(x) == 2:
        return 1.0
    if smooth is not None and not normalized:
        return given
    gaps, w = np.diff(x), np.ones(len(x)) if weights is None else weights
    if normalized:
        span = x[-1] - x[0]
        effective_counts = (1 + span**2 / np.sum(gaps**2)) * w.sum() ** 2 / np.sum(w**2)
        scale = 80 * span**3 / (len(x) ** 2 * np.sqrt(effective_counts))
        return float(given / (given + (1 - given) * scale))
    # De Boor's balance: the two terms of Reinsch's matrix get equal traces.
    per_gap = 1 / gaps
    left, right = per_gap[:-1], per_gap[1:]
    residual_trace = np.sum(left**2 / w[:-2] + (left + right) ** 2 / w[1:-1] + right**2 / w[2:])
    return float(1 / (1 + np.sum(gaps[:-1] + gaps[1:]) / (3 * residual_trace)))
