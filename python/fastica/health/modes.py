"""Degradation modes from slow curves and the two electrodes' half-cell curves."""

from typing import Any

import numpy as np
import polars as pl

from fastica import _core
from fastica._arguments import Floats
from fastica.curves import Direction
from fastica.errors import InputError
from fastica.health.charges import Rows
from fastica.health.sources import Source, open_source, read_table
from fastica.health.tables import DegradationModes
from fastica.methods import Lean, Method
from fastica.read.opening import blame

# The fit is to the voltage, not to its slope, so smoothing could only bend it.
COUNT = Lean(bucket=0.001, filter=None)
_HALF_CELL = {"lithiation": pl.Float64(), "voltage_v": pl.Float64()}
_AMOUNTS = {"lli": "lithium_ah", "lam_ne": "negative_ah", "lam_pe": "positive_ah"}
_FIT = ("negative_empty", "negative_full", "positive_empty", "positive_full", "offset_v")
# A curve is slow if it takes this many hours.
_SLOW_H = 4.0
# A curve with less than this share of the cell's largest is too partial to be its reference.
_WHOLE = 0.5
# An amount whose standard error is a larger fraction of it than this is not determined.
_MOST_ERROR = 0.05
_POOR_FIT_V = 0.02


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
    linear in the charge. Curves of under four hours are left out if the cell has slower ones.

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
    if direction not in (None, "charge", "discharge"):
        raise InputError(f"direction must be 'charge' or 'discharge', got {direction!r}")
    electrodes = _electrode("negative", negative), _electrode("positive", positive)
    opened = open_source(source, method, read_options, default=COUNT)
    curves = _slow_curves(opened, direction)
    fits: dict[str, Floats] = {}
    failures = np.full(len(curves), None)
    for rows, batch in opened.batches(curves["segment"], "dqdv"):
        columns, failures[rows] = _core.fit_electrodes(
            *electrodes, batch.start_v, batch.step_v, batch.offsets.tolist(), batch.values
        )
        for name, values in columns:
            fits.setdefault(name, np.full(len(curves), np.nan))[rows] = values
    return _losses(curves, fits, failures.tolist())


def _electrode(name: str, table: Any) -> _core.Electrode:
    frame = read_table(name, table, _HALF_CELL).drop_nulls()
    with blame(name):
        return _core.Electrode(*(column.to_numpy() for column in frame))


def _slow_curves(source: Source, direction: Direction | None) -> pl.DataFrame:
    """Return the segments to fit: the largest slow curve of each cycle, in one direction a cell."""
    capacity, charges = pl.col("capacity_ah"), pl.col("direction") == "charge"
    slow = (capacity >= _SLOW_H * pl.col("current_a").abs()).fill_null(True)
    steady = pl.col("correction") == "none"
    merit = 4 * slow.cast(pl.Int8) + 2 * steady.cast(pl.Int8) + charges.cast(pl.Int8)
    segments = source.segments
    if direction is not None:
        segments = segments.filter(pl.col("direction") == direction)
    curves = (
        segments.filter(merit == merit.max().over("cell"))
        .select("cell", "cycle", "segment", "direction", "capacity_ah", slow=slow & steady)
        .sort("cell", "cycle", "capacity_ah", "segment")
        .unique(["cell", "cycle"], keep="last", maintain_order=True)
        .collect()
    )
    if curves.is_empty():
        raise InputError(f"there is no {direction or 'charge or discharge'} with a curve to fit")
    return curves


def _references(curves: pl.DataFrame, rmse: Floats) -> Rows:
    """Return for each row its cell's first curve that is whole and was fitted."""
    cells = curves["cell"].rle_id().to_numpy()
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    capacity = curves["capacity_ah"].to_numpy()
    whole = capacity >= _WHOLE * np.maximum.reduceat(capacity, starts)[cells]
    best_first: Rows = np.lexsort((~whole, np.isnan(rmse), cells))
    return best_first[starts].take(cells)


def _losses(
    curves: pl.DataFrame, fits: dict[str, Floats], failures: list[str | None]
) -> DegradationModes:
    first = _references(curves, fits["rmse_v"])
    losses, errors, amounts = {}, {}, {}
    for mode, amount in _AMOUNTS.items():
        relative_error = fits[f"{amount}_stderr"] / fits[amount]
        amounts[amount] = np.where(relative_error <= _MOST_ERROR, fits[amount], np.nan)
        left = amounts[amount] / amounts[amount][first]
        losses[mode] = 1 - left
        both = np.hypot(relative_error, relative_error[first])
        errors[f"{mode}_stderr"] = left * np.where(first == np.arange(len(first)), 0.0, both)
    facts = zip(failures, fits["rmse_v"], curves["slow"], *losses.values(), strict=True)
    columns = {
        **curves.select("cell", "cycle").to_dict(),
        **losses,
        "rmse_v": fits["rmse_v"],
        **errors,
        "reason": pl.Series([_reason(*row) for row in facts], dtype=pl.String),
        **curves.select("segment", "direction", "capacity_ah").to_dict(),
        **amounts,
        **{name: fits[name] for name in _FIT},
    }
    return DegradationModes(columns, nan_to_null=True)


def _reason(failure: str | None, rmse: float, slow: bool, *losses: float) -> str | None:
    if failure is not None:
        return failure
    notes = []
    if unknown := [mode for mode, loss in zip(_AMOUNTS, losses, strict=True) if np.isnan(loss)]:
        notes.append(
            f"{' and '.join(unknown)} undetermined: an electrode is too flat over this curve or "
            "the cell's first, or the curve too short"
        )
    if rmse > _POOR_FIT_V:
        notes.append("the fit is poor; check that the half-cell curves are this cell's")
    if not slow:
        notes.append("the current is not low and steady, so overpotential may pass for a loss")
    return "; ".join(notes) or None
