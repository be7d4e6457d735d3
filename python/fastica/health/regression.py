"""The map from an indicator to SOH: a robust straight line, and an ε-SVR of its residuals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastica._util.arguments import Floats
from fastica._util.extras import require
from fastica._util.sampling import evenly_spaced
from fastica.health._statistics import MAD_TO_SIGMA

# Huber's loss is linear beyond this many standard deviations, so a wrong label has little effect.
_HUBER = 1.345
# Iterations of reweighted least squares. The weights change little after the first few.
_REWEIGHTINGS = 6
# Keeps a perfect fit from causing a division by zero.
_MIN_SIGMA = 1e-6
# An input is constant if its spread is below this fraction of its mean: the rest is rounding.
_MIN_RELATIVE_SPREAD = 1e-9
# The cost of an SVR grows with the square of its rows, and neighbouring cycles are very similar.
_MAX_SVR_ROWS = 500
# Rows predicted at a time, to limit the memory of the kernel matrix.
_KERNEL_ROWS = 4096


class SvrSettings(NamedTuple):
    """C and ε in units of the line's residuals, and gamma for each standardised input."""

    cost: float
    gamma: float
    epsilon: float


@dataclass(frozen=True, eq=False)
class Regression:
    """``intercept + z·weights + Σ coefficients·exp(−gamma·|z − support|²)``.

    Here ``z = (x − mean) / scale``. Far from the training data a Gaussian kernel falls to zero,
    so the line extrapolates where an SVR alone would return to the mean.
    """

    mean: Floats
    scale: Floats
    intercept: float
    weights: Floats
    gamma: float
    support: Floats
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        """Return the estimate for each row; NaN for NaN."""
        z = (x - self.mean) / self.scale
        estimate: Floats = self.intercept + z @ self.weights
        support = self.support.reshape(-1, len(self.mean))
        for start in range(0, len(z) if len(support) else 0, _KERNEL_ROWS):
            rows = slice(start, start + _KERNEL_ROWS)
            estimate[rows] += _kernel(z[rows], support, self.gamma) @ self.coefficients
        return estimate


def fit_line(x: Floats, y: Floats, ridge: float) -> Regression:
    """Fit a ridge regression with Huber's loss, by reweighted least squares."""
    mean, scale = x.mean(axis=0), x.std(axis=0)
    scale = np.where(scale > _MIN_RELATIVE_SPREAD * np.abs(mean), scale, 1.0)
    design = np.c_[np.ones(len(x)), (x - mean) / scale]
    penalty = np.diag(np.r_[0.0, np.full(x.shape[1], ridge * len(x))])
    weighted = design.T
    for _ in range(_REWEIGHTINGS):
        solution = np.linalg.solve(weighted @ design + penalty, weighted @ y)
        absolute_errors = np.abs(y - design @ solution)
        knee = _HUBER * _sigma(absolute_errors)
        weighted = design.T * (knee / np.maximum(absolute_errors, knee))
    none = np.empty(0)
    return Regression(mean, scale, float(solution[0]), solution[1:], 0.0, none, none)


def add_svr(line: Regression, x: Floats, y: Floats, settings: SvrSettings) -> Regression:
    """Return ``line`` with an ε-SVR of its residuals."""
    svm = require("sklearn.svm", extra="health", purpose="Any estimator but 'linear'")
    rows = evenly_spaced(len(x), _MAX_SVR_ROWS)
    z, residuals = (x[rows] - line.mean) / line.scale, y[rows] - line(x[rows])
    sigma, gamma = _sigma(np.abs(residuals)), settings.gamma / x.shape[1]
    svr = svm.SVR(kernel="precomputed", C=settings.cost, epsilon=settings.epsilon)
    svr.fit(_kernel(z, z, gamma), residuals / sigma)
    return replace(
        line,
        intercept=line.intercept + sigma * float(svr.intercept_[0]),
        gamma=gamma,
        support=z[svr.support_],
        coefficients=sigma * svr.dual_coef_[0],
    )


def _sigma(absolute_errors: Floats) -> float:
    return max(MAD_TO_SIGMA * float(np.median(absolute_errors)), _MIN_SIGMA)


def _kernel(a: Floats, b: Floats, gamma: float) -> Floats:
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.exp(-gamma * np.maximum(squares, 0)))
