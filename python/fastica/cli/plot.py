"""``fastica plot``."""

import inspect
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from fastica._util.extras import require
from fastica._util.files import atomic_write
from fastica.archive import Results
from fastica.cli import _inputs, options
from fastica.cli.console import say

app = typer.Typer()

_EXTENSIONS = (".png", ".svg", ".pdf")
_CM_PER_INCH = 2.54
# Outside these sizes in cm, the labels do not fit or a png takes gigabytes to draw.
_MIN_SIZE_CM, _MAX_SIZE_CM = 4, 100
# What journals ask for: 300 dpi, and text that stays text and can be edited.
_PAPER_STYLE = {
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "axes.titlesize": 10,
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
    from fastica.plot._style import one_of, plain_text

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
    _inputs.check_extension(out, "a figure", *_EXTENSIONS)
    inches, in_cycles = _inches(size), _inputs.cycle_filter(cycle)
    if not _inputs.is_result_folder(inputs):
        analysis = _needed_by(kind) | analysis

    with _inputs.opened(inputs, analysis, sizes) as results, matplotlib.rc_context(_PAPER_STYLE):
        if cycle:
            numbers = results.segments.filter(in_cycles).select("cycle").unique().collect()
            chart_options["cycles"] = numbers["cycle"].to_list()
        if "unit" in accepted and capacity_unit is None:
            chart_options["unit"] = _inputs.default_unit(results, cell or results._cells())
        figure = Figure(figsize=inches, layout="constrained")
        style_axes(ax := figure.subplots())
        results.plot(ax, kind=kind, cell=cell, **chart_options)
        if title is not None:
            ax.set_title(plain_text(title), loc="left")
        with atomic_write(out) as file:
            figure.savefig(file, format=out.suffix[1:].lower() or "png")
        say(f"Wrote the figure to {out}")


def _needed_by(kind: str) -> dict[str, Any]:
    """Return the settings that the analysis needs for a kind of chart."""
    if kind in ("dtdv", "dtdt"):
        return {"thermal": True}
    return {"method": "sigmoids"} if kind == "plateaus" else {}


def _inches(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)x(\d+\.?\d*)", size.lower())
    width, height = map(float, found.groups()) if found else (0, 0)
    if not _MIN_SIZE_CM <= min(width, height) <= max(width, height) <= _MAX_SIZE_CM:
        raise typer.BadParameter(
            f"--size takes a width and a height from {_MIN_SIZE_CM} to {_MAX_SIZE_CM} cm, "
            f"such as 8.5x6; got {size!r}"
        )
    return width / _CM_PER_INCH, height / _CM_PER_INCH
