"""``fastica report``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from fastica import health
from fastica._report import write_report
from fastica._util.urls import without_secrets
from fastica.archive import Results
from fastica.cli import _inputs, options
from fastica.cli.console import FEW, counted, progress_bar, say
from fastica.health.indicators import parts_of

app = typer.Typer()

REPORT = "report.html"


@app.command()
@options.grouped
def report(
    inputs: _inputs.Inputs,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=f"The file to write. Default: INPUT_{REPORT} for records, and INPUT/{REPORT} for "
            "a result folder.",
        ),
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
    show_paths: Annotated[
        bool, typer.Option("--show-paths", help="Show the full paths of the files on this machine.")
    ] = False,
    *,
    estimation: dict[str, Any],
    sizes: dict[str, Any],
    analysis: dict[str, Any],
) -> None:
    """Write an HTML report on the fleet, its unusual cells and each cell's curves."""
    out = out or _inputs.default_output(inputs, REPORT)
    _inputs.check_extension(out, "a web page", ".html", ".htm")
    trained = None if model is None else health.load(model)
    is_analysed = _inputs.is_result_folder(inputs)
    if trained is not None and not is_analysed:
        thermal = any(part._thermal for part in parts_of(trained.indicator))
        analysis = {"method": trained.method, "thermal": thermal} | analysis
    with _inputs.opened(inputs, analysis, sizes) as results:
        named = results if is_analysed else replace(results, path=without_secrets(inputs[0]))
        report_on(named, out, trained, cell or [], show_paths=show_paths, estimation=estimation)


def report_on(
    results: Results,
    path: Path,
    model: health.Model | None,
    cells: list[str],
    *,
    show_paths: bool = False,
    estimation: dict[str, Any] | None = None,
) -> None:
    """Write the report, and say what it found and where it is."""
    with progress_bar("Reporting"):
        statistics = write_report(
            results, path, model=model, cells=cells, show_paths=show_paths, estimation=estimation
        )
    if (balance := statistics.balance) is not None:
        unusual = balance.filter("unusual")
        say(f"Unusual cells in their pack: {len(unusual):,} of {counted(len(balance), 'cell')}")
        for name, reason in unusual.head(FEW)["cell", "reason"].iter_rows():
            say(f"  {name}: {reason}")
    findings = statistics.findings
    compared = counted(len(findings.compared), "cell")
    if findings.count:
        say(f"Cells that age differently from the others: {findings.count:,} of {compared}")
    elif findings.compared:
        say(f"None of {compared} ages differently from the others")
    for finding in findings.worst[:FEW]:
        say(f"  {finding.cell}: {finding.reasons[0]}")
    say(f"Wrote the report to {path} ({path.stat().st_size / 1e6:.1f} MB); open it in a browser")
