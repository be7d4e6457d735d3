"""Charts of many curves of one cell: lines coloured by cycle, and a heat map."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize

from fastica._batch.curve_tables import Grid, curve_batches
from fastica._batch.queries import DIRECTIONS
from fastica._batch.result import BaseResult
from fastica._util.arguments import Floats, one_of, whole
from fastica._util.sampling import thin_groups
from fastica.curves import IcCurve, reciprocal
from fastica.errors import InputError
from fastica.plot._axes import Chart, cycle_ticks, dvdq_top, option_errors
from fastica.plot._segments import (
    Cycles,
    Result,
    one_direction,
    segments_of_one_cell,
    shown_of,
    unit_of,
    varying_current_note,
)
from fastica.plot._style import LABELS

# With more curves than this in one direction, the lines cannot be told apart.
_MAX_CURVES = 60
# More curves than this are drawn with thinner lines.
_MAX_THICK_LINES = 20
# Up to this many cycles each get a clearly different colour, however they are spaced.
_MAX_LISTED_CYCLES = 12
# The axes are scaled to the later cycles if the first one spans this many times their range. That
# needs a few cycles, to show what is usual. The margin is a fraction of their range.
_MAX_FIRST_CYCLE_SPAN, _MIN_CYCLES_TO_ZOOM, _ZOOM_MARGIN = 2.0, 3, 0.1
# A heat map with more cycles or voltages than this has more cells than a figure has pixels.
_MAX_MAP_CYCLES, _MAP_VOLTAGES = 1000, 500
# The colours of a heat map end at this percentile, so that one sharp peak does not hide the rest.
_MAP_TOP_PERCENTILE = 99.5
# The y axis of dV/dQ is high enough for this fraction of the curves. Near the end of a life, they
# may be many times higher than the others.
_DVDQ_FITTING_FRACTION = 0.75
# Viridis without its last yellow, which is hard to see on white.
_AGE_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))


def curves(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    most: int = _MAX_CURVES,
    peaks: bool = False,
    signed: bool = True,
    colorbar: bool = True,
    cmap: Colormap | str = _AGE_COLOURS,
) -> None:
    """Draw one cell's dQ/dV coloured by cycle, charges up and discharges down."""
    rows = _thin_and_title(ax, *segments_of_one_cell(result, cell, direction, cycles), most)
    shown_in = unit_of(result, rows, unit)
    sign = pl.when(pl.col("direction") == "discharge").then(-1 if signed else 1).otherwise(1)
    paths = _against_voltage(result, rows, pl.col("dqdv") * sign * shown_in.per_ah, "dqdv")
    lines = _draw_lines(ax, paths, rows, cmap, colorbar)
    _label_voltage_axes(ax, shown_in.label(LABELS["dqdv"]))
    _zoom_past_formation(ax, paths, rows["cycle"].to_numpy())
    if peaks:
        height = pl.col("height") * sign * shown_in.per_ah
        found = result._rows_of("peaks", rows["segment"]).with_columns(height)
        _draw_peaks(ax, lines, *found["voltage_v", "height", "cycle"])
    if signed:
        for name, top, side in zip(DIRECTIONS, (0.98, 0.02), ("top", "bottom"), strict=True):
            if len(same_direction := rows.filter(direction=name)):
                label = name + varying_current_note(same_direction)
                ax.text(0.015, top, label, transform=ax.transAxes, va=side, color="0.35")


def differential_voltages(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    align: str = "empty",
    most: int = _MAX_CURVES,
    peaks: bool = False,
    colorbar: bool = True,
    cmap: Colormap | str = _AGE_COLOURS,
) -> None:
    """Draw one cell's dV/dQ in one direction, with all curves starting at the same end."""
    one_of("align", align, ("empty", "full"))
    rows, title = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
    rows = _thin_and_title(ax, rows, title + varying_current_note(rows), most)
    shown_in = unit_of(result, rows, unit)

    def aligned(curve: IcCurve, capacity: Floats, dvdq: Floats) -> Floats:
        if (curve.direction == "charge") != (align == "empty"):
            capacity = curve.area() + curve.cv_capacity_ah - capacity
        return np.asarray(np.c_[capacity * shown_in.per_ah, dvdq / shown_in.per_ah])

    pairs = [(curve, reciprocal(curve)) for curve in result._curves_of(rows["segment"])]
    paths = [aligned(curve, dv.capacity, dv.dvdq) for curve, dv in pairs]
    lines = _draw_lines(ax, paths, rows, cmap, colorbar)
    if peaks:
        dots = [
            aligned(curve, *dv.peaks()["capacity_ah", "height"].to_numpy().T) for curve, dv in pairs
        ]
        their_cycles = rows["cycle"].to_numpy().repeat([len(points) for points in dots])
        x, y = np.concatenate(dots).T
        _draw_peaks(ax, lines, x, y, their_cycles)
    top = (
        np.quantile([dvdq_top(dv) for _, dv in pairs], _DVDQ_FITTING_FRACTION, method="higher")
        / shown_in.per_ah
    )
    xlabel = shown_in.label(f"Capacity from the {align} end (Ah)")
    ax.set(xlabel=xlabel, ylabel=shown_in.label(LABELS["dvdq"]), ylim=(0, top))
    ax.set_xlim(left=0)


def voltages(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    most: int = _MAX_CURVES,
    colorbar: bool = True,
    cmap: Colormap | str = _AGE_COLOURS,
) -> None:
    """Draw one cell's voltage against capacity, with each constant-voltage phase at the end."""
    rows = _thin_and_title(ax, *segments_of_one_cell(result, cell, direction, cycles), most)
    shown_in = unit_of(result, rows, unit)
    paths = []
    for curve in result._curves_of(rows["segment"]):
        order = slice(None, None, 1 if curve.direction == "charge" else -1)
        capacity, voltage = curve.capacity[order], curve.voltage[order]
        end = curve.area() + curve.cv_capacity_ah
        paths.append(np.c_[np.r_[0, capacity, end] * shown_in.per_ah, np.pad(voltage, 1, "edge")])
    _draw_lines(ax, paths, rows, cmap, colorbar)
    ax.set(xlabel=shown_in.label(LABELS["capacity"]), ylabel=LABELS["voltage"])


def heat_map(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    colorbar: bool = True,
    cmap: Colormap | str = "viridis",
) -> None:
    """Draw one cell's dQ/dV in one direction as colour, over cycle and voltage."""
    rows, title = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
    largest = rows.sort("total_ah").unique("cycle", keep="last").sort("segment")
    rows = _thin_and_title(ax, largest, title + varying_current_note(rows), _MAX_MAP_CYCLES)
    shown_in = unit_of(result, rows, unit)
    table = pl.concat(curve_batches(rows, result._rows_of)).sort("cycle")
    grid = Grid.covering(table, _MAP_VOLTAGES)
    values = grid.resample(table) * shown_in.per_ah
    with option_errors("cmap"):
        colours = colormaps.get_cmap(cmap)
    mesh = ax.pcolormesh(
        _edges_around(table["cycle"].to_numpy()),
        _edges_around(grid.voltage),
        values.T,
        cmap=colours,
        norm=Normalize(0, np.nanpercentile(values, _MAP_TOP_PERCENTILE)),
        rasterized=True,
    )
    ax.set(xlabel=LABELS["cycle"], ylabel=LABELS["voltage"])
    ax.xaxis.set_major_locator(cycle_ticks())
    ax.grid(visible=False)
    if colorbar:
        _add_colorbar(ax, mesh, label=shown_in.label(LABELS["dqdv"]), extend="max")


def _thermal(column: str) -> Chart:
    """Return the chart of one of the thermal columns of ``curves``."""

    def chart(
        ax: Axes,
        result: Result,
        *,
        cell: str | None = None,
        direction: str | None = None,
        cycles: Cycles = None,
        most: int = _MAX_CURVES,
        colorbar: bool = True,
        cmap: Colormap | str = _AGE_COLOURS,
    ) -> None:
        if column not in result.curves.collect_schema():
            raise InputError(
                "these results have no thermal curves; run the analysis with thermal=True"
            )
        selected = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
        rows = _thin_and_title(ax, *selected, most)
        paths = _against_voltage(result, rows, pl.col(column), column)
        if not any(np.isfinite(path[:, 1]).any() for path in paths):
            raise InputError(f"the records of {rows['cell'][0]!r} have no usable temperature")
        _draw_lines(ax, paths, rows, cmap, colorbar)
        _label_voltage_axes(ax, LABELS[column])

    return chart


def _thin_and_title(ax: Axes, rows: pl.DataFrame, title: str, most: int) -> pl.DataFrame:
    """Keep as many curves as can be told apart, and say in the title how many."""
    kept = thin_groups(rows, whole("most", most, least=1), over=("direction",))
    thinned = f": {shown_of(len(kept), len(rows), 'curves')}" if len(kept) < len(rows) else ""
    ax.set_title(title + thinned, loc="left")
    return kept


def _against_voltage(result: Result, rows: pl.DataFrame, y: pl.Expr, column: str) -> list[Floats]:
    """Return the points of each curve: the voltage, and ``y`` of a ``column`` of ``curves``."""
    stored = result._rows_of("curves", rows["segment"], ["start_v", "step_v", column])
    table = rows.hstack(stored).with_columns(y)
    return [
        np.c_[start + step * np.arange(len(values)), values.to_numpy()]
        for start, step, values in zip(*table["start_v", "step_v", column], strict=True)
    ]


def _zoom_past_formation(ax: Axes, paths: list[Floats], cycles: Floats) -> None:
    """Keep the first cycle's long tail or tall peak from squeezing all other curves together."""
    later = [path for path, cycle in zip(paths, cycles, strict=True) if cycle != cycles[0]]
    if len(np.unique(cycles)) < _MIN_CYCLES_TO_ZOOM:
        return
    everything, others = np.concatenate(paths), np.concatenate(later)
    is_wide = np.ptp(everything, axis=0) > _MAX_FIRST_CYCLE_SPAN * np.ptp(others, axis=0)
    margins = _ZOOM_MARGIN * np.ptp(others, axis=0)
    lows, highs = others.min(axis=0) - margins, others.max(axis=0) + margins
    for k in np.flatnonzero(is_wide):
        (ax.set_xlim, ax.set_ylim)[k](lows[k], highs[k])
    if is_wide.any():
        ax.set_title(f"{ax.get_title('left')}; cycle {cycles[0]} is cut off", loc="left")


def _label_voltage_axes(ax: Axes, ylabel: str) -> None:
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1, gid="zero")
    ax.set(xlabel=LABELS["voltage"], ylabel=ylabel)


def _draw_lines(
    ax: Axes, paths: list[Floats], rows: pl.DataFrame, cmap: Colormap | str, colorbar: bool
) -> LineCollection:
    """Draw a line for each of ``rows``, coloured by its cycle."""
    with option_errors("cmap"):
        colours = colormaps.get_cmap(cmap)
    cycles = rows["cycle"].to_numpy()
    distinct = np.unique(cycles)
    is_listed = len(distinct) <= min(_MAX_LISTED_CYCLES, colours.N)
    edges = _edges_around(distinct)
    scale = BoundaryNorm(edges, colours.N) if is_listed else Normalize(distinct[0], distinct[-1])
    width = 1.4 if len(paths) <= _MAX_THICK_LINES else 0.8
    lines = LineCollection(paths, array=cycles, cmap=colours, norm=scale, linewidths=width)
    ax.add_collection(lines)
    ax.autoscale_view()
    if colorbar:
        bar = _add_colorbar(ax, lines, label=LABELS["cycle"], ticks=cycle_ticks())
        if is_listed:
            bar.set_ticks((edges[:-1] + edges[1:]) / 2, labels=list(map(str, distinct)))
            bar.minorticks_off()
    return lines


def _draw_peaks(
    ax: Axes, lines: LineCollection, x: Iterable[float], y: Iterable[float], cycles: Iterable[int]
) -> None:
    if len(numbers := np.asarray(cycles)):
        style: dict[str, Any] = {"s": 14, "edgecolors": "black", "linewidths": 0.4, "zorder": 3}
        ax.scatter(np.asarray(x), np.asarray(y), c=lines.to_rgba(numbers), **style)


def _add_colorbar(ax: Axes, colours: ScalarMappable, **options: Any) -> Any:
    bar = ax.figure.colorbar(colours, ax=ax, pad=0.02, **options)
    bar.outline.set_visible(False)
    return bar


def _edges_around(centres: Floats) -> Floats:
    """Return the edges of cells around ascending ``centres``."""
    margins = np.diff(centres)[[0, -1]] / 2 if len(centres) > 1 else (0.5, 0.5)
    middles = (centres[:-1] + centres[1:]) / 2
    return np.asarray(np.r_[centres[0] - margins[0], middles, centres[-1] + margins[1]])


CHARTS: dict[type, dict[str, Chart]] = {
    BaseResult: {
        "curves": curves,
        "dqdv": curves,
        "dvdq": differential_voltages,
        "voltage": voltages,
        "map": heat_map,
        "dtdv": _thermal("dtdv"),
        "dtdt": _thermal("dtdt"),
    }
}
