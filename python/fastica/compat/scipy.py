"""Replacements for SciPy's ``savgol_filter`` and ``make_smoothing_spline``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import BSpline
from scipy.optimize import minimize_scalar

from fastica import _core
from fastica._util.arguments import Floats, number, one_of, whole
from fastica.compat._shared import (
    MAX_POINTS,
    along,
    count,
    each_series,
    finite,
    knots,
    padded,
    positive_weights,
    spline_pieces,
    warn,
)
from fastica.errors import InputError

__all__ = ["make_smoothing_spline", "savgol_filter"]

# A kernel a third as wide as the automatic one; lambda goes with the fourth power of the width.
_STAIR_FOLLOWING = 3.0**-4


def savgol_filter(
    x: ArrayLike,
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: float = 1.0,
    axis: int = -1,
    mode: str = "interp",
    cval: float = 0.0,
) -> NDArray[Any]:
    """Apply a Savitzky-Golay filter, as ``scipy.signal.savgol_filter`` does.

    Parameters
    ----------
    x : array_like
        Finite, evenly spaced values along ``axis``. float32 gives float32, all else float64.
    window_length, polyorder, deriv : int
        Values in each fit, its degree (at most 20), and which derivative to return.
    delta : float
        The spacing, which scales a derivative.
    mode : {"interp", "mirror", "constant", "nearest", "wrap"}
        How the ends are treated; ``"constant"`` pads with ``cval``.

    Examples
    --------
    >>> savgol_filter([1, 4, 9, 16, 25], 3, 2, deriv=1, delta=2).round(12).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    one_of("mode", mode, ["interp", "mirror", "constant", "nearest", "wrap"])
    values, axis = along("x", x, axis)
    window, order = count("window_length", window_length), whole("polyorder", polyorder)
    deriv = whole("deriv", deriv)
    if window > MAX_POINTS:
        raise InputError(f"window_length must be at most {MAX_POINTS}, got {window}")
    with np.errstate(all="ignore"):
        scale = np.float64(number("delta", delta)) ** -deriv if deriv <= order else 0.0
    if not np.isfinite(scale):
        raise InputError(f"delta must be finite and not zero, got {delta}")
    margin = 0 if mode == "interp" else window // 2

    def filtered(series: Floats) -> Floats:
        extended = padded(finite("x", series), margin, mode, cval) if margin else series
        result = _core.savgol_any_window(extended, window, order, min(deriv, order))
        with np.errstate(over="ignore"):
            scaled = result[margin : margin + len(series)] * scale
        return finite("the result over delta", scaled) if deriv else scaled

    result = np.moveaxis(each_series(values, filtered), 0, axis)
    return result.astype(np.float32) if np.asarray(x).dtype == np.float32 else result


def make_smoothing_spline(
    x: ArrayLike,
    y: ArrayLike,
    w: ArrayLike | None = None,
    lam: float | None = None,
    *,
    axis: int = 0,
) -> BSpline:
    """Fit a cubic smoothing spline, as ``scipy.interpolate.make_smoothing_spline`` does.

    It minimises ``sum(w * (y - f(x))**2) + lam * integral(f''**2)``.

    Parameters
    ----------
    x, y : array_like
        At least five strictly rising abscissae, and values that run along ``axis``.
    w : array_like, optional
        Positive weights.
    lam : float, optional
        By default, the one that SciPy's generalised cross-validation picks. That follows the
        stairs of a rounded signal, and a `fastica.FasticaWarning` says when it does.

    Examples
    --------
    >>> spline = make_smoothing_spline([0, 1, 2, 3, 4], [1, 3, 5, 7, 9], lam=1.0)
    >>> spline.derivative()(2.5).round(12).item()
    2.0
    """
    sites = knots("x", x, least=5)
    values, axis = along("y", y, axis)
    weights = positive_weights("w", w, len(sites))

    def coefficients(series: Floats) -> Floats:
        chosen = _by_gcv(sites, series, weights) if lam is None else number("lam", lam)
        return _to_b_splines(spline_pieces(sites, series, weights, lam=chosen))

    padded_knots = np.concatenate([sites[[0, 0, 0]], sites, sites[[-1, -1, -1]]])
    return BSpline.construct_fast(padded_knots, each_series(values, coefficients), 3, axis=axis)


def _by_gcv(x: Floats, y: Floats, weights: Floats | None) -> float:
    # The score is flat and has local minima, so only the same search finds the same lambda.
    search = minimize_scalar(
        lambda lam: _core.gcv_score(x, y, weights, lam), bounds=(0, len(x)), method="bounded"
    )
    lam = float(search.x)
    if np.any(y[1:] == y[:-1]):
        p = _core.fit_spline(x, y, weights)[1]
        if lam * p < _STAIR_FOLLOWING * (1 - p):
            warn("cross-validation fitted the rounding steps of this signal, so its slope ripples")
    return lam


def _to_b_splines(pieces: Floats) -> Floats:
    """Return the B-spline coefficients: each knot's cubic, blossomed at its two neighbours."""
    x, value, slope, half_curvature = pieces.T[:4]
    gaps = np.diff(x, prepend=x[0], append=x[-1])
    before, after = gaps[:-1], gaps[1:]
    inner = value + (slope * (after - before) - half_curvature * before * after) / 3
    return np.concatenate([value[:1], inner, value[-1:]])
