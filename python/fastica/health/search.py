"""Model selection by cross-validation over the training cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import NormalDist

import numpy as np

from fastica._util.arguments import Floats
from fastica._util.sampling import evenly_spaced
from fastica.health._statistics import student_t
from fastica.health.charges import Rows
from fastica.health.regression import Regression, SvrSettings, add_svr, fit_line
from fastica.health.views import View

ESTIMATORS = ("auto", "linear", "svr")

# The ridge penalties to try, from almost none to strong, for standardised inputs.
_RIDGES = (1e-4, 1e-2, 1.0)
# The views are compared with one SVR from the middle of the grid. Only the best gets the full grid.
_FIRST_SVR = SvrSettings(1.0, 0.3, 0.1)
_SVR_GRID = [SvrSettings(*point) for point in product((1.0, 10.0), (0.03, 0.3, 3.0), (0.1, 0.4))]
# An SVR is slow, so it is tried only on this many views: those with the best linear fit.
_SVR_VIEWS = 6
# Each step away from the simplest model must lower the error by this factor, to limit overfitting.
_COMPLEXITY_PENALTY = 1.05
# These two limit the run time of the search.
_MAX_FOLDS = 8
_MAX_ROWS_PER_FOLD = 500
# With one training cell, its cycles are split into blocks, which go to the folds in turn.
_SINGLE_CELL_BLOCKS, _SINGLE_CELL_FOLDS = 20, 5


@dataclass(frozen=True)
class Candidate:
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
) -> tuple[Candidate, Floats]:
    """Return the candidate with the least mean absolute error on held-out cells.

    Also return a held-out estimate of each row. It comes from the candidate that is best on the
    *other* cells, fitted without that row's cell. The errors of the overall winner would be too
    optimistic, because it was chosen for them. ``views`` starts with the simplest.
    """
    folds = _folds(cells)
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    samples = [rows[evenly_spaced(len(rows), _MAX_ROWS_PER_FOLD)] for rows in members]
    errors: dict[Candidate, Floats] = {}

    def held_out(candidate: Candidate, x: Floats, groups: list[Rows], fold: int) -> Floats:
        rest = np.concatenate(groups[:fold] + groups[fold + 1 :])
        return candidate.fit(x[rest], soh[rest])(x[groups[fold]])

    def error(candidate: Candidate) -> float:
        if candidate not in errors:
            x = inputs(candidate.view)
            residuals = [
                held_out(candidate, x, samples, fold) - soh[rows]
                for fold, rows in enumerate(samples)
            ]
            steps = candidate.view.steps_from(views[0]) + (candidate.svr is not None)
            errors[candidate] = (
                np.array([np.abs(one).mean() for one in residuals]) * _COMPLEXITY_PENALTY**steps
            )
        return float(errors[candidate].sum())

    lines = [min((Candidate(view, ridge) for ridge in _RIDGES), key=error) for view in views]
    if estimator != "linear":
        with_svr = [replace(line, svr=_FIRST_SVR) for line in sorted(lines, key=error)[:_SVR_VIEWS]]
        promising = min(with_svr, key=error)
        for settings in _SVR_GRID:
            error(replace(promising, svr=settings))
    allowed = [candidate for candidate in errors if estimator != "svr" or candidate.svr is not None]
    table = np.array([errors[candidate] for candidate in allowed])

    estimates = np.empty(len(soh))
    for fold, rows in enumerate(members):
        best = allowed[np.delete(table, fold, axis=1).sum(axis=1).argmin()]
        estimates[rows] = held_out(best, inputs(best.view), members, fold)
    return min(allowed, key=error), estimates


def mean_by_cell(values: Floats, cells: Rows) -> float:
    """Return a mean in which every cell has the same weight."""
    return float(np.average(values, weights=_weights(cells)))


def half_width(residuals: Floats, cells: Rows, level: float) -> float:
    """Return the half-width of an interval that should hold ``level`` of a new cell's labels.

    A held-out error has two parts: an offset of its cell, and a course over the cell's life. There
    is one observation of each for each cell, so Student's t widens them for the number of cells.
    The offsets have one degree of freedom less, since the model was fitted to their mean.
    """
    _, cells = np.unique(cells, return_inverse=True)
    count = int(cells.max()) + 1
    offsets = np.array([np.median(residuals[cells == cell]) for cell in range(count)])
    courses = np.abs(residuals - offsets[cells] * (count > 1))
    order = np.argsort(courses)
    cumulative = np.cumsum(_weights(cells)[order])
    quantile = courses[order[np.searchsorted(cumulative, level * cumulative[-1])]]
    normal = -NormalDist().inv_cdf(0.5 - 0.5 * level)
    course = quantile * (student_t(level, count) / normal if normal else 1.0)
    # A held-out cell is further from a model of the others than a new cell is from a model of all.
    spread = np.sqrt(np.mean(offsets**2) * (1 - count**-2))
    return float(np.hypot(course, spread * student_t(level, max(count - 1, 1))))


def _folds(cells: Rows) -> Rows:
    names, numbers = np.unique(cells, return_inverse=True)
    if len(names) > 1:
        return numbers % _MAX_FOLDS
    blocks = np.arange(len(cells)) * min(_SINGLE_CELL_BLOCKS, len(cells)) // len(cells)
    return blocks % _SINGLE_CELL_FOLDS


def _weights(cells: Rows) -> Floats:
    return 1.0 / np.bincount(cells)[cells]
