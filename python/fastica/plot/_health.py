"""Charts of state of health."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.health import Predictions, Validation
from fastica.plot._axes import Chart, label_cycle_axes, legend, legend_entry
from fastica.plot._select import Cells, cells_among
from fastica.plot._style import COLOURS, LABELS, colour, plain_text

_MEASURED: dict[str, Any] = {
    "marker": "o",
    "markersize": 3,
    "mfc": "none",
    "mew": 0.7,
    "ls": "none",
}
_OUT_OF_RANGE: dict[str, Any] = {"marker": "x", "markersize": 4, "mew": 0.8, "ls": "none"}
# With more bars than this, the cells' names overlap.
_MAX_BARS = 30


def predictions(ax: Axes, table: pl.DataFrame, *, cell: Cells = None) -> None:
    """Draw the SOH of a few cells with its interval, and mark estimates that are out of range."""
    entries: dict[str, Artist] = {}
    symbols: dict[str, Artist] = {}
    cells = _rows_by_cell(ax, table, cell, "soh", "soh_low", "soh_high")
    for index, (name, rows) in enumerate(cells):
        color, cycle, soh = colour(index), rows["cycle"].to_numpy(), percent(rows["soh"])
        entries[name] = ax.plot(cycle, soh, ".-", color=color, linewidth=1.2, markersize=2.5)[0]
        low, high = percent(rows["soh_low"]), percent(rows["soh_high"])
        ax.fill_between(cycle, low, high, color=color, alpha=0.2, linewidth=0)
        symbols["interval"] = legend_entry(color="0.3", linewidth=7, alpha=0.25)
        if "measured_soh" in rows:
            ax.plot(cycle, percent(rows["measured_soh"]), color=color, **_MEASURED)
            symbols["measured"] = legend_entry(color="0.3", **_MEASURED)
        if "out_of_range" in rows and (outside := rows["out_of_range"].fill_null(False)).any():
            ax.plot(cycle[outside], soh[outside], color="black", **_OUT_OF_RANGE)
            symbols["outside the training range"] = legend_entry(color="black", **_OUT_OF_RANGE)
    label_cycle_axes(ax, LABELS["soh"])
    legend(ax, symbols | entries, loc="lower left")


def validation(ax: Axes, result: Validation, *, cell: Cells = None) -> None:
    """Draw held-out estimates over the measured SOH."""
    predictions(ax, _predictions_of(result), cell=cell)


def parity(ax: Axes, result: Validation, *, cell: Cells = None) -> None:
    """Draw each estimate against its label."""
    entries: dict[str, Artist] = {}
    for index, (name, rows) in enumerate(_rows_by_cell(ax, _predictions_of(result), cell, "soh")):
        points = percent(rows["measured_soh"]), percent(rows["soh"])
        entries[name] = ax.plot(*points, ".", color=colour(index), markersize=5)[0]
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color="0.5", linewidth=0.8, zorder=1)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel="Measured state of health (%)", ylabel="Estimated state of health (%)")
    legend(ax, entries, loc="upper left")


def errors(ax: Axes, result: Validation, *, cell: Cells = None) -> None:
    """Draw the error of each cell, worst first."""
    require_columns(result, "rmse_pct", "max_error_pct")
    rows = result.filter(pl.col("cell").is_in(cells_among(cell, result["cell"])))
    worst = rows.sort("rmse_pct", descending=True, nulls_last=True).head(_MAX_BARS)
    places = np.arange(len(worst))
    entries: dict[str, Artist] = {
        "RMSE": ax.barh(places, worst["rmse_pct"].to_numpy(), 0.6, color=colour(0))[0],
        "largest": ax.plot(worst["max_error_pct"].to_numpy(), places, "D", color=colour(1))[0],
    }
    ax.set_yticks(places, [plain_text(name) for name in worst["cell"]])
    ax.set(xlabel="Error in state of health (percentage points)", ylim=(len(worst) - 0.5, -0.5))
    if len(worst) < len(rows):
        ax.set_title(f"The worst {len(worst)} of {len(rows):,} cells", loc="left")
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))


def _rows_by_cell(
    ax: Axes, table: pl.DataFrame, cell: Cells, *columns: str
) -> list[tuple[str, pl.DataFrame]]:
    """Return the rows of each selected cell. By default, select one cell for each colour."""
    require_columns(table, "cycle", *columns)
    names = cells_among(cell, table["cell"].unique(maintain_order=True))
    if cell is None and len(names) > len(COLOURS):
        ax.set_title(f"The first {len(COLOURS)} of {len(names):,} cells", loc="left")
        names = names[: len(COLOURS)]
    return [(name, table.filter(cell=name).sort("cycle")) for name in names]


def _predictions_of(result: Validation) -> pl.DataFrame:
    if not hasattr(result, "predictions"):
        raise InputError(
            "this copy of the table has no predictions; "
            "plot the original table, and select cells with cell="
        )
    return result.predictions


def require_columns(table: pl.DataFrame, *numbers: str) -> None:
    """Check that the table still has its cell names and these numeric columns."""
    if table.schema.get("cell") != pl.String or table["cell"].has_nulls():
        raise InputError("the plot needs a name in each row of 'cell'; plot the original table")
    for name in numbers:
        if name not in table or not (table[name].dtype.is_numeric() or table[name].is_null().all()):
            raise InputError(f"the plot needs numbers in {name!r}; plot the original table")


def percent(fractions: pl.Series) -> Floats:
    """Return fractions in percent, with NaN for null."""
    return np.asarray(100 * fractions.cast(pl.Float64).to_numpy())


CHARTS: dict[type, dict[str, Chart]] = {
    Predictions: {"life": predictions},
    Validation: {"life": validation, "parity": parity, "errors": errors},
}
