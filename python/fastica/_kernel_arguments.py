"""Arguments that the kernels and their twins read alike."""

import numpy as np
from numpy.typing import ArrayLike

from fastica._arguments import Floats, floats
from fastica.errors import InputError


def flattened(name: str, values: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """Return a number or an array of any shape as a vector, and that shape."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    return floats(name, array.reshape(-1)), array.shape


def is_full(ends: str) -> bool:
    """Tell the full form of a filter from the square one."""
    if not isinstance(ends, str) or ends not in ("full", "square"):
        raise InputError(f"ends must be 'full' or 'square', got {ends!r}")
    return ends == "full"
