"""Charts of a value against the cycle number: peaks, plateaus, capacity and efficiency."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastica._batch.queries import rows_of
from fastica._batch.result import BaseResult
from fastica._util.arguments import one_of
from fastica._util.sampling import evenly_spaced, thin_groups
from fastica._util.units import power_of_charge
from fastica.errors import InputError
from fastica.plot._axes import Chart, label_cycle_axes, legend, legend_entry
from fastica.plot._segments import (
    Cycles,
    Result,
    cell_names,
    in_cycles,
    one_direction,
    segments_of_one_cell,
    select_segments,
    shown_of,
    unit_of,
    varying_current_note,
)
from fastica.plot._select import Cells, cells_among
from fastica.plot._style import COLOURS, GREY, LABELS, colour, plain_text
from fastica.plot._tracks import named_tracks

# More cells, or more points for one cell, make a chart slow and show nothing new.
_MAX_CELLS = 500
_MAX_POINTS = 5000
# A short series is joined by a line. A longer one looks like a line already.
_MAX_JOINED_POINTS = 20
# A series with this many points gets smaller markers, so that they do not overlap.
_MIN_CROWDED_POINTS = 200

_MARKERS = {"charge": "^", "discharge": "v"}
_PEAK_LABELS = {
    "voltage_v": "Peak voltage (V)",
    "height": "Peak height (Ah/V)",
    "prominence": "Peak prominence (Ah/V)",
    "width_v": "Peak width (V)",
    "area_ah": "Peak area (Ah)",
}
_DV_PEAK_LABELS = {
    "from_empty_ah": "dV/dQ peak, from the empty end (Ah)",
    "from_full_ah": "dV/dQ peak, from the full end (Ah)",
    "to_next_ah": "Charge to the next dV/dQ peak (Ah)",
    "voltage_v": "dV/dQ peak voltage (V)",
    "height": "dV/dQ peak height (V/Ah)",
}
_PLATEAU_LABELS = {
    "capacity_ah": "Plateau capacity (Ah)",
    "voltage_v": "Plateau voltage (V)",
    "width_v": "Plateau width (V)",
}
_EFFICIENCY_LABELS = {
    "coulombic_efficiency": "Coulombic efficiency (%)",
    "energy_efficiency": "Energy efficiency (%)",
    "retention": "Capacity retention (%)",
}


def tracks(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    y: str = "voltage_v",
) -> None:
    """Draw each track of one cell's dQ/dV peaks. Short and small tracks are grey."""
    label = _PEAK_LABELS[one_of("y", y, _PEAK_LABELS)]
    rows, title = segments_of_one_cell(result, cell, direction, cycles)
    ax.set_title(title + varying_current_note(rows), loc="left")
    _draw_tracks(ax, _values(ax, result, result.peaks, rows, unit, y, label), rows["cell"][0])


def dv_tracks(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    y: str = "from_empty_ah",
) -> None:
    """Draw each track of one cell's dV/dQ peaks in one direction."""
    label = _DV_PEAK_LABELS[one_of("y", y, _DV_PEAK_LABELS)]
    rows, title = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
    ax.set_title(title + varying_current_note(rows), loc="left")
    peaks = result._of_cells([rows["cell"][0]]).dva_peaks()
    _draw_tracks(ax, _values(ax, result, peaks, rows, unit, y, label), rows["cell"][0])


def plateaus(
    ax: Axes,
    result: Result,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
    y: str = "capacity_ah",
) -> None:
    """Draw each plateau of a sigmoid fit over one cell's life."""
    label = _PLATEAU_LABELS[one_of("y", y, _PLATEAU_LABELS)]
    rows, title = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
    found = _values(ax, result, result.plateaus(), rows, unit, y, label).sort("node", "segment")
    entries: dict[str, Artist] = {}
    for (node,), one in found.group_by("node", maintain_order=True):
        name = f"{node}: near {np.median(one['voltage_v'].to_numpy()):#.3g} V"
        entries[name] = _markers(ax, one, {"color": colour(node - 1)})
    ax.set_title(title, loc="left")
    _legend_beside(ax, entries)


def capacity(
    ax: Axes,
    result: Result,
    *,
    cell: Cells = None,
    direction: str | None = None,
    cycles: Cycles = None,
    unit: str | None = None,
) -> None:
    """Draw the capacity of each segment, including the charge at constant voltage."""
    shown, count = _cells_to_draw(result, cell)
    selected = select_segments(result, shown, direction, cycles)
    rows, suffix = one_direction(selected, "", prefer="discharge")
    shown_in = unit_of(result, rows, unit)
    values = rows.with_columns(y=pl.col("total_ah") * result._sizes.per_ah(shown_in))
    _draw_cells(ax, values, count, suffix)
    label_cycle_axes(ax, shown_in.label(LABELS["capacity"]))


def efficiency(
    ax: Axes,
    result: Result,
    *,
    cell: Cells = None,
    cycles: Cycles = None,
    y: str = "coulombic_efficiency",
) -> None:
    """Draw the efficiency or the retention of each complete cycle."""
    label = _EFFICIENCY_LABELS[one_of("y", y, _EFFICIENCY_LABELS)]
    shown, count = _cells_to_draw(result, cell)
    table = result._of_cells(shown).cycles().select("cell", "cycle", y=100 * pl.col(y))
    rows = table.lazy().filter(in_cycles(cycles)).drop_nulls("y").collect()
    if rows.is_empty():
        raise InputError(
            f"no cycle of {shown[0]!r} has a value of {y}; "
            "an efficiency needs a complete charge and discharge in one cycle"
        )
    _draw_cells(ax, rows, count)
    label_cycle_axes(ax, label)


def _cells_to_draw(result: Result, cell: Cells) -> tuple[list[str], int]:
    """Return the cells to draw, and how many were asked for."""
    names = cells_among(cell, cell_names(result))
    return [names[index] for index in evenly_spaced(len(names), _MAX_CELLS)], len(names)


def _draw_cells(ax: Axes, rows: pl.DataFrame, count: int, title_suffix: str = "") -> None:
    """Draw ``y`` for each cell: a few cells in colour, and many in grey."""
    drawn = rows["cell"].n_unique()
    title = plain_text(rows["cell"][0]) if count == 1 else shown_of(drawn, count, "cells")
    has_own_colours = drawn <= len(COLOURS)
    by_cell = thin_groups(rows, _MAX_POINTS, over=("cell",)).group_by("cell", maintain_order=True)
    entries: dict[str, Artist] = {}
    for index, ((name,), life) in enumerate(by_cell):
        color, alpha = (colour(index), 1) if has_own_colours else (GREY, 0.5)
        size = 8 if len(life) < _MIN_CROWDED_POINTS else 4
        entries[name] = ax.plot(*life["cycle", "y"], ".", ms=size, color=color, alpha=alpha)[0]
    ax.set_title(title + title_suffix, loc="left")
    if has_own_colours and count > 1:
        _legend_beside(ax, entries)


def _values(
    ax: Axes,
    result: Result,
    table: pl.DataFrame | pl.LazyFrame,
    rows: pl.DataFrame,
    unit: str | None,
    column: str,
    label: str,
) -> pl.DataFrame:
    """Return the part of ``table`` to draw, with ``column`` as ``y``, and label the axes for it."""
    shown_in = unit_of(result, rows, unit)
    label_cycle_axes(ax, shown_in.label(label))
    found = rows_of(table, thin_groups(rows, _MAX_POINTS, over=("direction",))["segment"])
    return found.with_columns(y=pl.col(column) * shown_in.per_ah ** power_of_charge(label))


def _draw_tracks(ax: Axes, peaks: pl.DataFrame, cell: str) -> None:
    if peaks.is_empty():
        raise InputError(f"the curves of {cell!r} have no peaks")
    entries: dict[str, Artist] = {}
    # Charge and discharge get different colours, because equal ranks need not be the same peak.
    found = named_tracks(peaks).sort(pl.col("rank").is_null(), "direction", maintain_order=True)
    series = found.group_by("rank", "name", "direction", maintain_order=True)
    for index, ((rank, name, _), track) in enumerate(series):
        style = {"color": GREY, "zorder": 1.5} if rank is None else {"color": colour(index)}
        entries[name] = _markers(ax, track, style)
    _legend_beside(ax, entries)


def _markers(ax: Axes, rows: pl.DataFrame, style: dict[str, Any]) -> Artist:
    """Draw ``y`` of rows of one direction as markers, and return their entry for the legend."""
    direction = rows["direction"][0]
    face = style["color"] if direction == "charge" else "none"
    style = {"marker": _MARKERS[direction], "linestyle": "none", "markerfacecolor": face} | style
    if len(rows) <= _MAX_JOINED_POINTS and style["color"] != GREY:
        style |= {"linestyle": "-", "linewidth": 0.7}
    size = 4 if len(rows) < _MIN_CROWDED_POINTS else 2.5
    ax.plot(*rows["cycle", "y"], markersize=size, markeredgewidth=0.6, **style)
    return legend_entry(markersize=6, **style)


def _legend_beside(ax: Axes, entries: dict[str, Artist]) -> None:
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2)


CHARTS: dict[type, dict[str, Chart]] = {
    BaseResult: {
        "peaks": tracks,
        "dvdq_peaks": dv_tracks,
        "plateaus": plateaus,
        "capacity": capacity,
        "efficiency": efficiency,
    }
}
