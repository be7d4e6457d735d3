"""Degradation modes from slow curves and the two electrodes' half-cell curves."""

import warnings
from typing import Any

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import Floats, either
from fastica.curves import Direction
from fastica.errors import FasticaWarning
from fastica.health.charges import KEYS, Mask, Texts
from fastica.health.checkups import Checkups, find_checkups
from fastica.health.sources import open_source
from fastica.health.tables import DegradationModes
from fastica.health.user_tables import read_table
from fastica.methods import Lean, Method
from fastica.read.opening import error_context

# The fit is to the voltage, not to its slope, so smoothing could only bend it.
COUNT = Lean(bucket=0.001, filter=None)
_HALF_CELL = {"lithiation": pl.Float64(), "voltage_v": pl.Float64()}
_AMOUNTS = {"lli": "lithium_ah", "lam_ne": "negative_ah", "lam_pe": "positive_ah"}
_FIT = ("negative_empty", "negative_full", "positive_empty", "positive_full", "offset_v")
# An amount whose standard error is a larger fraction of it than this is not determined.
_MAX_ERROR = 0.05
_POOR_FIT_V = 0.02
_FINE_ROWS = 50
_UNDETERMINED = (
    "undetermined: an electrode is too flat over this curve or the cell's first, or the curve too "
    "short"
)


def degradation_modes(
    source: Any,
    *,
    negative: Any,
    positive: Any,
    direction: Direction | None = None,
    method: Method | str | None = None,
    **read_options: Any,
) -> DegradationModes:
    """Find how much lithium, and how much of each electrode, every cell has lost.

    Each slow curve is fitted by V = U⁺(y) − U⁻(x) + offset, where the lithiations x and y are
    linear in the charge. Curves faster than C/4 are left out if the cell has slower ones.

    Parameters
    ----------
    source : records, Analysis or result folder
        Records are anything that `fastica.analyze` takes.
    negative, positive : frame, or path of a CSV or Parquet file
        ``lithiation`` (0 to 1) and ``voltage_v`` against lithium. The rows and the axis may run
        either way.
    direction : {"charge", "discharge"}, optional
        Which curves to fit. By default a cell's charges, or its discharges if only those are slow.
    method : Method or str, optional
        What makes the curves from records. By default an unsmoothed count in buckets of 1 mV.
    **read_options
        As for `fastica.read`.

    Examples
    --------
    >>> x = np.linspace(0, 1, 500)
    >>> anode = lambda x: 0.1 + 0.8 * np.exp(-30 * x) - 0.03 * np.tanh(30 * (x - 0.5))
    >>> cathode = lambda y: 4.3 - 0.8 * y - 0.1 * np.tanh(12 * (y - 0.4))
    >>> negative = pl.DataFrame({"lithiation": x, "voltage_v": anode(x)})
    >>> positive = pl.DataFrame({"lithiation": x, "voltage_v": cathode(x)})
    >>> def charge(cycle, lithium):
    ...     voltage = cathode((lithium - x) / 1.4) - anode(x / 1.2)
    ...     return pl.DataFrame({"cycle": cycle, "capacity_ah": x, "voltage_v": voltage})
    >>> records = pl.concat([charge(0, 1.3), charge(100, 1.17)])
    >>> modes = degradation_modes(records, negative=negative, positive=positive)
    >>> modes["lli"].round(2).to_list()
    [0.0, 0.1]
    """
    if direction is not None:
        either("direction", direction, "charge", "discharge")
    electrodes = _electrode("negative", negative), _electrode("positive", positive)
    opened = open_source(source, method, read_options, default=COUNT)
    curves = find_checkups(opened, direction)
    fits: dict[str, Floats] = {}
    failures = np.full(len(curves.cells), None)
    for rows, batch in opened.batches(curves.columns["segment"], "dqdv"):
        columns, failures[rows] = _core.fit_electrodes(
            *electrodes, batch.start_v, batch.step_v, batch.offsets.tolist(), batch.values
        )
        fits = fits or {name: np.full(len(failures), np.nan) for name, _ in columns}
        for name, values in columns:
            fits[name][rows] = values
    return _losses(curves, fits, failures)


def _electrode(name: str, table: Any) -> _core.Electrode:
    frame = read_table(name, table, _HALF_CELL)
    if any(column.has_nulls() for column in frame):
        frame = frame.drop_nulls()
    with error_context(name):
        electrode = _core.Electrode(*(column.to_numpy() for column in frame))
    if len(frame) < _FINE_ROWS:
        warnings.warn(
            f"{name} has only {len(frame)} rows, and straight lines between them can put the modes "
            "far outside their errors; use a finer table",
            FasticaWarning,
            stacklevel=3,
        )
    return electrode


def _losses(curves: Checkups, fits: dict[str, Floats], failures: Texts) -> DegradationModes:
    # The reference is a cell's first curve among those that were fitted, are whole and are sound.
    best_first = np.lexsort((curves.flawed, ~curves.whole, np.isnan(fits["rmse_v"]), curves.cells))
    earliest = np.searchsorted(curves.cells, curves.cells)
    first = best_first[earliest]
    losses, errors, amounts = {}, {}, {}
    for mode, amount in _AMOUNTS.items():
        relative_error = fits[f"{amount}_stderr"] / fits[amount]
        amounts[amount] = np.where(relative_error <= _MAX_ERROR, fits[amount], np.nan)
        left = amounts[amount] / amounts[amount][first]
        losses[mode] = 1 - left
        both = np.hypot(relative_error, relative_error[first])
        errors[f"{mode}_stderr"] = left * np.where(first == np.arange(len(first)), 0.0, both)
    poor = fits["rmse_v"] > _POOR_FIT_V
    doubted = poor | curves.flawed
    doubts = {
        "the fit is poor; check that the half-cell curves are this cell's": poor,
        "the current is not low and steady, so overpotential may pass for a loss": ~curves.gentle,
        "the log has a gap or the curve is doubtful; see the problems table": curves.flawed,
        "the cell's first curve is in doubt, and losses are counted from it": (
            doubted[first] & ~doubted
        ),
        "losses are counted from a later curve than the cell's first, which is partial or flawed": (
            first != earliest
        ),
    }
    columns: dict[str, Any] = {
        **{name: curves.columns[name] for name in KEYS},
        **losses,
        "rmse_v": fits["rmse_v"],
        **errors,
        "reason": pl.Series(_reasons(failures, losses, doubts), dtype=pl.String),
        **curves.columns,
        **amounts,
        **{name: fits[name] for name in _FIT},
    }
    return DegradationModes([pl.Series(*column, nan_to_null=True) for column in columns.items()])


def _reasons(
    failures: Texts, losses: dict[str, Floats], doubts: dict[str, Mask]
) -> list[str | None]:
    def reason(row: int) -> str | None:
        notes = [doubt for doubt, rows in doubts.items() if rows[row]]
        if unknown := [mode for mode, loss in losses.items() if np.isnan(loss[row])]:
            notes.insert(0, f"{' and '.join(unknown)} {_UNDETERMINED}")
        return "; ".join(notes) or None

    return [failure or reason(row) for row, failure in enumerate(failures)]
