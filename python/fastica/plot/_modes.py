"""Charts of degradation modes, and of the fit that they come from."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastica._util.arguments import whole
from fastica.errors import InputError
from fastica.health import DegradationModes
from fastica.health._electrodes.checkup_fits import FittedCurve
from fastica.health._electrodes.summary import MODE_LABELS
from fastica.plot._axes import Chart, label_cycle_axes, legend, style_axes
from fastica.plot._health import percent, require_columns
from fastica.plot._select import one_cell
from fastica.plot._style import GREY, LABELS, colour

_MARKERS = "os^vDP*"
# The dV/dQ axis ends at this many times the median, since the ends of a curve are far steeper.
_DVDQ_TOP = 3.5
# The axis of the negative electrode spans this many volts, so that the steps of graphite show.
_NEGATIVE_SPAN_V = 0.5
# The left, bottom, width and height of the voltage, dV/dQ, both electrodes and the residual.
_PANELS = (
    (0.0, 0.54, 0.43, 0.44),
    (0.0, 0.0, 0.43, 0.44),
    (0.56, 0.78, 0.43, 0.2),
    (0.56, 0.54, 0.43, 0.2),
    (0.56, 0.0, 0.43, 0.44),
)


def life(ax: Axes, table: pl.DataFrame, *, cell: str | None = None) -> None:
    """Draw one cell's losses, with their 90 % intervals."""
    require_columns(table, "cycle", "lli", "lam_ne", "lam_pe")
    name, title = one_cell(cell, table["cell"].unique(maintain_order=True))
    rows = table.filter(cell=name).sort("cycle")
    cycle = rows["cycle"].to_numpy()
    entries: dict[str, Artist] = {}
    for index, (mode, label) in enumerate(MODE_LABELS.items()):
        if mode not in rows:
            continue
        loss, color = percent(rows[mode]), colour(index)
        style: dict[str, Any] = {"marker": _MARKERS[index], "markersize": 4, "linewidth": 1.2}
        line = ax.plot(cycle, loss, color=color, ls="-" if index < 3 else "--", **style)[0]
        entries[label + ": undetermined" * bool(np.isnan(loss).all())] = line
        if f"{mode}_low" in rows and f"{mode}_high" in rows:
            low, high = percent(rows[f"{mode}_low"]), percent(rows[f"{mode}_high"])
            ax.fill_between(cycle, low, high, color=color, alpha=0.15, linewidth=0)
    ax.set_title(title, loc="left")
    label_cycle_axes(ax, "Loss since the first curve (%)")
    legend(ax, entries, loc="upper left")


def fit(
    ax: Axes, table: DegradationModes, *, cell: str | None = None, cycle: int | None = None
) -> None:
    """Draw the fit of one check-up; by default the cell's last."""
    if not hasattr(table, "_fitted_curves"):
        raise InputError(
            "this copy of the table has no fitted curves; plot the original table, and select "
            "with cell= and cycle="
        )
    name, title = one_cell(cell, table["cell"].unique(maintain_order=True))
    rows = table.filter(cell=name).drop_nulls("rmse_v")
    if cycle is not None:
        rows = rows.filter(cycle=whole("cycle", cycle))
    if rows.is_empty():
        which = "" if cycle is None else f" in cycle {cycle}"
        raise InputError(f"cell {name!r} has no fitted curve{which}; see the column reason")
    row = rows.row(-1, named=True)
    curves = table._fitted_curves(row["segment"])

    ax.set_axis_off()
    ax.set_title(f"{title}, cycle {row['cycle']}".lstrip(", "), loc="left")
    panels = [ax.inset_axes(box) for box in _PANELS]
    for panel in panels:
        style_axes(panel)
    voltage, slope, positive, negative, residual = panels
    _measured_and_fitted(curves, voltage, slope, residual)
    _electrodes(curves, positive, negative)
    residual.text(
        0.97,
        0.95,
        f"RMS {1e3 * row['rmse_v']:.1f} mV",
        ha="right",
        va="top",
        transform=residual.transAxes,
    )
    for panel in (slope, residual):
        panel.set_xlabel("Charge (Ah)")


def _measured_and_fitted(
    curves: list[FittedCurve], voltage: Axes, slope: Axes, residual: Axes
) -> None:
    entries: dict[str, Artist] = {}
    for index, curve in enumerate(curves):
        charge = curve.charge_ah
        lines: dict[str, tuple[Any, dict[str, Any]]] = {
            "measured": (curve.measured_v, {"color": GREY, "linewidth": 2.5}),
            f"fitted {curve.direction}": (curve.fitted_v, {"color": colour(index), "linewidth": 1}),
        }
        for label, (volts, style) in lines.items():
            entries[label] = voltage.plot(charge, volts, **style)[0]
            slope.plot(charge, np.gradient(volts, charge), **style)
        residual.plot(charge, 1e3 * (curve.fitted_v - curve.measured_v), color=colour(index), lw=1)
    typical = np.median(np.gradient(curves[0].measured_v, curves[0].charge_ah))
    voltage.set_ylabel(LABELS["voltage"])
    slope.set(ylabel=LABELS["dvdq"], ylim=(0, _DVDQ_TOP * typical))
    residual.set_ylabel("Fitted − measured (mV)")
    residual.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    legend(voltage, entries, loc="lower right")


def _electrodes(curves: list[FittedCurve], positive: Axes, negative: Axes) -> None:
    """Draw each whole electrode where it lies, and shade the part that the cell uses."""
    negative.sharex(positive)
    for ax, side in ((positive, "positive"), (negative, "negative")):
        for index, curve in enumerate(curves):
            ax.plot(*curve.electrodes[side], color=colour(index), linewidth=1.2)
        ax.axvspan(*curves[0].charge_ah[[0, -1]], color=GREY, alpha=0.15, linewidth=0)
        ax.set_ylabel(f"U{'⁺' if side == 'positive' else '⁻'} (V)")
        ax.text(0.5, 0.95, side, ha="center", va="top", transform=ax.transAxes)
    positive.tick_params(labelbottom=False)
    lowest = curves[0].electrodes["negative"][1].min()
    negative.set_ylim(lowest, lowest + _NEGATIVE_SPAN_V)


CHARTS: dict[type, dict[str, Chart]] = {DegradationModes: {"life": life, "fit": fit}}
