"""The sigmoid network against SciPy, with an analytic Jacobian and from the same start."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit

from fastica import _core

# Height in Ah, centre and width in V: the plateaus of an LFP charge.
TRUTH = np.array(
    [
        (0.15, 3.22, 0.020),
        (0.30, 3.27, 0.008),
        (0.45, 3.32, 0.006),
        (0.90, 3.35, 0.003),
        (0.70, 3.39, 0.005),
    ]
)
START = [(0.5, centre, 0.01) for centre in (3.21, 3.275, 3.315, 3.352, 3.385)]


def fit_with_scipy(x, y, method):
    kept = {}

    def residuals(p):
        height, centre, width = p[1:].reshape(3, -1, 1)
        kept["z"] = (x - centre) / width
        kept["steps"] = expit(kept["z"])
        return p[0] + height[:, 0] @ kept["steps"] - y

    def jacobian(p):
        height, _, width = p[1:].reshape(3, -1, 1)
        by_centre = height / width * kept["steps"] * (kept["steps"] - 1)
        return np.vstack([np.ones_like(x), kept["steps"], by_centre, by_centre * kept["z"]]).T

    start = np.r_[0.0, np.transpose(START).ravel()]
    span = np.ptp(x)
    low = np.r_[-np.inf, np.repeat([0, x.min(), 1e-4 * span], len(START))]
    high = np.r_[np.inf, np.repeat([np.inf, x.max(), span], len(START))]
    bounds = (-np.inf, np.inf) if method == "lm" else (low, high)
    return least_squares(residuals, start, jacobian, bounds, method=method, x_scale="jac")


# "trf" solves the same bounded problem. "lm" is MINPACK, which cannot keep heights positive.
@pytest.mark.parametrize("method", ["trf", "lm"])
@pytest.mark.parametrize("points", [400, 3600])
def test_five_sigmoids(race, points, method):
    x = np.linspace(3.1, 3.5, points)
    height, centre, width = TRUTH.T
    y = expit((x[:, None] - centre) / width) @ height
    y += np.random.default_rng(0).normal(0, 1e-3, points)

    (_, nodes, rmse, _, converged), peer = race(
        lambda: _core.fit_sigmoids(x, y, 0.0, START),
        lambda: fit_with_scipy(x, y, method),
        against=f"scipy.optimize.least_squares ({method})",
        target=20,
    )

    assert converged
    assert rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-6)
    np.testing.assert_allclose(nodes, TRUTH, rtol=0.02)
