"""The cubic smoothing spline."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, flattened, floats, number, whole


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


def smoothing_spline(
    x: ArrayLike, y: ArrayLike, smooth: float | None = None, weights: ArrayLike | None = None
) -> SmoothingSpline:
    """Fit a natural cubic smoothing spline, in O(n).

    It minimises ``p * sum(weights * (y - f(x))**2) + (1 - p) * integral(f''**2)``.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The samples. ``x`` may be uneven, unsorted and tied.
    smooth : float, optional
        ``p``, as in csaps: 0 gives the least-squares line and 1 interpolates. What a given ``p``
        does depends on the units of ``x``. By default it is chosen, whatever the units, by
        cross-validation on blocks of samples. That treats the steps of a rounded signal as
        noise, and also ripples that are shorter than about 1 % of the samples.
    weights : array_like, shape (n,), optional
        Zero or more; one by default.

    Returns
    -------
    f : callable
        ``f(x, nu=0)`` is the ``nu``-th derivative, and ``f.smooth`` is ``p``. Beyond the samples,
        ``f`` is a straight line.

    Examples
    --------
    >>> f = smoothing_spline([0, 1, 2, 3], [1, 4, 4, 7], smooth=0)
    >>> f([0, 3]).round(12).tolist(), f(1.5, nu=1).round(12).item()
    ([1.3, 6.7], 1.8)
    """
    return SmoothingSpline(
        *_core.fit_spline(
            floats("x", x),
            floats("y", y),
            None if weights is None else floats("weights", weights),
            p=None if smooth is None else number("smooth", smooth),
        )
    )
