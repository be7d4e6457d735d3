"""Every choice of a model, made by holding out training cells in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import NormalDist

import numpy as np

from fastica._util.arguments import Floats
from fastica._util.sampling import evenly_spaced
from fastica.health.charges import Rows
from fastica.health.regression import Regression, SvrSettings, add_svr, fit_line
from fastica.health.views import View

ESTIMATORS = ("auto", "linear", "svr")

_RIDGES = (1e-4, 1e-2, 1.0)
_FIRST_SVR = SvrSettings(1.0, 0.3, 0.1)
_SVR_GRID = [SvrSettings(*point) for point in product((1.0, 10.0), (0.03, 0.3, 3.0), (0.1, 0.4))]
# An SVR is tried on this many of the views that suit a straight line best.
_SVR_VIEWS = 6
# Each step away from the plainest model must lower the error by this factor.
_WORTH_IT = 1.05
_MAX_FOLDS = 8
_ROWS_A_FOLD = 500
# One cell's life is cut into stretches, which are dealt out to folds that stand in for cells.
_STRETCHES, _STRETCH_FOLDS = 20, 5


@dataclass(frozen=True)
class Choice:
    """One candidate model."""

    view: View
    ridge: float
    svr: SvrSettings | None = None

    def fit(self, x: Floats, y: Floats) -> Regression:
        """Fit it to the inputs of its view."""
        line = fit_line(x, y, self.ridge)
        return line if self.svr is None else add_svr(line, x, y, self.svr)


def search(
    views: Sequence[View],
    inputs: Callable[[View], Floats],
    soh: Floats,
    cells: Rows,
    estimator: str,
) -> tuple[Choice, Floats]:
    """Return the candidate with the least mean absolute error on held-out cells.

    With it comes an estimate of each row by the candidate that the *other* cells favour, fitted
    without that row's cell. The winner's own errors would flatter it, since they made it win.
    ``views`` starts with the plainest.
    """
    folds = _folds(cells)
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    few = [rows[evenly_spaced(len(rows), _ROWS_A_FOLD)] for rows in members]
    errors: dict[Choice, Floats] = {}

    def held_out(choice: Choice, x: Floats, groups: list[Rows], fold: int) -> Floats:
        rest = np.concatenate(groups[:fold] + groups[fold + 1 :])
        return choice.fit(x[rest], soh[rest])(x[groups[fold]])

    def error(choice: Choice) -> float:
        if choice not in errors:
            x = inputs(choice.view)
            misses = [held_out(choice, x, few, fold) - soh[rows] for fold, rows in enumerate(few)]
            steps = choice.view.steps_from(views[0]) + (choice.svr is not None)
            errors[choice] = np.array([np.abs(one).mean() for one in misses]) * _WORTH_IT**steps
        return float(errors[choice].sum())

    lines = [min((Choice(view, ridge) for ridge in _RIDGES), key=error) for view in views]
    if estimator != "linear":
        firsts = [replace(line, svr=_FIRST_SVR) for line in sorted(lines, key=error)[:_SVR_VIEWS]]
        promising = min(firsts, key=error)
        for settings in _SVR_GRID:
            error(replace(promising, svr=settings))
    allowed = [choice for choice in errors if estimator != "svr" or choice.svr is not None]
    table = np.array([errors[choice] for choice in allowed])

    estimates = np.empty(len(soh))
    for fold, rows in enumerate(members):
        favoured = allowed[np.delete(table, fold, axis=1).sum(axis=1).argmin()]
        estimates[rows] = held_out(favoured, inputs(favoured.view), members, fold)
    return min(allowed, key=error), estimates


def mean_by_cell(values: Floats, cells: Rows) -> float:
    """Return a mean in which every cell counts alike."""
    return float(np.average(values, weights=_weights(cells)))


def half_width(misses: Floats, cells: Rows, level: float) -> float:
    """Return the half-width of an interval that should hold ``level`` of a new cell's labels.

    It is that quantile of the held-out errors. Those are mostly an offset of each cell, so they
    are worth as many observations as there are cells, and Student's t widens it accordingly.
    """
    order = np.argsort(np.abs(misses))
    shares = np.cumsum(_weights(cells)[order])
    quantile = abs(misses[order[np.searchsorted(shares, level * shares[-1])]])
    z, count = -NormalDist().inv_cdf(0.5 - 0.5 * level), len(np.unique(cells))
    # Fisher's expansion of t over z (Abramowitz and Stegun, 26.7.5).
    widening = 1 + (z**2 + 1) / (4 * count) + (5 * z**4 + 16 * z**2 + 3) / (96 * count**2)
    return float(quantile * widening)


def _folds(cells: Rows) -> Rows:
    names, numbers = np.unique(cells, return_inverse=True)
    if len(names) > 1:
        return numbers % _MAX_FOLDS
    return np.arange(len(cells)) * min(_STRETCHES, len(cells)) // len(cells) % _STRETCH_FOLDS


def _weights(cells: Rows) -> Floats:
    return 1.0 / np.bincount(cells)[cells]
