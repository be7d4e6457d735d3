"""The report's section on degradation modes."""

from typing import Any

import polars as pl

from fastica._report.details import rounded
from fastica._report.sections import cell_link, paragraph, sentence
from fastica._util.html import Markup, table
from fastica.health._electrodes.summary import MODE_LABELS, with_intervals


def modes_section(modes: pl.DataFrame | None, cell_count: int) -> Markup:
    """Return each cell's losses at its last check-up, the largest loss of lithium first."""
    if modes is None:
        return Markup("")
    latest = modes.unique("id", keep="last").sort(
        "lli", "id", descending=[True, False], nulls_last=True
    )
    shown = with_intervals(latest)
    rows = (
        [
            cell_link(fit["id"], name),
            *values,
            f"{fit['negative']} with {fit['positive']}",
            fit["reason"] and sentence(fit["reason"]),
        ]
        for (name, *values), fit in zip(shown.rows(), latest.rows(named=True), strict=True)
    )
    labels = [MODE_LABELS[mode] for mode in shown.columns if mode in MODE_LABELS]
    header = ["Cell", "Cycle", *labels, "Misfit (mV)", "Best half cells", "Note"]
    note = (
        "Each loss is in percent of the amount at the cell's first check-up. The 90 % interval in "
        "brackets includes the choice among the half cells. An empty field means that the curve "
        "does not determine that loss."
    )
    if len(latest) < cell_count:
        note += f" {len(latest):,} of {cell_count:,} cells are shown; fastica modes fits all."
    parts = table(header, rows), paragraph(note, "note")
    return Markup(f'<h3>Degradation modes</h3><div id="modes-table">{"".join(parts)}</div>')


def modes_data(modes: pl.DataFrame | None) -> dict[int, list[dict[str, Any]]]:
    """Return for each cell's id a series for each of its modes, in percent."""

    def series(rows: pl.DataFrame, mode: str) -> dict[str, Any]:
        columns = {"y": mode, "low": f"{mode}_low", "high": f"{mode}_high"}
        known = rows.drop_nulls(mode)
        values = {key: rounded(100 * known[column]) for key, column in columns.items()}
        return {"name": MODE_LABELS[mode], "x": known["cycle"].to_list(), **values}

    return {
        rows["id"][0]: [series(rows, mode) for mode in MODE_LABELS if mode in rows.columns]
        for rows in ([] if modes is None else modes.partition_by("id"))
    }
