"""What the compiled support vector regression and its plain Python version have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastica._util.arguments import Floats, either, floats, number, whole
from fastica.errors import InputError


@dataclass(frozen=True, eq=False)
class SvrSolution:
    """A solved programme: an offset, and the centre, σ and coefficient of each Gaussian."""

    _offset: float = field(repr=False)
    _terms: list[tuple[float, float, float]] = field(repr=False)
    objective: float
    status: str
    pivots: int
    gap: float

    @property
    def support(self) -> Floats:
        """The ``x`` of each support vector, in ascending order."""
        return np.array([centre for centre, _, _ in self._terms], dtype=np.float64)


def read_settings(
    sigma: float | Sequence[float], epsilon: float, weight: float, fit: str
) -> tuple[list[float], float, float, bool]:
    """Return each σ, ε, the weight, and whether slopes are fitted."""
    slope = either("fit", fit, "value", "slope") == "slope"
    sigmas = floats("sigma", sigma).tolist() if np.iterable(sigma) else [number("sigma", sigma)]
    return sigmas, number("epsilon", epsilon), number("weight", weight), slope


def wants_slope(nu: int) -> bool:
    """Tell the first derivative from the value."""
    if whole("nu", nu) > 1:
        raise InputError(f"nu must be 0 or 1, got {nu}")
    return nu == 1
