"""The structured simplex against HiGHS's dual simplex, on the paper's LP and a leaner one."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import expit

from fastica.kernels import svr
from fastica.reference._svr import linear_programme

POINTS = 450


def lfp_charge(x):
    """The voltage in whole millivolts at each state of charge, and its slope in 2 mV buckets."""
    edges = np.arange(3.05, 3.55, 0.002)
    plateaus = [(0.04, 3.15, 0.04), (0.16, 3.26, 0.012), (0.45, 3.335, 0.008), (0.31, 3.38, 0.006)]
    charge = 0.08 * edges + sum(q * expit((edges - centre) / k) for q, centre, k in plateaus)
    charge = (charge - charge[0]) / np.ptp(charge)
    bucket = np.searchsorted(charge[1:-1], x)
    return np.interp(x, charge, edges).round(3), (0.002 / np.diff(charge))[bucket]


def with_equalities(programme, y, epsilon):
    """The same programme in half the rows: the part of each residual inside the tube is bounded."""
    upper, lower = np.split(programme["A_ub"], 2)
    # A column is the same in both halves but for its sign, unless it is a slack of one half.
    rows = np.where(upper == 0, -lower, upper)
    return {
        "c": programme["c"] + [0] * POINTS,
        "A_eq": np.hstack([rows, np.eye(POINTS)]),
        "b_eq": y,
        "bounds": programme["bounds"] + [(-epsilon, epsilon)] * POINTS,
    }


@pytest.mark.parametrize(
    ("spacing", "form", "target"),
    [
        ("even", "paper", 150),
        ("uneven", "paper", 150),
        ("even", "equalities", 50),
        ("uneven", "equalities", 50),
    ],
)
@pytest.mark.parametrize("fit", ["value", "slope"])
@pytest.mark.parametrize("sigmas", [[0.06], [0.06, 0.2]], ids=["one_sigma", "two_sigmas"])
def test_svr(race, sigmas, fit, spacing, form, target):
    x = np.linspace(0, 1, POINTS)
    if spacing == "uneven":
        x[1:-1] += np.random.default_rng(0).uniform(-0.3, 0.3, POINTS - 2) / POINTS
    voltage, slope = lfp_charge(x)
    y, epsilon = (slope, 0.005) if fit == "slope" else (voltage, 0.0005)
    # HiGHS is given its matrix ready made, and skips a presolve that only slows it here.
    programme = linear_programme(x, y, sigmas, epsilon, 100, fit == "slope")
    if form == "equalities":
        programme = with_equalities(programme, y, epsilon)

    ours, peer = race(
        lambda: svr(x, y, sigma=sigmas, epsilon=epsilon, fit=fit),
        lambda: linprog(**programme, method="highs-ds", options={"presolve": False}),
        against=f"HiGHS's dual simplex on the {form} form",
        target=target,
    )

    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(peer.fun, rel=1e-6)
