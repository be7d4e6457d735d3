"""The report's sections on the capacity of vehicles and on the cells of packs."""

from typing import Any

import polars as pl

from fastica._report.details import rounded
from fastica._report.sections import MAX_ROWS, cell_link, collapsed, paragraph, sentence
from fastica._util.html import Markup, table, text
from fastica._util.sampling import evenly_spaced
from fastica.health._capacity.overview import CapacityOverview
from fastica.plot._style import COLOURS

# This many of the worst vehicles are shown without a click.
_MAX_OPEN_ROWS = 10
# More lines than this hide each other, and more packs make the page too large.
_MAX_LINES, _MAX_PACKS = 100, 200
_DAY_S = 86_400

_PERIOD_NAMES = {"1q": "quarter", "1mo": "month", "1w": "week"}
_BASES = {"bms": "BMS", "voltage": "voltage", "both": "voltage and BMS", None: None}


def capacity_section(overview: CapacityOverview | None) -> Markup:
    """Return the charts of capacity over time, and the vehicles with the least capacity left."""
    if overview is None:
        return Markup("")
    period = _PERIOD_NAMES.get(overview.every, f"period of {overview.every}")
    reference = "the rated capacity" if overview.is_rated else f"the first {period}"
    ranking = "Least capacity left" if overview.is_rated else "Largest loss of capacity"
    header = [
        "Name",
        f"Start of last {period}",
        "Capacity (Ah)",
        f"Of {reference} (%)",
        "Basis",
        "Note",
    ]
    rows = [
        _vehicle_row(row, overview) for row in overview.latest.head(MAX_ROWS).iter_rows(named=True)
    ]
    more = f"The next {len(rows) - _MAX_OPEN_ROWS:,} of {len(overview.latest):,}"
    notes = [
        f"Capacity is estimated from the partial charges of each {period}, and smoothed. The "
        "ranges are 90 % intervals."
    ]
    if (overview.periods["basis"] == "bms").any():
        notes.append(
            "The estimate from the BMS is the charge over the change of its state of charge, so it "
            "shares any error of the BMS. Add --negative and --positive to check it against the "
            "voltage of a cell."
        )
    if not overview.shows_loss():
        order = ", so the order of the rows says little" if len(rows) > 1 else ""
        notes.append(f"No loss is larger than its interval{order}.")
    if not overview.is_rated:
        notes.append(
            "The loss before the log began is unknown. Add --rated-ah to see the state of health."
        )
    if len(overview.latest) > _MAX_LINES:
        notes.append(f"The charts show {_MAX_LINES} of {len(overview.latest):,} lines.")
    return Markup(
        '<h3>Capacity over time</h3><div class="pair">'
        '<figure id="field-capacity"><figcaption>Capacity</figcaption></figure>'
        f'<figure id="field-soh"><figcaption>Relative to {text(reference)}</figcaption></figure>'
        f'</div><h3>{ranking}</h3><div id="vehicles">'
        + table(header, rows[:_MAX_OPEN_ROWS])
        + collapsed(more, table(header, rows[_MAX_OPEN_ROWS:])) * (len(rows) > _MAX_OPEN_ROWS)
        + paragraph(" ".join(notes), "note")
        + "</div>"
    )


def _vehicle_row(row: dict[str, Any], overview: CapacityOverview) -> list[object]:
    notes = [f"Sudden drop around {label}." for label in row["drops"]]
    if reason := row["reason"]:
        notes.append(sentence(reason))
    capacity = soh = None
    if row["capacity_ah"] is not None:
        capacity = "{capacity_ah:.4g} ({capacity_low_ah:.4g} to {capacity_high_ah:.4g})".format(
            **row
        )
        if overview.is_rated or row["periods"] > 1:
            percent = (100 * row[name] for name in ("soh", "soh_low", "soh_high"))
            soh = "{:.1f} ({:.1f} to {:.1f})".format(*percent)
    name = cell_link(row["id"], row["cell"])
    return [name, row["label"], capacity, soh, _BASES[row["basis"]], " ".join(notes)]


def capacity_data(overview: CapacityOverview | None) -> dict[str, Any] | None:
    """Return the lines of the capacity charts: the worst vehicles, and an even spread of others."""
    if overview is None:
        return None
    ids = overview.latest.drop_nulls("capacity_ah")["id"]
    named, others = ids[: len(COLOURS)].to_list(), ids[len(COLOURS) :]
    shown = [*named, *others.gather(evenly_spaced(len(others), _MAX_LINES - len(named)))]
    periods = overview.periods.filter(pl.col("id").is_in(shown)).drop_nulls("capacity_ah")
    is_dated = not periods["measured_at"].has_nulls()
    middle = (pl.col("start_time_s") + pl.col("end_time_s")) / 2
    time = pl.col("measured_at").dt.epoch("s") if is_dated else middle
    lines = [
        {
            "id": index,
            "name": rows["cell"][0],
            "rank": named.index(index) if index in named else None,
            "x": rows.select((time / _DAY_S).round(2)).to_series().to_list(),
            "capacity": [rounded(rows[f"capacity{end}_ah"]) for end in ("", "_low", "_high")],
            "soh": [rounded(100 * rows[f"soh{end}"]) for end in ("", "_low", "_high")],
        }
        for (index,), rows in periods.group_by("id", maintain_order=True)
    ]
    return {"lines": lines, "dated": is_dated}


def pack_section(balance: pl.DataFrame | None, error: str | None) -> Markup:
    """Return the chart of the cells' offsets and the unusual cells, or why there are none."""
    title = "<h3>The cells of each pack</h3>"
    if balance is None:
        return Markup(title + paragraph(f"The cells were not compared: {error}.") if error else "")
    unusual = balance.filter("unusual")
    rows = (
        [cell_link(index, name), None if offset is None else f"{1000 * offset:+.0f}", reason]
        for index, name, offset, reason in unusual.head(MAX_ROWS)[
            "id", "cell", "offset_v", "reason"
        ].iter_rows()
    )
    compared = balance["unusual"].count()
    if len(unusual):
        findings = table(["Cell", "Offset (mV)", "Reason"], rows)
    else:
        findings = paragraph(f"None of the {compared:,} compared cells is unusual.")
    notes = [
        "Each cell is compared with the median cell of its pack at the same moments, under load "
        "and at rest. The offset is the median of that difference."
    ]
    if len(unusual) > MAX_ROWS:
        notes.append(f"These are the worst {MAX_ROWS} of {len(unusual):,} cells.")
    if (packs := balance["pack"].n_unique()) > _MAX_PACKS:
        notes.append(f"The chart offers {_MAX_PACKS} of {packs:,} packs, the worst first.")
    if compared < len(balance):
        reason = balance.filter(pl.col("unusual").is_null())["reason"][0]
        notes.append(f"{len(balance) - compared:,} cells were not compared. {reason}")
    return Markup(
        f'{title}<div class="controls"><label>Pack <select id="pack"></select></label></div>'
        '<figure id="offsets"><figcaption>Offset from the median cell</figcaption></figure>'
        f'<div id="pack-findings">{findings}{paragraph(" ".join(notes), "note")}</div>'
    )


def pack_data(balance: pl.DataFrame | None) -> list[dict[str, Any]]:
    """Return the offsets of the cells of some packs, the worst pack first."""
    if balance is None:
        return []
    names = balance["pack"].unique(maintain_order=True).head(_MAX_PACKS)
    shown = balance.filter(pl.col("pack").is_in(names.implode())).sort("position")
    packs = shown.partition_by("pack", as_dict=True)
    return [
        {
            "name": name,
            "cells": packs[name,]["cell"].str.strip_prefix(f"{name}/").to_list(),
            "offsets": rounded(1000 * packs[name,]["offset_v"]),
            "unusual": packs[name,]["unusual"].to_list(),
        }
        for name in names
    ]
