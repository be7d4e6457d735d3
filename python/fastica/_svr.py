"""A fitted support vector regression."""

from numpy.typing import ArrayLike

from fastica import _core
from fastica._arguments import Floats, flattened
from fastica._svr_shared import SvrSolution, wants_slope


class SvrFit(SvrSolution):
    """What `fastica.kernels.svr` returns."""

    def __call__(self, x: ArrayLike, nu: int = 0) -> Floats:
        """Return the value (``nu=0``) or the slope (``nu=1``) at ``x``, in the shape of ``x``."""
        flat, shape = flattened("x", x)
        return _core.evaluate_svr(self._offset, self._terms, flat, wants_slope(nu)).reshape(shape)
