"""What several replacements do alike."""

import warnings
from collections.abc import Callable
from inspect import currentframe
from traceback import walk_stack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, flattened, floats, number, whole
from fastica.errors import FasticaWarning, InputError

# The modes of ``scipy.ndimage``, as ``numpy.pad`` names them.
PAD_MODES: dict[str, Any] = {
    "mirror": "reflect",
    "constant": "constant",
    "nearest": "edge",
    "wrap": "wrap",
    "reflect": "symmetric",
    "grid-constant": "constant",
    "grid-mirror": "symmetric",
    "grid-wrap": "wrap",
}
# The most values that a setting may call for.
MAX_POINTS = 2**25


def padded(values: Floats, margin: int, mode: str, cval: float) -> Floats:
    """Extend both ends as SciPy's filters do."""
    if PAD_MODES[mode] == "constant":
        return np.pad(values, margin, constant_values=number("cval", cval))
    return np.asarray(np.pad(values, margin, PAD_MODES[mode]))


def count(name: str, value: Any, *, least: int = 0) -> int:
    """Return a whole number, which the peers also take as a float such as ``1e3``."""
    is_whole = isinstance(value, float) and value.is_integer()
    return whole(name, int(value) if is_whole else value, least=least)


def along(name: str, values: ArrayLike, axis: int) -> tuple[Floats, int]:
    """Return an array of any shape with ``axis`` moved to the front, and that axis from zero."""
    flat, shape = flattened(name, values)
    axis = whole("axis", axis, least=-len(shape))
    if axis >= len(shape) or flat.size == 0:
        raise InputError(f"{name} must have values along axis {axis}, got shape {shape}")
    return np.moveaxis(flat.reshape(shape), axis, 0), axis % len(shape)


def each_series(array: Floats, transform: Callable[[Floats], Floats]) -> Floats:
    """Transform each series along the first axis; the other axes stay last."""
    if array.ndim == 1:
        return transform(array)
    results = [transform(floats("y", series)) for series in array.reshape(len(array), -1).T]
    return np.stack(results, axis=-1).reshape(results[0].shape + array.shape[1:])


def finite(name: str, values: ArrayLike) -> Floats:
    """Return a vector of finite numbers."""
    array = floats(name, values)
    if not (good := np.isfinite(array)).all():
        raise InputError(f"{name}[{good.argmin()}] is NaN or infinite; drop or replace that value")
    return array


def knots(name: str, values: ArrayLike, *, least: int) -> Floats:
    """Return the abscissae of a spline, which the peers require to rise strictly."""
    x = finite(name, values)
    if len(x) < least:
        raise InputError(f"too few values in {name}: got {len(x)}, need at least {least}")
    if not (x[1:] > x[:-1]).all():
        raise InputError(
            f"{name} must rise strictly; fastica.kernels.smoothing_spline takes any order and ties"
        )
    return x


def positive_weights(name: str, values: ArrayLike | None, samples: int) -> Floats | None:
    """Return the weights of a spline, if there are any."""
    if values is None:
        return None
    weights = finite(name, values)
    if len(weights) != samples or weights.min() <= 0:
        raise InputError(f"{name} must hold a positive number for each of the {samples} samples")
    return weights


def spline_pieces(x: Floats, y: Floats, weights: Floats | None, **smoothing: float) -> Floats:
    """Return a row for each knot: the knot, then the cubic's coefficients from the constant up."""
    return _core.fit_spline(x, y, weights, **smoothing)[0].reshape(-1, 5)


def warn(problem: str) -> None:
    """Say, at the caller's own line, that the peer's answer is not to be trusted."""
    packages = [frame.f_globals.get("__package__") for frame, _ in walk_stack(currentframe())]
    level = len(packages) - packages[::-1].index(__package__) + 1
    warnings.warn(f"{problem}; prefer fastica.ica", FasticaWarning, stacklevel=level)
