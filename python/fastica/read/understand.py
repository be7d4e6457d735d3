"""From a source's table to records: the columns are chosen, converted, checked and repaired."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import mapping
from fastica.read import names as n
from fastica.read.convert import convert
from fastica.read.draft import WORKING, Basis, Draft, name_of
from fastica.read.mapping import Source
from fastica.read.options import ReadOptions, column_option, unit_option
from fastica.read.reading import Reading
from fastica.read.repairs import counters, labels, physics, sign, timeline
from fastica.read.sample import stretches
from fastica.read.table import Table, check_width
from fastica.read.units import Unit

# The rows of a lazy table that are decoded to be kept, and to be looked at only.
_KEPT_ROWS, _SEEN_ROWS = 4_000_000, 65_536


def understand(table: Table, options: ReadOptions, *, name: str, cell: str) -> Reading:
    """Return a table's records, or refuse it with the cause and the option that settles it."""
    schema = table.frame.collect_schema()
    headers = schema.names()
    check_width(len(headers))
    candidates = mapping.find_candidates(headers, table.unit_row, options.columns or {})
    mapping.refuse_incomplete(candidates, headers)
    rows, plan, complete = _look_at(table, schema, candidates)
    if rows.is_empty():
        raise InputError("it has no rows of data")
    sources = mapping.choose(candidates, rows)
    mapping.refuse_incomplete(sources, headers, chosen=True)
    taken = {role: source.column for role, source in sources.items()}
    draft = Draft(
        rows, plan, complete, mapping.is_native(candidates), options, dict(taken), table.notes
    )
    passed_on = _take_columns(draft, headers)
    with np.errstate(all="ignore"):  # the checks meet NaN and infinities, and pass over them
        convert(draft, sources)
        mapping.refuse_incomplete(draft.columns, headers, chosen=True)
        _note_guesses(draft, sources)
        _repair(draft)
    records = [role for role in n.RECORD_COLUMNS if draft.has(role)]
    # Columns that turned into no record column stay as they were.
    used = {draft.columns[role] for role in records if role != n.CAPACITY}
    used -= set((options.columns or {}).values())
    others = [kept for header, kept in passed_on.items() if header not in used]
    unfit = [h for h in n.RECORD_COLUMNS if taken.get(h) == h and not draft.has(h)]
    aside = [pl.col(h).alias(_aside(h)) for h in unfit if _aside(h) not in headers]
    whole = draft.whole().select(*records, *map(_exactly, others), *aside)
    columns = {role: draft.columns[role] for role in records}
    units = {role: draft.units[role].symbol for role in records if role in draft.units}
    return Reading(whole, draft.notes, name, table.format, cell, columns, units)


def _aside(header: str) -> str:
    """Rename a column that has a record column's name and is not that column."""
    return "source_" + header


def _exactly(header: str) -> pl.Expr:
    """Select a column whose name polars might take for a pattern."""
    is_pattern = header == "*" or (header.startswith("^") and header.endswith("$"))
    return pl.col(f"^{pl.escape_regex(header)}$" if is_pattern else header)


def _look_at(
    table: Table, schema: pl.Schema, candidates: Mapping[str, list[Source]]
) -> tuple[pl.DataFrame, pl.LazyFrame | None, bool]:
    """Return the rows for the checks, the whole table if it is more, and whether no row is left."""
    frame = table.frame
    if isinstance(frame, pl.DataFrame):
        return frame, None, True
    wanted = {source.column for sources in candidates.values() for source in sources}
    rest = [_exactly(header) for header in schema if header not in wanted]
    # A second scan, even of nothing, costs more than decoding a column or two along with these.
    if table.decode_once and len(rest) <= 2:
        wanted, rest = set(schema), []
    in_view = frame.select(_exactly(header) for header in schema if header in wanted)
    if table.decode_once and len(rows := in_view.head(_KEPT_ROWS).collect()) < _KEPT_ROWS:
        return rows, frame.select(rest).with_columns(rows.get_columns()) if rest else None, True
    parts = [(0, _SEEN_ROWS)]
    if table.seekable:
        height = frame.select(pl.len()).collect().item()
        # Each stretch costs a page of every column, which only a long file makes up for.
        if height > _KEPT_ROWS or not mapping.is_native(candidates):
            parts = stretches(height, _SEEN_ROWS)
    rows = pl.concat(in_view.slice(*part).collect() for part in parts)
    return rows, frame, len(rows) < _SEEN_ROWS


def _take_columns(draft: Draft, headers: list[str]) -> dict[str, str]:
    """Copy each chosen column under its role's name; return the names that the rest go on under."""
    copies = {name_of(role): h for role, h in draft.columns.items() if name_of(role) != h}
    displaced = [h for h in headers if h in n.RECORD_COLUMNS and draft.columns.get(h) != h]
    passed_on = {h: h for h in headers if h not in n.RECORD_COLUMNS and not h.startswith(WORKING)}
    aside = {header: _aside(header) for header in displaced if _aside(header) not in headers}
    copies |= {new: old for old, new in aside.items()}
    if draft.plan is not None and copies:
        draft.plan = draft.plan.with_columns(**{k: _exactly(v) for k, v in copies.items()})
    in_view = [draft.rows[v].alias(k) for k, v in copies.items() if v in draft.rows.columns]
    if in_view:
        draft.rows = draft.rows.with_columns(in_view)
    return passed_on | aside


def _note_guesses(draft: Draft, sources: Mapping[str, Source]) -> None:
    for role, source in sources.items():
        if source.rank == n.GUESS:
            draft.note(
                "column_guessed",
                f"column {source.column!r} is taken as the {n.QUANTITY[role]}; "
                f"if not, give {column_option(role)}",
            )
    if draft.basis.get(n.CAPACITY) != Basis.ASSUMED:
        return
    counter = draft.columns[n.CAPACITY]
    if any(match.role == n.RELATIVE_CAPACITY for match in n.matches(counter)):
        draft.basis[n.CAPACITY], draft.units[n.CAPACITY] = Basis.SETTLED, Unit("relative")
        draft.note(
            "relative_capacity",
            f"capacity is column {counter!r} as it stands, so results in Ah are in its unit",
        )


def _repair(draft: Draft) -> None:
    """Check and mend the columns, each after those that its checks rely on."""
    counters.drop_dead_current(draft)
    timed, flowing, paired = draft.has(n.TIME), draft.has(n.CURRENT), draft.has(n.CHARGED)
    if timed and draft.has(n.CELL):
        labels.drop_false_cells(draft)
    physics.check_voltage(draft)
    physics.check_temperature(draft)
    if timed:
        timeline.straighten(draft)
        physics.check_calendar(draft)
    if flowing:
        timeline.hold_current(draft)
        sign.orient(draft)
    if paired:
        counters.join_pair(draft)
    if timed:
        timeline.spread_stamps(draft)
    if timed and flowing:
        physics.check_counter(draft)
        physics.check_plausible(draft)
    if draft.has(n.CAPACITY) and not paired:
        (counters.follow_current if flowing else counters.follow_voltage)(draft)
    if timed and not flowing:
        counters.derive_current(draft)
    _note_assumptions(draft)


def _note_assumptions(draft: Draft) -> None:
    for role, basis in draft.basis.items():
        if basis == Basis.ASSUMED and role in (n.TIME, n.CURRENT, n.CAPACITY):
            quantity, symbol = n.QUANTITY[role], draft.units[role].symbol
            other = {"time": "min", "current": "mA", "capacity": "mAh"}[quantity]
            draft.note(
                "unit_assumed",
                f"{quantity} column {draft.columns[role]!r} has no unit, and is taken to be in "
                f"{symbol}; if not, give it as in {unit_option(quantity, other)}",
            )
