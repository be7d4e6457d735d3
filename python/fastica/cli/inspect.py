"""``fastica inspect``."""

from dataclasses import asdict
from typing import Annotated

import polars as pl
import typer

from fastica.analysis import analyze
from fastica.cli import options
from fastica.cli.console import say, show
from fastica.errors import InputError
from fastica.read import find_inputs, open_input

app = typer.Typer()

_SHOWN = 20


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A cycler's export or a table.")],
    column: options.Columns = None,
    unit: options.Units = None,
    current_sign: options.CurrentSign = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Show how a file is understood: its columns, units, segments and repairs."""
    settings = options.to_read_options(
        column,
        unit,
        current_sign=current_sign,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    inputs = find_inputs(file)
    if len(inputs) > 1:
        raise InputError(f"{file} stands for {len(inputs)} files; inspect one at a time")
    reading = open_input(inputs[0], settings)
    result = analyze(inputs[0].path, **asdict(settings))
    rows = reading.records.select(pl.len()).collect().item()

    say(f"{reading.name}: {reading.format}, {rows:,} rows\n")
    mapping = [(name, source, reading.units.get(name)) for name, source in reading.columns.items()]
    show(pl.DataFrame(mapping, schema=["record", "column in the file", "unit"], orient="row"))

    segments = result.segments
    charges = segments.filter(direction="charge").height
    say(f"\nsegments: {charges:,} charges, {len(segments) - charges:,} discharges")
    if not segments.is_empty():
        resolution, noise = segments.select(pl.col("resolution_v", "noise_v").median()).row(0)
        rounding = f"{resolution * 1e3:.3g} mV" if resolution else "none found"
        say(f"voltage resolution: {rounding}; noise: {noise * 1e3:.2g} mV\n")
        facts = "samples", "current_a", "capacity_ah", "cv_capacity_ah", "status"
        show(segments.select("cell", "cycle", "direction", *facts), most=_SHOWN)

    say(f"\ninferences and repairs: {len(result.problems) or 'none'}")
    if not result.problems.is_empty():
        of_file = result.problems.filter(pl.col("cell").is_null()).height
        show(result.problems.select("cycle", "row", "kind", "message"), most=of_file + _SHOWN)
