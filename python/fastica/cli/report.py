"""``fastica report``."""

from pathlib import Path
from typing import Annotated

import typer

from fastica import health
from fastica._batch.remote import is_in_object_store
from fastica._report import write_report
from fastica.archive import Results
from fastica.archive.results import open_verified
from fastica.cli.console import FEW, counted, progress_bar, say

app = typer.Typer()

REPORT = "report.html"


@app.command()
def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A result folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"The file to write. Default: DIR/{REPORT}.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A trained model. The report then shows its SOH estimates."
        ),
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Always draw this cell, even in a large fleet. May be repeated."
        ),
    ] = None,
) -> None:
    """Write an HTML report on the fleet, its unusual cells and each cell's curves."""
    if out is None and is_in_object_store(folder):
        raise typer.BadParameter("the results are in an object store; give a local file with --out")
    results = open_verified(folder)
    trained = None if model is None else health.load(model)
    report_on(results, out or Path(results.path) / REPORT, trained, cell or [])


def report_on(results: Results, path: Path, model: health.Model | None, cells: list[str]) -> None:
    """Write the report, and say what it found and where it is."""
    with progress_bar("Reporting"):
        findings = write_report(results, path, model=model, cells=cells)
    compared = counted(len(findings.compared), "cell")
    if findings.count:
        say(f"Cells that age differently from the others: {findings.count:,} of {compared}")
    elif findings.compared:
        say(f"None of {compared} ages differently from the others")
    for finding in findings.worst[:FEW]:
        say(f"  {finding.cell}: {finding.reasons[0]}")
    say(f"Wrote the report to {path} ({path.stat().st_size / 1e6:.1f} MB); open it in a browser")
