"""Assemble the report from its sections, its data and its script."""

import base64
import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from itertools import takewhile
from pathlib import Path, PurePath
from string import Template
from typing import Any

import polars as pl

from fastica._batch.doubts import doubts
from fastica._report import field, sections
from fastica._report.details import chosen_cells, read_details, rounded
from fastica._report.modes import modes_data, modes_section
from fastica._util.files import atomic_write
from fastica._util.html import Markup, text
from fastica._util.sampling import evenly_spaced
from fastica.archive import Results
from fastica.errors import InputError
from fastica.health import Model
from fastica.health._outliers.findings import Findings
from fastica.health._outliers.history import FleetHistory
from fastica.health._overview import FleetStatistics, fleet_statistics
from fastica.plot._select import cells_among
from fastica.plot._style import COLOURS, GREY, LABELS

_SIGNATURE = b'<meta name="generator" content="fastica">'
# More lines than this hide each other in the fade chart.
_MAX_FADE_LINES = 100
# The size limit of the list of cells, and the size of one entry without its name.
_LIST_BYTES, _ENTRY_BYTES = 4_000_000, 30


def write_report(
    results: Results,
    path: Path,
    *,
    model: Model | None = None,
    cells: Sequence[str] = (),
    show_paths: bool = False,
    estimation: Mapping[str, Any] | None = None,
) -> FleetStatistics:
    """Write the report to ``path``, and always include the curves of ``cells``.

    A report is made to be sent to others, so its files have no folders unless ``show_paths``.
    ``estimation`` has arguments of `fastica.health.capacity`.
    """
    if path.exists() and not is_report(path):
        raise InputError(f"{path} exists and is not a fastica report; choose another with --out")
    if not results.run["counts"]["segments"]:
        raise InputError(f"{results.path} holds no curve to report on; see its problems table")
    statistics = fleet_statistics(results, sections.MAX_ROWS, estimation or {})
    fleet, findings = statistics.history, statistics.findings
    names = fleet.cells["cell"]
    asked = names.is_in(cells_among(cells, names)).arg_true().to_list() if cells else []
    reasons = _reasons(statistics)
    wanted = [*asked, *reasons, *_least_capacity(statistics)]
    drawn = chosen_cells(fleet.cells, wanted)
    drawings = read_details(results, drawn, model)
    listed = _listed(fleet.cells, drawn)
    fade = _fade(fleet, findings)
    data = {
        "colours": COLOURS,
        "grey": GREY,
        "labels": LABELS,
        "cells": {
            **listed.select("id", "cell", "cycles").to_dict(as_series=False),
            "first_ah": rounded(listed["first_ah"]),
            "left": rounded(listed.select(sections.PERCENT_LEFT.round(1)).to_series()),
        },
        "first": wanted[0],
        "reasons": reasons,
        "fade": fade,
        "capacity": field.capacity_data(statistics.capacity),
        "packs": field.pack_data(statistics.balance),
        "modes": modes_data(statistics.modes),
        "drawn": drawings.cells,
    }
    reductions = _reductions(
        fleet.cells, len(listed), len(drawn), len(fade["lines"]) if fade else 0
    )
    hide = (lambda html: html) if show_paths else _folder_remover(results)
    page = _page(
        data,
        title=results.path if show_paths else PurePath(results.path).name,
        banner=hide(sections.banner(doubts(results.problems))),
        figures=sections.figures(statistics, results.run),
        packs=hide(field.pack_section(statistics.balance, statistics.balance_error)),
        capacity=field.capacity_section(statistics.capacity),
        ageing_hidden="hidden" if _is_only_field_data(statistics) else "",
        outliers=sections.outliers(findings, len(names)),
        fade_note=sections.fade_note(statistics),
        modes=modes_section(statistics.modes, len(names)),
        ranking=sections.ranking(fleet.cells),
        model="" if model is None else repr(model).strip("<>"),
        problems=hide(sections.problems(results)),
        reductions=sections.reductions(reductions + drawings.reductions),
        settings=hide(sections.settings(results.run)),
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))
    return statistics


def is_report(path: Path) -> bool:
    """Whether ``path`` is a report, and so may be replaced by one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE in file.read(1000)


def _reasons(statistics: FleetStatistics) -> dict[int, list[str]]:
    """Return what is wrong with each unusual cell, by its id, the worst first."""
    reasons: dict[int, list[str]] = {}
    if statistics.balance is not None:
        unusual = statistics.balance.filter("unusual").head(sections.MAX_ROWS).drop_nulls("id")
        reasons = {index: [reason] for index, reason in unusual["id", "reason"].iter_rows()}
    for finding in statistics.findings.worst:
        reasons.setdefault(finding.id, []).extend(finding.reasons)
    return reasons


def _least_capacity(statistics: FleetStatistics) -> list[int]:
    """Return the ids of the cells in the tables of capacity left."""
    tables = [] if statistics.capacity is None else [statistics.capacity.latest]
    tables.append(statistics.history.cells.sort(sections.PERCENT_LEFT, "id", nulls_last=True))
    return [index for table in tables for index in table["id"].head(sections.MAX_ROWS)]


def _is_only_field_data(statistics: FleetStatistics) -> bool:
    """Whether the section on full cycles has nothing to add to the capacities above it."""
    is_empty = not (statistics.findings.compared or statistics.history.cells["first_ah"].count())
    return is_empty and statistics.capacity is not None


def _folder_remover(results: Results) -> Callable[[Markup], Markup]:
    """Return a function that removes the folder that all inputs share from a part of the page."""
    by_top_folder: dict[tuple[str, ...], list[list[str]]] = {}
    for one in results.run["inputs"]:
        folders = re.findall(r"[^/\\]*[/\\]", one["path"])
        by_top_folder.setdefault(tuple(folders[:2]), []).append(folders)
    prefixes = []
    for paths in by_top_folder.values():
        shared = takewhile(lambda names: len(set(names)) == 1, zip(*paths, strict=False))
        prefixes.append("".join(names[0] for names in shared))
    pattern = re.compile("|".join(re.escape(text(p)) for p in prefixes if len(p) > len("/")))
    return lambda html: Markup(pattern.sub("", html))


def _listed(cells: pl.DataFrame, drawn: pl.DataFrame) -> pl.DataFrame:
    """Return the cells that fit in the page's list, and all drawn cells."""
    size = pl.col("cell").str.len_bytes().cast(pl.Int64) + _ENTRY_BYTES
    return cells.filter((size.cum_sum() <= _LIST_BYTES) | pl.col("id").is_in(drawn["id"].implode()))


def _fade(fleet: FleetHistory, findings: Findings) -> dict[str, Any] | None:
    """Return the capacity left of some cells, and its median and spread over all."""
    history = fleet.measures["capacity"]
    if history.is_empty():
        return None
    ids = history["id"].unique(maintain_order=True)
    marked = [one.id for one in findings.worst if one.id in ids][: len(COLOURS) - 1]
    named = marked if len(ids) > len(COLOURS) else ids.to_list()
    shown = history.filter(
        pl.col("id").is_in([*named, *ids.gather(evenly_spaced(len(ids), _MAX_FADE_LINES))])
    )
    lines = [
        {
            "id": index,
            "name": fleet.cells["cell"][index],
            "rank": named.index(index) if index in named else None,
            "x": rows["age"].to_list(),
            "y": rounded(100 * (1 - rows["value"])),
        }
        for (index,), rows in shown.group_by("id", maintain_order=True)
    ]
    band = None
    if len(ids) > len(COLOURS):
        ages, percentiles = fleet.fade_band()
        low, median, high = map(rounded, 100 * percentiles)
        band = {"x": ages.tolist(), "low": low, "y": median, "high": high}
    return {"lines": lines, "band": band}


def _reductions(cells: pl.DataFrame, listed: int, drawn: int, lines: int) -> list[str]:
    count, measured = len(cells), cells["first_ah"].count()
    sentences = {
        f"{drawn:,} of {count:,} cells are drawn: the unusual ones, those with the least "
        "capacity left, and an even spread of the others. Add a cell with --cell NAME.": drawn
        < count,
        f"{listed:,} of {count:,} cells are listed.": listed < count,
        f"The fade chart has lines for {lines:,} of {measured:,} cells.": lines < measured,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _page(data: dict[str, Any], **parts: str) -> str:
    def asset(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    script = asset("chart.js") + asset("report.js") + asset("field.js")
    # "<" is escaped below, so that a cell's name cannot close the script element.
    embedded = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    parts |= {
        "style": Markup(asset("report.css")),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "data": Markup(embedded.replace("<", "\\u003c")),
    }
    return Template(asset("report.html")).substitute({k: text(v) for k, v in parts.items()})
