"""A few items that stand for many."""

import numpy as np
from numpy.typing import NDArray


def spread(count: int, most: int) -> NDArray[np.intp]:
    """Return at most ``most`` evenly spread positions below ``count``, with the first and last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
