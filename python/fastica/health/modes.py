"""Degradation modes from slow curves and the half-cell curves of the two electrodes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl

from fastica._util.arguments import one_of, within
from fastica.curves import Direction
from fastica.errors import InputError
from fastica.health._electrodes.candidates import SIDES, Pair, pairs_of
from fastica.health._electrodes.cell_modes import CellModes, ModeFinder
from fastica.health._electrodes.checkup_fits import FittedCurve, Ranking, Settings, fitted_curves
from fastica.health._electrodes.ensemble import MODES, modes_of
from fastica.health.charges import KEYS
from fastica.health.checkups import Checkups, find_checkups
from fastica.health.sources import open_source
from fastica.health.tables import DegradationModes
from fastica.methods import Lean, Method

# The fit needs the voltage against charge, and smoothing would only distort it.
COUNT = Lean(bucket=0.001, filter=None)
_MAX_DVA_WEIGHT = 100.0
_WINDOWS = ("negative_empty", "negative_full", "positive_empty", "positive_full", "offset_v")


def degradation_modes(
    source: Any,
    *,
    negative: Any = None,
    positive: Any = None,
    direction: Direction | Literal["both"] | None = None,
    method: Method | str | None = None,
    inhomogeneity: bool = False,
    dva_weight: float = 1.0,
    **read_options: Any,
) -> DegradationModes:
    """Find how much lithium, and how much of each electrode, every cell has lost.

    Each slow curve is fitted by V = U⁺(y) − U⁻(x) + offset, where the lithiations x and y are
    linear in the charge. Curves faster than C/4 are left out if the cell has slower ones.

    Parameters
    ----------
    source : records, Analysis or result folder
        Records are anything that `fastica.analyze` takes.
    negative, positive : str, frame, path, function, Blend or list, optional
        The half-cell curve of each electrode: a name from `electrodes`, a table with
        ``lithiation`` (0 to 1) and ``voltage_v`` against lithium, a function from lithiation to
        volts, or a `Blend` of two of these. A name stands for all its sources, and a list for all
        its items: each plausible pair is fitted, and the intervals span them. By default, every
        material of the library is tried.
    direction : {"charge", "discharge", "both"}, optional
        Which curves to fit. By default a cell's charges, or its discharges if only those are slow.
        With ``"both"``, the charge and the discharge of each cycle are fitted together.
    method : Method or str, optional
        What makes the curves from records. By default an unsmoothed count in buckets of 1 mV.
    inhomogeneity : bool
        Whether to fit a spread of lithiation within each electrode, which blurs its features.
    dva_weight : float
        The weight of the error of dV/dQ beside that of the voltage. With 0, only the voltage is
        fitted.
    **read_options
        As for `fastica.read`.

    Returns
    -------
    DegradationModes
        A row for each check-up of each cell. Its ``ranking`` shows how well each pair fits.

    Examples
    --------
    >>> x = np.linspace(0, 1, 500)
    >>> anode = lambda x: 0.1 + 0.8 * np.exp(-30 * x) - 0.03 * np.tanh(30 * (x - 0.5))
    >>> cathode = lambda y: 4.3 - 0.8 * y - 0.1 * np.tanh(12 * (y - 0.4))
    >>> def charge(cycle, lithium):
    ...     voltage = cathode((lithium - x) / 1.4) - anode(x / 1.2)
    ...     return pl.DataFrame({"cycle": cycle, "capacity_ah": x, "voltage_v": voltage})
    >>> records = pl.concat([charge(0, 1.3), charge(100, 1.17)])
    >>> modes = degradation_modes(records, negative=anode, positive=cathode)
    >>> modes["lli"].round(2).to_list()
    [0.0, 0.1]
    """
    if direction is not None:
        one_of("direction", direction, ("charge", "discharge", "both"))
    if not isinstance(inhomogeneity, bool | np.bool_):
        raise InputError(f"inhomogeneity must be True or False, got {inhomogeneity!r:.60}")
    settings = Settings(within("dva_weight", dva_weight, 0, _MAX_DVA_WEIGHT), bool(inhomogeneity))
    pairs = pairs_of(negative, positive)
    unknown = [side for side, one in zip(SIDES, (negative, positive), strict=True) if one is None]
    finder = ModeFinder(pairs, settings, direction == "both", unknown)
    checkups = find_checkups(open_source(source, method, read_options, default=COUNT), direction)
    cells = [finder.find(of_cell) for of_cell in checkups.cells]

    table = _table(checkups, cells, finder)
    table._rank = partial(_ranking, checkups, cells, pairs)
    table._fitted_curves = partial(_curves_of, checkups, cells)
    return table


def _table(checkups: Checkups, cells: Sequence[CellModes], finder: ModeFinder) -> DegradationModes:
    def numbers(*names: str) -> list[pl.Series]:
        columns = (np.concatenate([cell.columns[name] for cell in cells]) for name in names)
        return [pl.Series(*column, nan_to_null=True) for column in zip(names, columns, strict=True)]

    rows = [checkup for of_cell in checkups.cells for checkup in of_cell]
    first_curves = np.array([checkup.row for checkup in rows])
    segments = {
        name: pl.Series(name, one[first_curves].tolist()) for name, one in checkups.segments.items()
    }
    directions = ["both" if len(one.curves) > 1 else one.curves[0].direction for one in rows]
    best = [cell.best for cell in cells for _ in cell.reasons]
    columns = [
        *(segments[name] for name in KEYS),
        *numbers(*MODES, "rmse_v", *(f"{mode}_stderr" for mode in MODES)),
        pl.Series("reason", [reason for cell in cells for reason in cell.reasons], pl.String),
        segments["segment"],
        pl.Series("direction", directions),
        segments["capacity_ah"],
        *numbers(*MODES.values(), *_WINDOWS),
        *numbers(*(f"{mode}_{end}" for mode in MODES for end in ("low", "high"))),
        *(pl.Series(side, [getattr(pair, side).label for pair in best]) for side in SIDES),
    ]
    for mode in modes_of(finder.pairs):
        if mode not in MODES:
            columns += numbers(mode, f"{mode}_stderr", f"{mode}_low", f"{mode}_high")
    for side in SIDES:
        if any(getattr(pair, side).is_blend for pair in finder.pairs):
            columns += numbers(f"{side}_share")
    if finder.settings.inhomogeneity:
        columns += numbers("negative_spread", "positive_spread")
    if finder.both_directions:
        columns += numbers("discharge_offset_v")
    return DegradationModes(columns)


def _ranking(checkups: Checkups, cells: Sequence[CellModes], pairs: Sequence[Pair]) -> pl.DataFrame:
    orders = [np.argsort(cell.ranking.misfit_ratio, kind="stable") for cell in cells]
    scores = np.hstack([np.array(c.ranking)[:, k] for c, k in zip(cells, orders, strict=True)])
    first_rows = np.repeat([of_cell[0].row for of_cell in checkups.cells], len(pairs))
    ranked = [pairs[k] for order in orders for k in order]
    columns = [
        pl.Series("cell", checkups.segments["cell"][first_rows].tolist()),
        *(pl.Series(side, [getattr(pair, side).label for pair in ranked]) for side in SIDES),
        *(pl.Series(*one, nan_to_null=True) for one in zip(Ranking._fields, scores, strict=True)),
    ]
    return pl.DataFrame(columns)


def _curves_of(checkups: Checkups, cells: Sequence[CellModes], segment: int) -> list[FittedCurve]:
    """Return the measured and the fitted curves of the check-up that starts with ``segment``."""
    row = checkups.segments["segment"].tolist().index(segment)
    return next(
        fitted_curves(cell.best, checkup, {name: one[k] for name, one in cell.columns.items()})
        for cell, of_cell in zip(cells, checkups.cells, strict=True)
        for k, checkup in enumerate(of_cell)
        if checkup.row == row
    )
