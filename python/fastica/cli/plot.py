"""``fastica plot``."""

import inspect
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from fastica._util.arguments import one_of
from fastica._util.extras import require
from fastica.archive import Results
from fastica.cli import _inputs, options

app = typer.Typer()

_CM_PER_INCH = 2.54
# Outside these sizes in cm, the labels do not fit or a png takes gigabytes to draw.
_MIN_SIZE_CM, _MAX_SIZE_CM = 4, 100
# A figure of at most this width fills one column of a page, and gets smaller text.
_MAX_COLUMN_CM = 10
# What journals ask for: 300 dpi, and text that stays text and can be edited.
_PAPER_STYLE: dict[str, Any] = {
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "axes.titlesize": "medium",
}


@app.command()
@options.grouped
def plot(
    inputs: _inputs.Inputs,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf file. Default: INPUT_KIND.png."),
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="dqdv, dvdq, voltage, map, capacity, efficiency, peaks, dvdq_peaks, plateaus, "
            "dtdv or dtdt.",
        ),
    ] = "dqdv",
    cell: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="The cell to draw. Capacity and efficiency take several."
        ),
    ] = None,
    cycle: _inputs.CycleRanges = None,
    direction: Annotated[
        str | None, typer.Option(metavar="charge|discharge", help="Only this direction.")
    ] = None,
    align: Annotated[
        str | None, typer.Option(metavar="empty|full", help="The end at which dvdq curves start.")
    ] = None,
    y: Annotated[
        str | None,
        typer.Option(
            "--y",
            metavar="COLUMN",
            help="What to draw against the cycle, such as height for peaks.",
        ),
    ] = None,
    mark_peaks: Annotated[bool, typer.Option("--mark-peaks", help="Mark each peak.")] = False,
    size: Annotated[str, typer.Option(metavar="WxH", help="Width and height in cm.")] = "15x10",
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help='The title; "" for none. Default: the cell.')
    ] = None,
    xlim: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="The range of the x axis, such as 3.4:4.2."),
    ] = None,
    ylim: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The range of the y axis.")
    ] = None,
    capacity_unit: _inputs.UnitName = None,
    *,
    sizes: dict[str, Any],
    analysis: dict[str, Any],
) -> None:
    """Draw dQ/dV, dV/dQ, voltage, capacity or efficiency as a figure for a paper."""
    matplotlib = require("matplotlib", extra="plot", purpose="fastica plot")
    # Imported on use, because matplotlib is optional and slow to load.
    from matplotlib.figure import Figure

    from fastica.plot._axes import style_axes
    from fastica.plot._dispatch import charts_for
    from fastica.plot._style import plain_text

    charts = charts_for(Results)
    with options.wrong_usage():
        accepted = inspect.signature(charts[one_of("--kind", kind, charts)]).parameters
    given = {
        "direction": direction,
        "align": align,
        "y": y,
        "peaks": mark_peaks or None,
        "unit": capacity_unit,
    }
    chart_options: dict[str, Any] = {name: v for name, v in given.items() if v is not None}
    for name in chart_options.keys() - accepted.keys():
        flag = {"peaks": "mark-peaks", "unit": "capacity-unit"}.get(name, name)
        raise typer.BadParameter(f"--{flag} has no meaning for --kind {kind}")
    out = out or _inputs.default_output(inputs, f"{kind}.png")
    _inputs.check_figure_output(out)
    inches, in_cycles = _inches(size), _inputs.cycle_filter(cycle)
    limits = {
        name: _limits(name, text) for name, text in {"xlim": xlim, "ylim": ylim}.items() if text
    }
    style = _PAPER_STYLE | {"font.size": 10 if inches[0] * _CM_PER_INCH > _MAX_COLUMN_CM else 8}
    if not _inputs.is_result_folder(inputs):
        analysis = _needed_by(kind) | analysis

    with _inputs.opened(inputs, analysis, sizes) as results, matplotlib.rc_context(style):
        if cycle:
            numbers = results.segments.filter(in_cycles).select("cycle").unique().collect()
            chart_options["cycles"] = numbers["cycle"].to_list()
        if "unit" in accepted and capacity_unit is None:
            chart_options["unit"] = _inputs.default_unit(results, cell or results._cells())
        figure = Figure(figsize=inches, layout="constrained")
        style_axes(ax := figure.subplots())
        results.plot(ax, kind=kind, cell=cell, **chart_options)
        ax.set(**limits)
        shown_title = ax.get_title("left") if title is None else plain_text(title)
        ax.set_title(shown_title, loc="left", wrap=True)
        _inputs.write_figure(figure, out)


def _needed_by(kind: str) -> dict[str, Any]:
    """Return the settings that the analysis needs for a kind of chart."""
    if kind in ("dtdv", "dtdt"):
        return {"thermal": True}
    return {"method": "sigmoids"} if kind == "plateaus" else {}


def _limits(name: str, text: str) -> tuple[float, float]:
    with suppress(ValueError):
        low, high = map(float, text.split(":"))
        if low != high and math.isfinite(high - low):
            return low, high
    raise typer.BadParameter(f"--{name} takes two different numbers, such as 3.4:4.2; got {text!r}")


def _inches(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)x(\d+\.?\d*)", size.lower())
    width, height = map(float, found.groups()) if found else (0, 0)
    if not _MIN_SIZE_CM <= min(width, height) <= max(width, height) <= _MAX_SIZE_CM:
        raise typer.BadParameter(
            f"--size takes a width and a height from {_MIN_SIZE_CM} to {_MAX_SIZE_CM} cm, "
            f"such as 8.5x6; got {size!r}"
        )
    return width / _CM_PER_INCH, height / _CM_PER_INCH
