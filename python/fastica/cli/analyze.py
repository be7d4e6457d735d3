"""``fastica analyze``."""

import json
import time
from dataclasses import asdict
from typing import Annotated, Any

import polars as pl
import typer

from fastica._util.shell import quote
from fastica._util.urls import without_secrets
from fastica.archive import Results, analyze_archive
from fastica.archive._dask import connect
from fastica.cli import _inputs, options
from fastica.cli.console import FEW, Exit, counted, progress_bar, say, warn_of_unreadable
from fastica.methods import Peaks
from fastica.packs import Pack
from fastica.read import ReadOptions

app = typer.Typer()


@app.command()
@options.grouped
def analyze(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Files, folders, globs, or prefixes like s3://."),
    ],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="The result folder: a new one, or one to update. Default: INPUT_results.",
        ),
    ] = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Delete results of other settings or files in that folder."),
    ] = False,
    method: options.MethodName = None,
    setting: options.MethodSettings = None,
    thermal: Annotated[
        bool, typer.Option("--thermal", help="Add the thermal curves dT/dV and dT/dt.")
    ] = False,
    correct_current: Annotated[
        bool, typer.Option(help="Correct the voltage for changes of the current.")
    ] = True,
    threads: Annotated[
        int | None,
        typer.Option(min=1, max=1024, metavar="N", help="Threads to use. Default: all cores."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    *,
    reading: ReadOptions,
    pack: Pack | None,
    peaks: Peaks | None,
) -> None:
    """Find the dQ/dV curve and peaks of every charge and discharge.

    If a run is interrupted, repeat the same command to resume it.
    """
    out = f"{_inputs.name_of(inputs)}_results" if out is None else out
    chosen_method = options.to_method(method, setting)
    started, rows_read = time.monotonic(), 0
    with connect(scheduler) as client, progress_bar("Analysing") as update:

        def advance(fraction: float, rows: int) -> None:
            nonlocal rows_read
            rows_read = rows
            rate = rows / max(time.monotonic() - started, 1e-3)
            update(fraction, 1, f"{rows:,} rows, {rate / 1e6:.3g} M/s")

        results = analyze_archive(
            inputs,
            out,
            chosen_method,
            executor=client,
            progress=advance,
            thermal=thermal,
            correct_current=correct_current,
            pack=pack,
            peaks=peaks,
            threads=threads,
            replace=replace,
            **asdict(reading),
        )
    seconds = round(time.monotonic() - started, 3)
    this_run = {"rows_read": rows_read, "seconds": seconds, "out": without_secrets(out)}
    _print_outcome(results, results.run["counts"] | this_run, as_json)


def _print_outcome(results: Results, summary: dict[str, Any], as_json: bool) -> None:
    """Print the summary and the files that could not be read, and exit with the right code."""
    by_kind = results.problems.group_by("kind").agg(pl.len(), pl.col("message").head(FEW))
    kinds = by_kind.sort("len", "kind", descending=[True, False]).collect()
    for messages in kinds.filter(kind="unreadable")["message"]:
        warn_of_unreadable(messages, summary["unreadable_files"])
    counts = dict(kinds.select("kind", "len").iter_rows())
    if as_json:
        say(json.dumps(summary | {"problems_by_kind": counts}))
    elif summary["segments"]:
        _print_summary(summary, counts)
    _inputs.require_curves(results)
    if summary["unreadable_files"]:
        raise typer.Exit(Exit.SOME_UNREADABLE)


def _print_summary(summary: dict[str, Any], problems: dict[str, int]) -> None:
    read = summary["files"] - summary["unreadable_files"]
    say(
        f"{counted(summary['segments'], 'curve')} and {counted(summary['peaks'], 'peak')} "
        f"of {counted(summary['cells'], 'cell')}, from {counted(summary['rows'], 'row')} "
        f"in {counted(read, 'file')}, in {summary['seconds']:.1f} s"
    )
    if summary["rows_read"] < summary["rows"]:
        say(f"This run read {counted(summary['rows_read'], 'row')}; the rest were read earlier")
    if problems:
        commonest = [f"{count:,} {kind}" for kind, count in problems.items()][:FEW]
        say(f"Problems noted: {', '.join(commonest)}{', ...' if len(problems) > FEW else ''}")
    out = summary["out"]
    say(f"Results are in {out}. To see them: fastica report {quote(out)}")
