"""A half-cell curve as a sum of sigmoids: x(U) = x₀ + Σ X / (1 + exp((U − E) / k))."""

import numpy as np

from fastica._util.arguments import Floats

# Where each sigmoid is tabulated, in multiples of its width. Straight lines between these points
# are within 0.02 mV of the curve.
_STEPS = np.linspace(-16, 16, 321)


def filled(terms: Floats, potential: Floats) -> Floats:
    """Return how full each term is at each potential. A term is a row of X, E and k."""
    return np.asarray(0.5 - 0.5 * np.tanh((potential[:, None] - terms[:, 1]) / (2 * terms[:, 2])))


def tabulate(base: float, terms: Floats) -> tuple[Floats, Floats]:
    """Return rising lithiations, and the potential at each."""
    potential = np.sort(terms[:, 1] + _STEPS[:, None] * terms[:, 2], axis=None)[::-1]
    return base + filled(terms, potential) @ terms[:, 0], potential
