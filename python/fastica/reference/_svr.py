"""Support vector regression: the linear programme of Feng et al. (2018), solved by SciPy."""

import math
import sys
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, flattened
from fastica._util.extras import require
from fastica.errors import InputError
from fastica.kernels._svr_solution import SvrSolution, read_settings, wants_slope
from fastica.reference import _checks as check

MAX_POINTS = 2000
MAX_SIGMAS_IN_RANGE = 200


class SvrFit(SvrSolution):
    """What `fastica.reference.svr` returns."""

    def __call__(self, x: ArrayLike, nu: int = 0) -> Floats:
        """Return the value (``nu=0``) or the slope (``nu=1``) at ``x``, in the shape of ``x``."""
        (flat, shape), slope = flattened("x", x), wants_slope(nu)
        check.finite("x", flat)
        total = np.full(len(flat), 0.0 if slope else self._offset)
        for centre, sigma, coefficient in self._terms:
            total += coefficient * _kernel(flat - centre, sigma, slope)
        return total.reshape(shape)


def svr(
    x: ArrayLike,
    y: ArrayLike,
    *,
    sigma: float | Sequence[float],
    epsilon: float,
    weight: float = 100,
    fit: Literal["value", "slope"] = "value",
) -> SvrFit:
    """Fit a sparse sum of Gaussians: the twin of `fastica.kernels.svr`.

    HiGHS's dual simplex solves it, to absolute tolerances that suit ``x`` and ``y`` of order 1.
    Where it finds no optimum, this raises.

    Examples
    --------
    >>> f = svr([0, 1, 2], [0, 5, 0], sigma=0.1, epsilon=0)
    >>> f.support.tolist(), round(f.objective, 6)
    ([1.0], 5.0)
    """
    sigmas, epsilon, weight, slope = read_settings(sigma, epsilon, weight, fit)
    xs, ys = check.finite("x", x), check.finite("y", y)
    _check(xs, ys, sigmas, epsilon, weight)
    programme = linear_programme(np.array(xs), np.array(ys), sigmas, epsilon, weight, slope)
    optimize = require("scipy.optimize", extra="reference", purpose="fastica.reference.svr")
    result = optimize.linprog(**programme, method="highs-ds")
    if not result.success:
        raise InputError(f"SciPy found no optimum ({result.message}); rescale x and y")

    kernels = [(centre, width) for width in sigmas for centre in xs]
    above, below = result.x[: 2 * len(kernels)].reshape(2, -1)
    betas = (above - below).tolist()
    terms = sorted((*kernel, beta) for kernel, beta in zip(kernels, betas, strict=True) if beta)
    offset = 0.0 if slope else float(result.x[-1])
    gap = abs(result.fun - float(programme["b_ub"] @ result.ineqlin.marginals))
    return SvrFit(offset, terms, result.fun, "optimal", result.nit, gap)


def linear_programme(
    x: Floats, y: Floats, sigmas: list[float], epsilon: float, weight: float, slope: bool
) -> dict[str, Any]:
    """Return Eq. 7, or Eq. 17 for slopes, as arguments of ``linprog``.

    The unknowns are the positive and negative parts of β, the slacks ξ⁺ and ξ⁻, and any offset.
    """
    n, offsets = len(x), 0 if slope else 1
    k = np.hstack([_kernel(x[:, None] - x, sigma, slope) for sigma in sigmas])
    eye, zero, one = np.eye(n), np.zeros((n, n)), np.ones((n, offsets))
    costs = [1.0] * 2 * k.shape[1] + [weight] * 2 * n
    return {
        "c": costs + [0.0] * offsets,
        "A_ub": np.block([[k, -k, -eye, zero, one], [-k, k, zero, -eye, -one]]),
        "b_ub": np.concatenate([epsilon + y, epsilon - y]),
        "bounds": [(0, None)] * len(costs) + [(None, None)] * offsets,
    }


def _kernel(distance: Floats, sigma: float, slope: bool) -> Floats:
    """Return Eq. 2, or its derivative, Eq. 15."""
    with np.errstate(over="ignore"):
        z = np.clip(distance / sigma, -40, 40)  # The kernel underflows to zero before this.
    return np.exp(-z * z / 2) * (-z / sigma if slope else 1)


def _check(
    x: list[float], y: list[float], sigmas: list[float], epsilon: float, weight: float
) -> None:
    check.same_length(x, "y", y)
    check.at_least("points", len(x), 2)
    check.at_most("points", len(x), MAX_POINTS, "downsample to about 500, which is enough")
    check.that("sigma", len(sigmas), len(sigmas) in (1, 2), "1 or 2 numbers")
    least = max((max(x) - min(x)) / MAX_SIGMAS_IN_RANGE, sys.float_info.min)
    for sigma in sigmas:
        check.that("sigma", sigma, 0 < sigma < math.inf, "positive and finite")
        requirement = f"at least {least} (the range of x / {MAX_SIGMAS_IN_RANGE})"
        check.that("sigma", sigma, sigma >= least, requirement)
    check.that("epsilon", epsilon, 0 <= epsilon < math.inf, "zero or more, and finite")
    check.that("weight", weight, 0 < weight < math.inf, "positive and finite")
