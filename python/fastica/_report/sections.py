"""The report's text and tables. They can be read without JavaScript."""

import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from fastica._util import shell
from fastica._util.html import Markup, table, text
from fastica.archive import Results
from fastica.health._outliers.findings import Findings
from fastica.health._overview import FleetStatistics
from fastica.health._statistics import MIN_PEERS

# Nobody reads a longer table on a page; the result folder has all rows.
MAX_ROWS = 200
# Limits that keep the command short enough to copy.
_MAX_INPUTS, _MAX_SETTING_LENGTH = 20, 500
# The options of ``fastica analyze`` that take KEY=VALUE, by their names in run.json.
_PAIR_FLAGS = {"columns": "--column", "units": "--unit"}
PERCENT_LEFT = 100 * pl.col("capacity_left")


def banner(doubts: list[str]) -> Markup:
    """Return the doubts about which rows belong to which cell, and in what order."""
    if not doubts:
        return Markup("")
    items = "".join(f"<li>{text(sentence(doubt))}</li>" for doubt in doubts)
    title = "<strong>Check the cells and their order before you rely on this report.</strong>"
    return Markup(f'<div id="banner" role="alert">{title}<ul>{items}</ul></div>')


def figures(statistics: FleetStatistics, run: dict[str, Any]) -> Markup:
    """Return the headline figures."""
    cells = statistics.history.cells
    # The cells of a pack go through each cycle together.
    unit = pl.col("cell").str.replace("/[^/]*$", "") if statistics.balance is not None else "cell"
    cycles = cells.group_by(unit).agg(pl.max("cycles"))["cycles"].sum()
    shown = {
        "Cells": f"{len(cells):,}",
        "Cycles": f"{cycles:,}",
        "Curves": f"{run['counts']['segments']:,}",
        **_capacity_figures(statistics),
        **_finding_figures(statistics),
        "Problems": f"{run['counts']['problems']:,}",
    }
    return Markup("".join(f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in shown.items()))


def _capacity_figures(statistics: FleetStatistics) -> dict[str, str]:
    left, field = statistics.history.median_capacity_left(), statistics.capacity
    if left is None and field is not None:
        if field.is_rated:
            left = field.median_soh()
        elif field.latest["capacity_ah"].count() == 1:
            return {"Capacity": f"{field.latest['capacity_ah'][0]:.3g} Ah"}
        elif (soh := field.median_soh()) is not None:
            return {"Median capacity change": f"{100 * (soh - 1):+.1f} %"}
    return {"Median capacity left": "unknown" if left is None else f"{100 * left:.1f} %"}


def _finding_figures(statistics: FleetStatistics) -> dict[str, str]:
    findings, balance, field = statistics.findings, statistics.balance, statistics.capacity
    shown = {}
    if balance is not None and balance["unusual"].count():
        shown["Unusual in their pack"] = f"{balance['unusual'].sum():,}"
    elif field is not None:
        shown["Sudden drops"] = f"{field.periods['sudden_drop'].sum():,}"
    if findings.compared or not shown:
        shown["Unusual cells"] = f"{findings.count:,}" if findings.compared else "not compared"
    return shown


def outliers(findings: Findings, cells: int) -> Markup:
    """Return the unusual cells, and how many could be compared."""
    need = (
        f"A comparison needs at least {MIN_PEERS} cells of a similar age that are cycled at a "
        "constant current over a similar voltage range."
    )
    compared = len(findings.compared)
    if not compared:
        return paragraph(f"No cells were compared. {need}")
    parts = []
    if findings.worst:
        rows = (
            [
                cell_link(one.id, one.cell),
                f"{one.score:.0f}",
                Markup("<br>".join(map(text, one.reasons))),
            ]
            for one in findings.worst
        )
        parts.append(table(["Cell", "Score", "Reason"], rows))
    else:
        parts.append(paragraph(f"None of the {compared:,} compared cells is unusual."))
    notes = [
        "Each cell's capacity loss, peak shift and peak fading are compared with the median of "
        "similar cells at the same age. The score is the difference in robust standard "
        "deviations. The figures in a reason are smoothed over five cycles."
    ]
    if len(findings.worst) < findings.count:
        notes.append(f"These are the worst {len(findings.worst):,} of {findings.count:,}.")
    if findings.has_few_peers:
        notes.append("With so few cells, only a large difference can be found.")
    if left_out := cells - compared:
        notes.append(f"{left_out:,} of {cells:,} cells were not compared. {need}")
    return Markup("".join([*parts, paragraph(" ".join(notes), "note")]))


def fade_note(statistics: FleetStatistics) -> str:
    """Say how the capacities were measured, and how many cells have none."""
    cells = statistics.history.cells
    partial = cells["first_ah"].null_count()
    if partial == len(cells) and statistics.capacity is not None:
        return ""
    if partial == len(cells):
        return (
            "Capacity fade is unknown: no cell has repeated full cycles at one current. "
            "The charge of a partial cycle shows how the cell was used, not its capacity. To "
            "estimate it from partial charges, add --negative and --positive, or log the BMS's "
            "state of charge."
        )
    return (
        "Capacity is measured on full discharges, or else on full charges including their "
        "constant-voltage part. The lines are smoothed."
        + f" {partial:,} of {len(cells):,} cells have too few full cycles."
        * bool(partial)
    )


def ranking(cells: pl.DataFrame) -> Markup:
    """Return the cells with the least capacity left."""
    if not cells["first_ah"].count():
        return Markup("")
    least = cells.with_columns(left=PERCENT_LEFT.round(1)).sort("left", "id", nulls_last=True)
    columns = least.head(MAX_ROWS)[
        "id", "cell", "cycles", "first_ah", "last_ah", "last_cycle", "left"
    ]
    rows = ([cell_link(index, name), *rest] for index, name, *rest in columns.iter_rows())
    shown = table(
        ["Cell", "Cycles", "First (Ah)", "Last (Ah)", "Last full cycle", "Left (%)"], rows
    )
    return collapsed(f"Cells by capacity left{_first(len(cells))}", shown)


def problems(results: Results) -> Markup:
    """Return the problems by kind, and the first of them; unreadable files come first."""
    count, unreadable = results.run["counts"]["problems"], pl.col("kind") == "unreadable"
    if not count:
        return paragraph("Nothing was skipped or repaired.")
    kinds = results.problems.group_by("kind").agg(pl.len(), pl.col("message").first())
    kinds = kinds.sort(unreadable, "len", "kind", descending=[True, True, False])
    by_kind = (
        [kind.replace("_", " "), f"{times:,}", message]
        for kind, times, message in kinds.collect(engine="streaming").iter_rows()
    )
    first = results.problems.select("file", "cell", "cycle", "message").head(MAX_ROWS).collect()
    each = table(["File", "Cell", "Cycle", "What happened"], first.iter_rows())
    summary = table(["Kind", "Count", "For example"], by_kind)
    return Markup(summary + collapsed(f"The problems table{_first(count)}", each))


def reductions(sentences: list[str]) -> Markup:
    """Return what the page leaves out."""
    if not sentences:
        return paragraph("Nothing was left out: the page has every curve of every cell.")
    items = "".join(f"<li>{text(sentence)}</li>" for sentence in sentences)
    whole = "The figures and the findings use all cells. The result folder has all the data."
    return Markup(f"<ul>{items}</ul>{paragraph(whole, 'note')}")


def settings(run: dict[str, Any]) -> Markup:
    """Return the command that repeats the run, its settings and its inputs."""
    paths = [one["path"] for one in run["inputs"]]
    flags = list(_flags(run["settings"]))
    if any(len(word) > _MAX_SETTING_LENGTH for word in flags):
        repeat = paragraph("The settings are too long to show; run.json holds them.")
    else:
        inputs = shell.join(paths) if len(paths) <= _MAX_INPUTS else "INPUT..."
        command = f"fastica analyze {inputs} --out NEW_DIR {shell.join(flags)}"
        recorded = json.dumps(run["settings"], indent=2, ensure_ascii=False)
        in_full = collapsed("All settings, from run.json", Markup(f"<pre>{text(recorded)}</pre>"))
        repeat = Markup(f'<pre id="command">{text(command)}</pre>{in_full}')
    rows = (
        [one["path"], "unreadable" if one["rows"] is None else f"{one['rows']:,}"]
        for one in run["inputs"][:MAX_ROWS]
    )
    files = collapsed(f"Input files{_first(len(paths))}", table(["Path", "Rows"], rows))
    return Markup(paragraph(f"With fastica {run['fastica_version']}:") + repeat + files)


def _flags(recorded: dict[str, Any]) -> Iterator[str]:
    method = dict(recorded["method"])
    yield from ("--method", method.pop("name"))
    for key, value in method.items():
        # Null is the default of every setting but LEAN's filter.
        if value is not None or key == "filter":
            written = ",".join(map(str, value)) if isinstance(value, list) else value
            yield from ("--set", f"{key}={written}")
    if recorded["thermal"]:
        yield "--thermal"
    if not recorded.get("correct_current", True):
        yield "--no-correct-current"
    for key, value in recorded.get("peaks", {}).items():
        if value is False:
            yield f"--no-peak-{key}"
        elif isinstance(value, float):
            yield from (f"--peak-{key.replace('_', '-')}", str(value))
    pack = {f"pack_{key}": value for key, value in (recorded["pack"] or {}).items()}
    for key, value in (recorded["read"] | pack).items():
        if isinstance(value, dict):
            value = [f"{role}={name}" for role, name in value.items()]
        for one in value if isinstance(value, list) else [] if value is None else [value]:
            yield from (_PAIR_FLAGS.get(key, f"--{key.replace('_', '-')}"), str(one))


def _first(count: int) -> str:
    return f": the first {MAX_ROWS} of {count:,}" * (count > MAX_ROWS)


def sentence(message: str) -> str:
    """Return a message with a capital letter and a full stop."""
    return f"{message[0].upper()}{message[1:].removesuffix('.')}."


def cell_link(index: int | None, name: str) -> Markup:
    """Return a link that opens a cell's charts. A cell without an id has none."""
    if index is None:
        return Markup(text(name))
    return Markup(f'<a href="#cell" data-cell="{index}">{text(name)}</a>')


def paragraph(words: str, style: str = "") -> Markup:
    """Return a paragraph of a CSS class."""
    return Markup(f'<p class="{style}">{text(words)}</p>')


def collapsed(title: str, content: Markup) -> Markup:
    """Return content that opens on a click on its title."""
    return Markup(f"<details><summary>{text(title)}</summary>{content}</details>")
