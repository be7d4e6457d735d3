"""A fitted smoothing spline."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fastica import _core
from fastica._arguments import Floats, flattened, whole


@dataclass(frozen=True, eq=False)
class SmoothingSpline:
    """What `fastica.kernels.smoothing_spline` returns.

    Attributes
    ----------
    smooth : float
        The ``p`` of the fit. An automatic one rounds to 1 where ``x`` spans very little.
    """

    _pieces: Floats = field(repr=False)
    smooth: float

    def __call__(self, x: ArrayLike, nu: int = 0) -> Floats:
        """Return the ``nu``-th derivative at ``x``, in the shape of ``x``."""
        flat, shape = flattened("x", x)
        return _core.evaluate_spline(self._pieces, flat, whole("nu", nu)).reshape(shape)
