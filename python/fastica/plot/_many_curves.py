"""Charts of many curves of one cell, coloured by cycle."""

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize

from fastica._batch.queries import rows_of
from fastica._util.arguments import Floats, whole
from fastica.analysis import Analysis
from fastica.archive import Results
from fastica.errors import InputError
from fastica.plot._axes import Chart, cycle_ticks, option_errors
from fastica.plot._segments import (
    Cycles,
    ResultTables,
    one_direction,
    segments_of_one_cell,
    shown_of,
    thin_each_direction,
    varying_current_note,
)
from fastica.plot._style import DIRECTIONS, LABELS

# With more curves than this in one direction, the lines cannot be told apart.
_MAX_CURVES = 60
# More curves than this are drawn with thinner lines.
_MAX_THICK_LINES = 20
# Viridis without its last yellow, which is hard to see on white.
_AGE_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))


def curves(
    ax: Axes,
    result: ResultTables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    most: int = _MAX_CURVES,
    peaks: bool = False,
    signed: bool = True,
    colorbar: bool = True,
    cmap: Colormap | str = _AGE_COLOURS,
) -> None:
    """Draw one cell's dQ/dV coloured by cycle, charges up and discharges down."""
    rows = _thin_and_title(ax, *segments_of_one_cell(result, cell, direction, cycles), most)
    sign = pl.when(pl.col("direction") == "discharge").then(-1 if signed else 1).otherwise(1)
    lines = _draw_lines(ax, result, rows.with_columns(sign=sign), "dqdv", cmap, colorbar)
    if peaks:
        found = rows_of(result.peaks, rows["segment"]).with_columns(pl.col("height") * sign)
        dots = found["voltage_v"], found["height"]
        colours = lines.to_rgba(found["cycle"].to_numpy())
        ax.scatter(*dots, s=14, c=colours, edgecolors="black", linewidths=0.4, zorder=3)
    if signed:
        for name, height, side in zip(DIRECTIONS, (0.98, 0.02), ("top", "bottom"), strict=True):
            if len(same_direction := rows.filter(direction=name)):
                label = name + varying_current_note(same_direction)
                ax.text(0.015, height, label, transform=ax.transAxes, va=side, color="0.35")


def _thermal(column: str) -> Chart:
    """Return the chart of one of the thermal columns of ``curves``."""

    def chart(
        ax: Axes,
        result: ResultTables,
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
        rows = _thin_and_title(
            ax, *one_direction(*segments_of_one_cell(result, cell, direction, cycles)), most
        )
        _draw_lines(ax, result, rows.with_columns(sign=1), column, cmap, colorbar)

    return chart


def _thin_and_title(ax: Axes, rows: pl.DataFrame, title: str, most: int) -> pl.DataFrame:
    """Keep as many curves as can be told apart, and say in the title how many."""
    kept = thin_each_direction(rows, whole("most", most, least=1))
    thinned = f": {shown_of(len(kept), len(rows), 'curves')}" if len(kept) < len(rows) else ""
    ax.set_title(title + thinned, loc="left")
    return kept


def _draw_lines(
    ax: Axes,
    result: ResultTables,
    rows: pl.DataFrame,
    column: str,
    cmap: Colormap | str,
    colorbar: bool,
) -> LineCollection:
    wanted = result.curves.lazy().select("segment", "start_v", "step_v", column)
    table = rows.join(rows_of(wanted, rows["segment"]), on="segment").sort("segment")
    paths: list[Floats] = []
    for start, step, sign, values in zip(*table["start_v", "step_v", "sign", column], strict=True):
        paths.append(np.c_[start + step * np.arange(len(values)), sign * values.to_numpy()])
    if not any(np.isfinite(path[:, 1]).any() for path in paths):
        raise InputError(f"the records of {rows['cell'][0]!r} have no usable temperature")
    cycles = table["cycle"].to_numpy()
    margin = 0.5 * (cycles.min() == cycles.max())
    scale = Normalize(cycles.min() - margin, cycles.max() + margin)
    width = 1.4 if len(paths) <= _MAX_THICK_LINES else 0.8
    with option_errors("cmap"):
        colours = colormaps.get_cmap(cmap)
    lines = LineCollection(paths, array=cycles, cmap=colours, norm=scale, linewidths=width)
    ax.add_collection(lines)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1, gid="zero")
    ax.autoscale_view()
    ax.set(xlabel=LABELS["voltage"], ylabel=LABELS[column])
    if colorbar:
        bar = ax.figure.colorbar(lines, ax=ax, label=LABELS["cycle"], ticks=cycle_ticks(), pad=0.02)
        bar.outline.set_visible(False)
    return lines


_KINDS: dict[str, Chart] = {"curves": curves, "dtdv": _thermal("dtdv"), "dtdt": _thermal("dtdt")}
CHARTS = {Analysis: _KINDS, Results: _KINDS}
