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
        Path | None, typer.Option(metavar="FILE", help=f"DIR/{REPORT} by default.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A model of state of health, to add SOH.")
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A cell to draw, however large the fleet; may be repeated."
        ),
    ] = None,
) -> None:
    """Write one HTML page on the fleet, its odd cells and every cell's curves. It works offline."""
    if out is None and is_in_object_store(folder):
        raise typer.BadParameter("a report is a local file; name it with --out")
    results = open_verified(folder)
    trained = None if model is None else health.load(model)
    report_on(results, out or Path(results.path) / REPORT, trained, cell or [])


def report_on(results: Results, path: Path, model: health.Model | None, cells: list[str]) -> None:
    """Write the report, and say what it found and where it is."""
    with progress_bar("Reporting"):
        findings = write_report(results, path, model=model, cells=cells)
    compared = counted(len(findings.compared), "cell")
    if findings.count:
        say(f"Ageing unlike the rest: {findings.count:,} of {compared}")
    elif findings.compared:
        say(f"None of {compared} ages unlike the rest")
    for finding in findings.worst[:FEW]:
        say(f"  {finding.cell}: {finding.reasons[0]}")
    say(f"The report is {path} ({path.stat().st_size / 1e6:.1f} MB); open it in a browser")
