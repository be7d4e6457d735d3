"""``fastica inspect``."""

from dataclasses import asdict
from typing import Annotated

import polars as pl
import typer

from fastica.analysis import analyze
from fastica.cli import options
from fastica.cli.console import say, show
from fastica.errors import InputError
from fastica.read import ReadOptions, find_inputs, open_input

app = typer.Typer()

# More rows than this would push the top of the output off a terminal's screen.
_MAX_ROWS_SHOWN = 20


@app.command()
@options.grouped
def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A cycler's export, or a table of records.")
    ],
    *,
    reading: ReadOptions,
) -> None:
    """Show how a file is read: its columns, units, segments and repairs."""
    inputs = find_inputs(file)
    if len(inputs) > 1:
        raise InputError(f"{file} matches {len(inputs)} files. Inspect one file at a time")
    opened = open_input(inputs[0], reading)
    result = analyze(inputs[0].path, **asdict(reading))
    rows = opened.records.select(pl.len()).collect().item()

    say(f"{opened.name}: {opened.format}, {rows:,} rows\n")
    mapping = [(name, source, opened.units.get(name)) for name, source in opened.columns.items()]
    show(pl.DataFrame(mapping, schema=["record", "column in the file", "unit"], orient="row"))

    segments = result.segments
    charges = segments.filter(direction="charge").height
    say(f"\nsegments: {charges:,} charges, {len(segments) - charges:,} discharges")
    if not segments.is_empty():
        resolution, noise = segments.select(pl.col("resolution_v", "noise_v").median()).row(0)
        rounding = f"{resolution * 1e3:.3g} mV" if resolution else "none found"
        say(f"voltage resolution: {rounding}; noise: {noise * 1e3:.3g} mV\n")
        details = "samples", "current_a", "capacity_ah", "cv_capacity_ah", "status"
        show(segments.select("cell", "cycle", "direction", *details), most=_MAX_ROWS_SHOWN)

    say(f"\ninferences and repairs: {len(result.problems) or 'none'}")
    if not result.problems.is_empty():
        about_the_file = result.problems.filter(pl.col("cell").is_null()).height
        show(
            result.problems.select("cycle", "row", "kind", "message"),
            most=about_the_file + _MAX_ROWS_SHOWN,
        )
