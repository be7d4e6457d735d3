"""``fastica export``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from fastica.cli import _inputs, options
from fastica.cli._export.csv_files import write_csv_files
from fastica.cli._export.tables import MAX_ROWS, Selection
from fastica.cli._export.workbook import check_workbook, write_workbook
from fastica.cli.console import complain, counted, progress_bar, say

app = typer.Typer()

# A folder with one of these extensions would look like a single file of that kind.
_FILE_EXTENSIONS = ".csv .tsv .txt .xls .xlsx .xlsm .ods .parquet .json .html .png .svg .pdf .zip"


class Format(StrEnum):
    """What the tables can be written as."""

    CSV = "csv"
    XLSX = "xlsx"


@app.command()
@options.grouped
def export(
    inputs: _inputs.Inputs,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A workbook (.xlsx), or a folder for csv files. Default: INPUT_export.xlsx for "
            "records, and INPUT/export for a result folder.",
        ),
    ] = None,
    format: Annotated[
        Format | None,
        typer.Option(metavar="csv|xlsx", help="The kind of file. Default: as --out says."),
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Export only this cell. May be repeated."),
    ] = None,
    cycle: _inputs.CycleRanges = None,
    wide: Annotated[
        bool, typer.Option("--wide", help="For csv: write the curves with a column for each cycle.")
    ] = False,
    decimal_comma: Annotated[
        bool,
        typer.Option(
            "--decimal-comma", help="For csv: write 3,7 for 3.7, and semicolons between columns."
        ),
    ] = False,
    capacity_unit: _inputs.UnitName = None,
    *,
    sizes: dict[str, Any],
    analysis: dict[str, Any],
) -> None:
    """Write cycles, peaks and curves as a workbook or csv files, for Excel and Origin."""
    if format is None and out is not None:
        format = Format.XLSX if out.suffix.lower() == ".xlsx" else Format.CSV
    elif format is None:
        wants_csv = wide or decimal_comma or _inputs.is_result_folder(inputs)
        format = Format.CSV if wants_csv else Format.XLSX
    is_workbook = format == Format.XLSX
    out = out or _inputs.default_output(inputs, "export.xlsx" if is_workbook else "export")
    if is_workbook:
        _inputs.check_extension(out, "a workbook", ".xlsx")
        check_workbook(out)  # before the analysis, which may be long
    elif out.suffix.lower() in _FILE_EXTENSIONS.split() and not out.is_dir():
        raise typer.BadParameter(
            f"a csv export is a folder of files, so --out cannot be {out}; "
            f"give a folder such as {out.stem}, or a workbook such as {out.stem}.xlsx"
        )
    elif capacity_unit is not None and not wide:
        raise typer.BadParameter(
            "--capacity-unit is for a workbook or --wide; long tables name their units"
        )
    in_cycles = _inputs.cycle_filter(cycle)

    with _inputs.opened(inputs, analysis, sizes) as results:
        selection = Selection.of(results, cell, in_cycles)
        cells = selection.cells
        unit = capacity_unit or _inputs.default_unit(results, cells)
        shown_in = results._sizes.unit_for(cells, unit)
        if is_workbook:
            with progress_bar("Writing the workbook"):
                sheets = write_workbook(selection, out, shown_in)
            say(f"Wrote the workbook to {out}, with the sheets {', '.join(sheets)}")
            return
        lengths = write_csv_files(selection, out, shown_in if wide else None, decimal_comma)
        for path, rows in lengths.items():
            say(f"{path}: {counted(rows, 'row')}")
            if rows > MAX_ROWS:
                complain(
                    f"warning: {path} is too long for Excel; select fewer with --cell or --cycle"
                )
