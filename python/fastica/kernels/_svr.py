"""Support vector regression."""

import warnings
from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, flattened, floats
from fastica.errors import FasticaWarning
from fastica.kernels._svr_solution import SvrSolution, read_settings, wants_slope


class SvrFit(SvrSolution):
    """What `fastica.kernels.svr` returns."""

    def __call__(self, x: ArrayLike, nu: int = 0) -> Floats:
        """Return the value (``nu=0``) or the slope (``nu=1``) at ``x``, in the shape of ``x``."""
        flat, shape = flattened("x", x)
        return _core.evaluate_svr(self._offset, self._terms, flat, wants_slope(nu)).reshape(shape)


def svr(
    x: ArrayLike,
    y: ArrayLike,
    *,
    sigma: float | Sequence[float],
    epsilon: float,
    weight: float = 100,
    fit: Literal["value", "slope"] = "value",
) -> SvrFit:
    """Fit a sparse sum of Gaussians by support vector regression (Feng et al., 2018).

    The model is ``f(t) = μ + Σ β[k] exp(-(t - x[k])² / 2σ²)``, and the objective is
    ``Σ |β| + weight × Σ max(|residual| - epsilon, 0)``.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        From 2 to 2,000 samples, in any order, ties allowed. Evenly spaced ``x`` are the fastest.
    sigma : float or a pair of floats
        Width of the Gaussians, in the units of ``x`` and at least 1/200 of its range. A pair puts
        two at each sample. On state of charge from 0 to 1, the paper takes 0.06 for LFP and 0.08
        for NCM, alone or with 0.2.
    epsilon : float
        The largest residual that costs nothing, in the units of ``y``.
    weight : float
        The cost of a residual beyond ``epsilon``, against that of a coefficient.
    fit : {"value", "slope"}
        What ``y`` holds: values of ``f`` (the paper's cost 1), or its slopes (cost 2, with μ = 0).

    Returns
    -------
    f : callable
        ``f(x)`` gives values and ``f(x, nu=1)`` slopes. ``f.support`` holds the ``x`` of each
        support vector. ``f.objective`` is at most ``f.gap`` above the least possible, after
        ``f.pivots`` simplex steps. ``f.status`` is ``"optimal"`` if that gap is within 1e-7 of the
        objective, or within rounding; ``"pivot_limit"`` if the solver reached its limit of steps
        (about one second); and ``"imprecise"`` if rounding errors left a larger gap.

    Warns
    -----
    FasticaWarning
        If the status is not ``"optimal"``.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 201)
    >>> f = svr(x, np.round(3 + x**2, 3), sigma=0.4, epsilon=0.0005)
    >>> f.status, f([0.25, 0.5], nu=1).round(1).tolist()
    ('optimal', [0.5, 1.0])
    """
    settings = read_settings(sigma, epsilon, weight, fit)
    result = SvrFit(*_core.fit_svr(floats("x", x), floats("y", y), *settings))
    if result.status != "optimal":
        message = (
            f"the SVR did not converge ({result.status}): its objective of {result.objective:.6g} "
            f"may be {result.gap:.2g} too high; use a wider sigma, a lower weight or fewer points"
        )
        warnings.warn(message, FasticaWarning, stacklevel=2)
    return result
