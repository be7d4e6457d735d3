"""Conversion of what users pass into what the kernels take."""

import operator
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastica.errors import InputError

Floats = NDArray[np.float64]
_FLOAT64 = np.dtype(np.float64)


def floats(name: str, values: ArrayLike) -> Floats:
    """Return ``values`` as one contiguous float64 vector, without a copy where it is one already.

    Nulls and masked entries become NaN.
    """
    if type(values) is np.ndarray and values.ndim == 1 and _is_ready(values):
        return values
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = array if _is_ready(array) else np.require(array, np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, got shape {array.shape}")
    mask = getattr(values, "_mask", None)
    return np.where(mask, np.nan, array) if isinstance(mask, np.ndarray) else array


def _is_ready(array: NDArray[Any]) -> bool:
    return array.dtype == _FLOAT64 and (flags := array.flags).c_contiguous and flags.aligned


def flattened(name: str, values: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """Return a number or an array of any shape as a vector, and that shape."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    return floats(name, array.reshape(-1)), array.shape


def number(name: str, value: Any) -> float:
    """Return a setting as a float."""
    try:
        if not isinstance(value, (str, bytes)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a number, got {value!r}")


def finite(name: str, value: Any) -> float:
    """Convert a setting to a finite float, which JSON can store."""
    result = number(name, value)
    if not np.isfinite(result):
        raise InputError(f"{name} must be finite, got {result}")
    return result


def whole(name: str, value: Any, *, least: int = 0) -> int:
    """Return a setting as an integer that is at least ``least`` and fits a machine word."""
    try:
        result = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, got {value!r}") from None
    if not least <= result < 2**63:
        raise InputError(f"{name} must be at least {least} and below 2**63, got {result}")
    return result


def within(name: str, value: Any, low: float, high: float) -> float:
    """Return a setting as a float, if it is within bounds."""
    result = number(name, value)
    if not low <= result <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, got {value}")
    return result


def either(name: str, value: Any, first: str, second: str) -> str:
    """Return a setting that is one of two words."""
    if not isinstance(value, str) or value not in (first, second):
        raise InputError(f"{name} must be {first!r} or {second!r}, got {value!r}")
    return value


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a setting that is one of several words."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}, got {value!r:.60}")
    return value


def is_full(ends: str) -> bool:
    """Return whether ``ends`` selects the full form of a filter rather than the square one."""
    return either("ends", ends, "full", "square") == "full"
