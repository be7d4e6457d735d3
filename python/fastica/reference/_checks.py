"""The input checks of the compiled kernels, with the same messages."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, floats
from fastica.errors import InputError


def finite(name: str, values: ArrayLike) -> list[float]:
    """Return the values as a list, refusing NaN and infinities."""
    array = floats(name, values)
    for index in np.flatnonzero(~np.isfinite(array))[:1]:
        raise InputError(f"{name}[{index}] is NaN or infinite; drop or replace that value")
    numbers: list[float] = array.tolist()
    return numbers


def same_length(x: list[float], name: str, other: list[float]) -> None:
    """Refuse an input that does not go with ``x``."""
    if len(x) != len(other):
        raise InputError(
            f"x and {name} have different lengths ({len(x)} and {len(other)}); "
            "pass one value per sample in each"
        )


def at_least(what: str, found: int, needed: int) -> None:
    """Refuse fewer than ``needed`` of ``what``."""
    if found < needed:
        raise InputError(f"too few {what}: got {found}, need at least {needed}")


def at_most(what: str, found: int, limit: int, remedy: str) -> None:
    """Refuse more than ``limit`` of ``what``."""
    if found > limit:
        raise InputError(f"too many {what}: {found} is over the limit of {limit}; {remedy}")


def that(name: str, value: object, holds: bool, requirement: str) -> None:
    """Refuse ``value`` unless ``holds``."""
    if not holds:
        raise InputError(f"{name} must be {requirement}, got {value}")


def in_range(result: list[float]) -> Floats:
    """Return a result as an array, unless it overflowed."""
    array = np.array(result, dtype=np.float64)
    if not np.isfinite(array).all():
        raise InputError("the result overflows floating point; rescale the input")
    return array


def is_normal(value: float) -> bool:
    """Tell whether a positive number has all its digits."""
    return sys.float_info.min <= value < math.inf
