"""Plots of a cell's life, from the result tables in memory or on disk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize

from fastica._batch.queries import CURRENT_VARIES, TOTAL_AH, rows_of
from fastica._util.arguments import Floats, whole
from fastica._util.sampling import evenly_spaced, thin_groups
from fastica.analysis import Analysis
from fastica.archive import Results
from fastica.errors import InputError
from fastica.plot._axes import Painter, cycle_ticks, key, legend, naming_option, over_cycles
from fastica.plot._select import cells_among, listed, one_cell
from fastica.plot._style import COLOURS, DIRECTIONS, GREY, LABELS, chosen, colour, literal
from fastica.plot._tracks import named_tracks

Tables = Analysis | Results
Cycles = Iterable[int] | int | None

# More lines than this in one direction merge into a smear.
_MAX_CURVES = 60
_MAX_CELLS = 500
_MAX_POINTS, _MAX_JOINED = 5000, 20
# Viridis without its last yellow, which is hard to see on white.
_AGE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))
_MARKERS = {"charge": "^", "discharge": "v"}
_OF_PEAKS = {
    "voltage_v": "Peak voltage (V)",
    "height": "Peak height (Ah/V)",
    "prominence": "Peak prominence (Ah/V)",
    "width_v": "Peak width (V)",
    "area_ah": "Peak area (Ah)",
}
_OF_PLATEAUS = {
    "capacity_ah": "Plateau capacity (Ah)",
    "voltage_v": "Plateau voltage (V)",
    "width_v": "Plateau width (V)",
}


def curves(
    ax: Axes,
    result: Tables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    most: int = _MAX_CURVES,
    peaks: bool = False,
    signed: bool = True,
    colorbar: bool = True,
    cmap: Colormap | str = _AGE,
) -> None:
    """Draw one cell's dQ/dV coloured by cycle, charges up and discharges down."""
    rows = _thinned(ax, *_of_one_cell(result, cell, direction, cycles), most)
    sign = pl.when(pl.col("direction") == "discharge").then(-1 if signed else 1).otherwise(1)
    lines = _family(ax, result, rows.with_columns(sign=sign), "dqdv", cmap, colorbar)
    if peaks:
        found = rows_of(result.peaks, rows["segment"]).with_columns(pl.col("height") * sign)
        dots = found["voltage_v"], found["height"]
        shades = lines.to_rgba(found["cycle"].to_numpy())
        ax.scatter(*dots, s=14, c=shades, edgecolors="black", linewidths=0.4, zorder=3)
    if signed:
        for name, height, side in zip(DIRECTIONS, (0.98, 0.02), ("top", "bottom"), strict=True):
            if len(one_way := rows.filter(direction=name)):
                words = name + _if_current_varies(one_way)
                ax.text(0.015, height, words, transform=ax.transAxes, va=side, color="0.35")


def _thermal(column: str) -> Any:
    def paint(
        ax: Axes,
        result: Tables,
        *,
        cell: str | None = None,
        direction: str | None = None,
        cycles: Cycles = None,
        most: int = _MAX_CURVES,
        colorbar: bool = True,
        cmap: Colormap | str = _AGE,
    ) -> None:
        if column not in result.curves.collect_schema():
            raise InputError("these results have no thermal curves; analyse with thermal=True")
        rows = _thinned(ax, *_one_way(*_of_one_cell(result, cell, direction, cycles)), most)
        _family(ax, result, rows.with_columns(sign=1), column, cmap, colorbar)

    return paint


dtdv, dtdt = _thermal("dtdv"), _thermal("dtdt")


def tracks(
    ax: Axes,
    result: Tables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    y: str = "voltage_v",
) -> None:
    """Follow each peak of one cell through its life; brief tracks are grey."""
    label = _OF_PEAKS[chosen("y", y, _OF_PEAKS)]
    rows, title = _of_one_cell(result, cell, direction, cycles)
    found = named_tracks(rows_of(result.peaks, _thin_each_direction(rows, _MAX_POINTS)["segment"]))
    if found.is_empty():
        raise InputError(f"there is no peak in the curves of {rows['cell'][0]!r}")
    entries: dict[str, Artist] = {}
    # No colour pairs a charge's peak with a discharge's, since their ranks need not agree.
    found = found.sort(pl.col("rank").is_null(), "direction", maintain_order=True)
    series = found.group_by("rank", "name", "direction", maintain_order=True)
    for index, ((rank, name, way), track) in enumerate(series):
        style = {"color": GREY, "zorder": 1.5} if rank is None else {"color": colour(index)}
        entries[name] = _dots(ax, track["cycle"], track[y], way, style)
    ax.set_title(title + _if_current_varies(rows), loc="left")
    over_cycles(ax, label)
    _legend_beside(ax, entries)


def plateaus(
    ax: Axes,
    result: Tables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    y: str = "capacity_ah",
) -> None:
    """Follow each plateau of a sigmoid fit through one cell's life."""
    label = _OF_PLATEAUS[chosen("y", y, _OF_PLATEAUS)]
    rows, title = _one_way(*_of_one_cell(result, cell, direction, cycles))
    found = rows_of(result.plateaus(), _thin_each_direction(rows, _MAX_POINTS)["segment"]).sort(
        "node", "segment"
    )
    entries: dict[str, Artist] = {}
    for (node, way), one in found.group_by("node", "direction", maintain_order=True):
        name = f"{node}: near {np.median(one['voltage_v'].to_numpy()):#.3g} V"
        entries[name] = _dots(ax, one["cycle"], one[y], way, {"color": colour(node - 1)})
    ax.set_title(title, loc="left")
    over_cycles(ax, label)
    _legend_beside(ax, entries)


def capacity(
    ax: Axes,
    result: Tables,
    *,
    cell: str | Iterable[str] | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
) -> None:
    """Draw all the charge that passed in each segment, with that at constant voltage."""
    names = cells_among(cell, _cells(result))
    shown = [names[index] for index in evenly_spaced(len(names), _MAX_CELLS)]
    rows, way = _one_way(_segments(result, shown, direction, cycles), "", prefer="discharge")
    drawn = rows["cell"].n_unique()
    title = (literal(names[0]) if len(names) == 1 else _share(drawn, len(names), "cells")) + way
    few = drawn <= len(COLOURS)
    entries: dict[str, Artist] = {}
    for index, ((name,), life) in enumerate(rows.group_by("cell", maintain_order=True)):
        life = _thin_each_direction(life, _MAX_POINTS)
        style: dict[str, Any] = {"color": colour(index)} if few else {"color": GREY, "alpha": 0.5}
        entries[name] = ax.plot(life["cycle"], life["total_ah"], ".", markersize=4, **style)[0]
    ax.set_title(title, loc="left")
    over_cycles(ax, LABELS["passed"])
    if few and len(names) > 1:
        _legend_beside(ax, entries)


def _cells(result: Tables) -> pl.Series:
    cells = result.segments.lazy().select(pl.col("cell").unique(maintain_order=True))
    return cells.collect().to_series()


def _segments(
    result: Tables, cells: list[str], direction: str | None, cycles: Cycles
) -> pl.DataFrame:
    rows = result.segments.lazy().filter(pl.col("cell").is_in(cells))
    if direction is not None:
        rows = rows.filter(direction=chosen("direction", direction, DIRECTIONS))
    if cycles is not None:
        rows = rows.filter(_in_cycles(cycles))
    found = rows.select(
        "segment", "cell", "cycle", "direction", total_ah=TOTAL_AH, varies=CURRENT_VARIES
    ).collect()
    if found.is_empty():
        where = "" if cycles is None else " in those cycles"
        raise InputError(f"{cells[0]!r} has no {direction or 'curve'}{where}; see segments")
    return found


def _in_cycles(cycles: Iterable[int] | int) -> pl.Expr:
    def number(cycle: Any) -> int:
        return whole("cycles", cycle, least=-(2**63))

    cycle = pl.col("cycle")
    if isinstance(cycles, range) and cycles:  # it may be far too long to list
        low, high = sorted(map(number, (cycles[0], cycles[-1])))
        step = number(abs(cycles.step))
        return cycle.is_between(low, high) & (cycle % step == low % step)
    return cycle.is_in(list(map(number, listed("cycles", cycles))))


def _of_one_cell(
    result: Tables, cell: str | None, direction: str | None, cycles: Cycles
) -> tuple[pl.DataFrame, str]:
    name, title = one_cell(cell, _cells(result))
    return _segments(result, [name], direction, cycles), title


def _one_way(rows: pl.DataFrame, title: str, prefer: str = "charge") -> tuple[pl.DataFrame, str]:
    """Keep one direction, for a plot in which the two would be mixed up."""
    way = prefer if prefer in rows["direction"] else rows["direction"][0]
    return rows.filter(direction=way), f"{title}, {way}"


def _thin_each_direction(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    return thin_groups(rows, most, over=("direction",))


def _thinned(ax: Axes, rows: pl.DataFrame, title: str, most: int) -> pl.DataFrame:
    """Keep a legible number of curves, and say so in the title."""
    kept = _thin_each_direction(rows, whole("most", most, least=1))
    thinned = f": {_share(len(kept), len(rows), 'curves')}" * (len(kept) < len(rows))
    ax.set_title(title + thinned, loc="left")
    return kept


def _if_current_varies(rows: pl.DataFrame) -> str:
    """Warn that most of these curves show the steps of the current as well as the cell."""
    return ", at a varying current" if 2 * rows["varies"].sum() > len(rows) else ""


def _share(shown: int, count: int, noun: str) -> str:
    return f"{shown:,} of " * (shown < count) + f"{count:,} {noun}"


def _family(
    ax: Axes, result: Tables, rows: pl.DataFrame, column: str, cmap: Colormap | str, colorbar: bool
) -> LineCollection:
    wanted = result.curves.lazy().select("segment", "start_v", "step_v", column)
    table = rows.join(rows_of(wanted, rows["segment"]), on="segment").sort("segment")
    paths: list[Floats] = []
    for start, step, sign, values in zip(*table["start_v", "step_v", "sign", column], strict=True):
        paths.append(np.c_[start + step * np.arange(len(values)), sign * values.to_numpy()])
    if not any(np.isfinite(path[:, 1]).any() for path in paths):
        raise InputError(f"the records of {rows['cell'][0]!r} have no usable temperature")
    ages = table["cycle"].to_numpy()
    margin = 0.5 * (ages.min() == ages.max())
    scale = Normalize(ages.min() - margin, ages.max() + margin)
    width = 1.4 if len(paths) <= 20 else 0.8
    with naming_option("cmap"):
        shades = colormaps.get_cmap(cmap)
    lines = LineCollection(paths, array=ages, cmap=shades, norm=scale, linewidths=width)
    ax.add_collection(lines)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1, gid="zero")
    ax.autoscale_view()
    ax.set(xlabel=LABELS["voltage"], ylabel=LABELS[column])
    if colorbar:
        bar = ax.figure.colorbar(lines, ax=ax, label=LABELS["cycle"], ticks=cycle_ticks(), pad=0.02)
        bar.outline.set_visible(False)
    return lines


def _dots(ax: Axes, x: pl.Series, y: pl.Series, direction: str, style: dict[str, Any]) -> Artist:
    """Draw a series and return its key. Only a few dots are joined; many need no line."""
    face = style["color"] if direction == "charge" else "none"
    look: dict[str, Any] = {
        "marker": _MARKERS[direction],
        "linestyle": "none",
        "markerfacecolor": face,
    } | style
    if len(x) <= _MAX_JOINED and style["color"] != GREY:
        look |= {"linestyle": "-", "linewidth": 0.7}
    ax.plot(x, y, markersize=4 if len(x) < 200 else 2.5, markeredgewidth=0.6, **look)
    return key(markersize=6, **look)


def _legend_beside(ax: Axes, entries: dict[str, Artist]) -> None:
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2)


_KINDS: dict[str, Painter] = {
    "curves": curves,
    "dtdv": dtdv,
    "dtdt": dtdt,
    "peaks": tracks,
    "plateaus": plateaus,
    "capacity": capacity,
}
PAINTERS = {Analysis: _KINDS, Results: _KINDS}
