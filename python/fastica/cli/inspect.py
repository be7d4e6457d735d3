"""``fastica inspect``."""

from dataclasses import asdict
from typing import Annotated

import polars as pl
import typer

from fastica._batch.in_memory import Catalogued, InMemory
from fastica._batch.settings import Settings
from fastica._util.urls import without_secrets
from fastica.cli import options
from fastica.cli._inspect_folder import show_catalogue, show_unused_identifiers
from fastica.cli.console import say, show
from fastica.read import ReadOptions, find_inputs, open_input

app = typer.Typer()

# More rows than this would push the top of the output off a terminal's screen.
_MAX_ROWS_SHOWN = 20


@app.command()
@options.grouped
def inspect(
    file: Annotated[
        str,
        typer.Argument(metavar="INPUT", help="A file of records, or a folder or glob of them."),
    ],
    *,
    reading: ReadOptions,
) -> None:
    """Show how a file is read, or which files of a folder make which cell, in what order."""
    settings = Settings.checked(None, False, True, None, None, None, **asdict(reading))
    inputs = find_inputs(file)
    if len(inputs) > 1:
        show_catalogue(without_secrets(file), Catalogued(file, settings))
        return
    opened = open_input(inputs[0], reading)
    dataset = InMemory(file, settings)
    segments, problems = dataset.table("segments"), dataset.table("problems")
    rows = opened.records.select(pl.len()).collect().item()

    say(f"{opened.name}: {opened.format}, {rows:,} rows\n")
    mapping = [(name, source, opened.units.get(name)) for name, source in opened.columns.items()]
    show(pl.DataFrame(mapping, schema=["record", "column in the file", "unit"], orient="row"))

    charges = segments.filter(direction="charge").height
    say(f"\nsegments: {charges:,} charges, {len(segments) - charges:,} discharges")
    if not segments.is_empty():
        resolution, noise = segments.select(pl.col("resolution_v", "noise_v").median()).row(0)
        rounding = f"{resolution * 1e3:.3g} mV" if resolution else "none found"
        say(f"voltage resolution: {rounding}; noise: {noise * 1e3:.3g} mV\n")
        details = "samples", "current_a", "capacity_ah", "cv_capacity_ah", "status"
        show(segments.select("cell", "cycle", "direction", *details), most=_MAX_ROWS_SHOWN)

    say(f"\ninferences and repairs: {len(problems) or 'none'}")
    if not problems.is_empty():
        about_the_file = problems.filter(pl.col("cell").is_null()).height
        show(
            problems.select("cycle", "row", "kind", "message"),
            most=about_the_file + _MAX_ROWS_SHOWN,
        )
    show_unused_identifiers(dataset)
