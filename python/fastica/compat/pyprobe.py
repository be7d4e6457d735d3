"""Drop-in replacements for PyProBE's differentiation and smoothing of ``Result`` objects."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from fastica import kernels
from fastica._util.arguments import Floats, floats, one_of
from fastica.compat import _pyprobe_lean as lean
from fastica.compat._shared import count, finite
from fastica.compat.scipy import make_smoothing_spline, savgol_filter
from fastica.errors import InputError

__all__ = ["differentiate_lean", "savgol_smoothing", "spline_smoothing"]


def differentiate_lean(
    input_data: Any,
    x: str,
    y: str,
    k: int = 1,
    gradient: str = "dydx",
    smoothing_filter: Sequence[float] = (0.0668, 0.2417, 0.3830, 0.2417, 0.0668),
    section: str = "longest",
) -> Any:
    """Differentiate by LEAN, as ``pyprobe.analysis.differentiation.differentiate_lean`` does.

    Only evenly sampled sections are counted, and a `fastica.FasticaWarning` says when the curve's
    area is over 5 % off. Where PyProBE fails, as on jittered or unrounded data, the curve comes
    from `fastica.ica`, with a warning.

    Parameters
    ----------
    input_data : pyprobe.result.Result
        The data, or any filtered part of a cell.
    x, y : str
        Column names. For dQ/dV, ``x`` is the capacity and ``y`` the voltage.
    k : int
        The width of a bin, as a multiple of the smallest gap between values of ``y``.
    gradient : {"dydx", "dxdy"}
        Which derivative to return.
    smoothing_filter : sequence of float
        Weights, used as given, with zeros beyond the ends.
    section : {"longest", "all"}
        Which evenly sampled sections to use. Each is smoothed separately.

    Returns
    -------
    pyprobe.result.Result
        The columns ``x``, ``y`` and ``d(y)/d(x)`` or ``d(x)/d(y)``.
    """
    one_of("gradient", gradient, ["dydx", "dxdy"])
    one_of("section", section, ["longest", "all"])
    weights = floats("smoothing_filter", smoothing_filter)
    if len(weights) % 2 == 0:
        weights = np.append(weights, 0.0)  # PyProBE centres an even filter on its later middle.
    xs, ys = _columns(input_data, x, y)
    parts = lean.histograms(xs, ys, count("k", k, least=1), only_longest=section == "longest")
    slopes = [part.dxdy if gradient == "dxdy" else lean.reciprocal(part.dxdy) for part in parts]
    name = f"d({y})/d({x})" if gradient == "dydx" else f"d({x})/d({y})"
    columns = {
        x: np.concatenate([part.x for part in parts]),
        y: np.concatenate([part.y for part in parts]),
        name: np.concatenate([kernels.smooth(slope, weights, ends="square") for slope in slopes]),
    }
    definitions = {**input_data.column_definitions, name: "The calculated gradient."}
    return input_data.clean_copy(pl.DataFrame(columns), definitions)


def spline_smoothing(
    input_data: Any, target_column: str, smoothing_lambda: float | None = None, x: str = "Time [s]"
) -> Any:
    """Smooth a column by a spline, as ``pyprobe.analysis.smoothing.spline_smoothing`` does.

    Parameters
    ----------
    input_data : pyprobe.result.Result
        The data, or any filtered part of a cell.
    target_column, x : str
        The column to smooth, and its abscissa, which must rise or fall strictly.
    smoothing_lambda : float, optional
        ``lam`` of `fastica.compat.scipy.make_smoothing_spline`.

    Returns
    -------
    pyprobe.result.Result
        Every column, with the target smoothed and ``d(target_column)/d(x)`` added.
    """
    xs, ys = _columns(input_data, x, target_column)
    rising = slice(None, None, 1 if xs[0] <= xs[-1] else -1)
    spline = make_smoothing_spline(xs[rising], ys[rising], lam=smoothing_lambda)
    name = f"d({target_column})/d({x})"
    frame = input_data.lf.with_columns(
        pl.Series(target_column, spline(xs[rising])[rising]),
        pl.Series(name, spline(xs[rising], nu=1)[rising]),
    )
    definitions = {**input_data.column_definitions, name: "The gradient of the smoothed data."}
    result = input_data.clean_copy(frame, definitions)
    result.info = copy.deepcopy(result.info)
    return result


def savgol_smoothing(
    input_data: Any, target_column: str, window_length: int, polyorder: int, derivative: int = 0
) -> Any:
    """Filter a column, as ``pyprobe.analysis.smoothing.savgol_smoothing`` does.

    Parameters
    ----------
    input_data : pyprobe.result.Result
        The data, or any filtered part of a cell.
    target_column : str
        The column to replace.
    window_length, polyorder, derivative : int
        As in `fastica.compat.scipy.savgol_filter`. A derivative is per sample.

    Returns
    -------
    pyprobe.result.Result
        A copy of the input, of its own class.
    """
    filtered = savgol_filter(_get(input_data, target_column), window_length, polyorder, derivative)
    result = copy.deepcopy(input_data)
    result.lf = result.lf.with_columns(pl.Series(target_column, filtered))
    return result


def _get(input_data: Any, *names: str) -> Any:
    """Read columns through PyProBE, which converts units on request."""
    if not hasattr(input_data, "clean_copy"):
        raise InputError(f"input_data must be a PyProBE Result, got {type(input_data).__name__}")
    try:
        return input_data.get(*names)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot read {' and '.join(map(repr, names))}: {error}") from None


def _columns(input_data: Any, x: str, y: str) -> tuple[Floats, Floats]:
    xs, ys = _get(input_data, x, y)
    if len(xs) < lean.MIN_SECTION:
        raise InputError(f"too few rows: got {len(xs)}, need at least {lean.MIN_SECTION}")
    return finite(x, xs), finite(y, ys)
