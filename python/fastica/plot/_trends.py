"""Charts of a value against the cycle number: peaks, plateaus and capacity."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastica._batch.queries import rows_of
from fastica._util.sampling import evenly_spaced
from fastica.analysis import Analysis
from fastica.archive import Results
from fastica.errors import InputError
from fastica.plot._axes import Chart, label_cycle_axes, legend, legend_entry
from fastica.plot._segments import (
    Cycles,
    ResultTables,
    cell_names,
    one_direction,
    segments_of_one_cell,
    select_segments,
    shown_of,
    thin_each_direction,
    varying_current_note,
)
from fastica.plot._select import Cells, cells_among
from fastica.plot._style import COLOURS, GREY, LABELS, colour, one_of, plain_text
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
_PLATEAU_LABELS = {
    "capacity_ah": "Plateau capacity (Ah)",
    "voltage_v": "Plateau voltage (V)",
    "width_v": "Plateau width (V)",
}


def tracks(
    ax: Axes,
    result: ResultTables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    y: str = "voltage_v",
) -> None:
    """Draw each peak track of one cell. Short and small tracks are grey."""
    label = _PEAK_LABELS[one_of("y", y, _PEAK_LABELS)]
    rows, title = segments_of_one_cell(result, cell, direction, cycles)
    found = named_tracks(rows_of(result.peaks, thin_each_direction(rows, _MAX_POINTS)["segment"]))
    if found.is_empty():
        raise InputError(f"the curves of {rows['cell'][0]!r} have no peaks")
    entries: dict[str, Artist] = {}
    # Charge and discharge get different colours, because equal ranks need not be the same peak.
    found = found.sort(pl.col("rank").is_null(), "direction", maintain_order=True)
    series = found.group_by("rank", "name", "direction", maintain_order=True)
    for index, ((rank, name, track_direction), track) in enumerate(series):
        style = {"color": GREY, "zorder": 1.5} if rank is None else {"color": colour(index)}
        entries[name] = _markers(ax, track["cycle"], track[y], track_direction, style)
    ax.set_title(title + varying_current_note(rows), loc="left")
    label_cycle_axes(ax, label)
    _legend_beside(ax, entries)


def plateaus(
    ax: Axes,
    result: ResultTables,
    *,
    cell: str | None = None,
    direction: str | None = None,
    cycles: Cycles = None,
    y: str = "capacity_ah",
) -> None:
    """Draw each plateau of a sigmoid fit over one cell's life."""
    label = _PLATEAU_LABELS[one_of("y", y, _PLATEAU_LABELS)]
    rows, title = one_direction(*segments_of_one_cell(result, cell, direction, cycles))
    found = rows_of(result.plateaus(), thin_each_direction(rows, _MAX_POINTS)["segment"]).sort(
        "node", "segment"
    )
    entries: dict[str, Artist] = {}
    for (node,), one in found.group_by("node", maintain_order=True):
        name = f"{node}: near {np.median(one['voltage_v'].to_numpy()):#.3g} V"
        entries[name] = _markers(
            ax, one["cycle"], one[y], one["direction"][0], {"color": colour(node - 1)}
        )
    ax.set_title(title, loc="left")
    label_cycle_axes(ax, label)
    _legend_beside(ax, entries)


def capacity(
    ax: Axes,
    result: ResultTables,
    *,
    cell: Cells = None,
    direction: str | None = None,
    cycles: Cycles = None,
) -> None:
    """Draw the capacity of each segment, including the charge at constant voltage."""
    names = cells_among(cell, cell_names(result))
    shown = [names[index] for index in evenly_spaced(len(names), _MAX_CELLS)]
    rows, suffix = one_direction(
        select_segments(result, shown, direction, cycles), "", prefer="discharge"
    )
    drawn = rows["cell"].n_unique()
    title = (
        plain_text(names[0]) if len(names) == 1 else shown_of(drawn, len(names), "cells")
    ) + suffix
    has_own_colours = drawn <= len(COLOURS)
    entries: dict[str, Artist] = {}
    for index, ((name,), life) in enumerate(rows.group_by("cell", maintain_order=True)):
        life = thin_each_direction(life, _MAX_POINTS)
        style: dict[str, Any] = (
            {"color": colour(index)} if has_own_colours else {"color": GREY, "alpha": 0.5}
        )
        entries[name] = ax.plot(life["cycle"], life["total_ah"], ".", markersize=4, **style)[0]
    ax.set_title(title, loc="left")
    label_cycle_axes(ax, LABELS["passed"])
    if has_own_colours and len(names) > 1:
        _legend_beside(ax, entries)


def _markers(ax: Axes, x: pl.Series, y: pl.Series, direction: str, style: dict[str, Any]) -> Artist:
    """Draw a series as markers, and return its entry for the legend."""
    face = style["color"] if direction == "charge" else "none"
    line_style: dict[str, Any] = {
        "marker": _MARKERS[direction],
        "linestyle": "none",
        "markerfacecolor": face,
    } | style
    if len(x) <= _MAX_JOINED_POINTS and style["color"] != GREY:
        line_style |= {"linestyle": "-", "linewidth": 0.7}
    size = 4 if len(x) < _MIN_CROWDED_POINTS else 2.5
    ax.plot(x, y, markersize=size, markeredgewidth=0.6, **line_style)
    return legend_entry(markersize=6, **line_style)


def _legend_beside(ax: Axes, entries: dict[str, Artist]) -> None:
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2)


_KINDS: dict[str, Chart] = {"peaks": tracks, "plateaus": plateaus, "capacity": capacity}
CHARTS = {Analysis: _KINDS, Results: _KINDS}
