"""Every choice of a model, made by holding out training cells in turn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fastica._arguments import Floats
from fastica.health.charges import Rows
from fastica.health.regression import Regression, SvrSettings, add_svr, fit_line, thinned

ESTIMATORS = ("auto", "linear", "svr")

_RIDGES = (1e-4, 1e-2, 1.0)
_FIRST_SVR = SvrSettings(1.0, 0.3, 0.1)
_SVR_GRID = [SvrSettings(*point) for point in product((1.0, 10.0), (0.03, 0.3, 3.0), (0.1, 0.4))]
# A window is tried whole, and in every run of its thirds.
_THIRDS = ((0, 3), (0, 2), (1, 3), (0, 1), (1, 2), (2, 3))
_LEAST_TO_NARROW = 6
# Each step away from the plainest model must lower the error by this factor.
_WORTH_IT = 1.05
_MOST_FOLDS = 8
# One cell's life is cut into this many stretches, which stand in for cells.
_STRETCHES = 5
_SEARCH_ROWS = 4000


class View(NamedTuple):
    """What the regression sees: the indicator or its change, in a range of its columns."""

    relative: bool
    start: int
    stop: int


@dataclass(frozen=True)
class Choice:
    """One candidate model."""

    view: View
    ridge: float
    svr: SvrSettings | None = None

    def fit(self, x: Floats, y: Floats) -> Regression:
        """Fit it to the columns of its view."""
        line = fit_line(x, y, self.ridge)
        return line if self.svr is None else add_svr(line, x, y, self.svr)


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled charges, by cell and cycle. ``inputs`` has the absolute or relative readings."""

    inputs: Mapping[bool, Floats]
    soh: Floats
    cells: Rows

    def seen(self, view: View) -> Floats:
        """Return the inputs of a view."""
        return self.inputs[view.relative][:, view.start : view.stop]

    def held_out(self, choice: Choice) -> Floats:
        """Return the estimate of each row by a model that has not seen its cell."""
        x, folds = self.seen(choice.view), self._folds()
        estimates = np.empty(len(x))
        for fold in np.unique(folds):
            inside = folds == fold
            estimates[inside] = choice.fit(x[~inside], self.soh[~inside])(x[inside])
        return estimates

    def thinned(self) -> "Examples":
        """Return few enough of these for a search."""
        rows = thinned(len(self.soh), _SEARCH_ROWS)
        inputs = {relative: x[rows] for relative, x in self.inputs.items()}
        return Examples(inputs, self.soh[rows], self.cells[rows])

    def _folds(self) -> Rows:
        names, numbers = np.unique(self.cells, return_inverse=True)
        if len(names) > 1:
            return numbers % _MOST_FOLDS
        return np.arange(len(numbers)) * _STRETCHES // len(numbers)


def choose(examples: Examples, estimator: str, *, narrow: bool) -> Choice:
    """Return the candidate with the least mean absolute error on held-out cells."""
    examples = examples.thinned()
    width = next(iter(examples.inputs.values())).shape[1]
    errors: dict[Choice, float] = {}

    def error(choice: Choice) -> float:
        if choice not in errors:
            view = choice.view
            steps = view.relative + (view.stop - view.start < width) + (choice.svr is not None)
            misses = np.abs(examples.held_out(choice) - examples.soh)
            errors[choice] = mean_by_cell(misses, examples.cells) * _WORTH_IT**steps
        return errors[choice]

    thirds = _THIRDS if narrow and width >= _LEAST_TO_NARROW else _THIRDS[:1]
    views = [
        View(relative, width * start // 3, width * stop // 3)
        for relative, (start, stop) in product(examples.inputs, thirds)
    ]
    lines = [min((Choice(view, ridge) for ridge in _RIDGES), key=error) for view in views]
    if estimator == "linear":
        return min(lines, key=error)
    promising = min((replace(line, svr=_FIRST_SVR) for line in lines), key=error)
    svrs = [replace(promising, svr=settings) for settings in _SVR_GRID]
    return min(svrs if estimator == "svr" else lines + svrs, key=error)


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
    z, count = NormalDist().inv_cdf(0.5 + 0.5 * level), len(np.unique(cells))
    # Fisher's expansion of t over z (Abramowitz and Stegun, 26.7.5).
    widening = 1 + (z**2 + 1) / (4 * count) + (5 * z**4 + 16 * z**2 + 3) / (96 * count**2)
    return float(quantile * widening)


def _weights(cells: Rows) -> Floats:
    return 1.0 / np.bincount(cells)[cells]
