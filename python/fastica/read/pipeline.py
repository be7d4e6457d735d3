"""From a raw table to records: choose the columns, then convert, check and repair them."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import clocks, headerless, mapping, wide
from fastica.read import names as n
from fastica.read._identifiers import cell_rank, looks_like_identifier, may_name_cells
from fastica.read.convert import convert
from fastica.read.formats import biologic
from fastica.read.mapping import Candidate
from fastica.read.material import find_material
from fastica.read.options import ReadOptions, column_option, unit_option
from fastica.read.other_shapes import refuse_other_shapes
from fastica.read.reading import Note, Reading
from fastica.read.repairs import counters, energy, labels, order, physics, sign, timeline
from fastica.read.sample import sample_ranges, window_of_shuffled
from fastica.read.table import RawTable, check_width, is_scalar
from fastica.read.units import RELATIVE, UnitBasis
from fastica.read.working_table import WORKING_PREFIX, WorkingTable, name_of

# A small lazy table is decoded once and kept, unless it has this many rows.
_MAX_DECODED_ROWS = 4_000_000
# Any other lazy table is checked on this many rows.
_SAMPLE_ROWS = 65_536
# A longer table in random order is checked on a sample too, because sorting it here is slow.
_MAX_SORTED_ROWS = 1 << 15
# A second scan, even of no column, costs more than decoding this many unused columns.
_MAX_EXTRA_COLUMNS = 2
# The source's columns for these roles are also passed on as they are.
_KEPT_SOURCES = (n.CAPACITY, n.SOC, n.ENERGY)
# Programs that write a dataset in parts of these formats also write parts without rows.
_PART_FORMATS = ("parquet", "arrow")


def to_records(raw: RawTable, options: ReadOptions, *, name: str, cell: str) -> Reading:
    """Return a table's records, or raise an error that names the cause and the remedy."""
    schema = raw.frame.collect_schema()
    check_width(len(schema))
    if not schema and raw.format in _PART_FORMATS:
        return _no_records(raw, name, cell)
    with np.errstate(all="ignore"):
        prepared, options = _prepare(raw, schema, options)
    if prepared is not raw:
        raw, schema = prepared, prepared.frame.collect_schema()
    headers = schema.names()
    candidates = mapping.find_candidates(headers, raw.unit_row, options.columns or {})
    try:
        mapping.refuse_incomplete(candidates, headers)
        if not is_scalar(schema[candidates[n.VOLTAGE][0].column]):
            refuse_other_shapes(raw.frame)
        rows, plan, complete = _rows_to_check(raw, schema, candidates, options)
        if rows.is_empty() and raw.format in _PART_FORMATS:
            return _no_records(raw, name, cell)
        if rows.is_empty():
            raise InputError("the table has no rows of data")
        sources = mapping.choose(candidates, rows, headers)
        mapping.refuse_incomplete(sources, headers, chosen=True)
    except InputError:
        refuse_other_shapes(raw.frame)
        raise
    taken = {role: source.column for role, source in sources.items()}
    table = WorkingTable(
        rows, plan, complete, mapping.has_record_names(candidates), options, dict(taken), raw.notes
    )
    passed_on = _take_columns(table, headers)
    with np.errstate(all="ignore"):  # the checks meet NaN and infinities, and pass over them
        convert(table, sources)
        mapping.refuse_incomplete(table.columns, headers, chosen=True)
        _note_guesses(table, sources)
        _note_other_voltages(table, candidates[n.VOLTAGE], headers)
        identifiers = labels.choose_cells(table, headers)
        _repair(table)
        material = find_material(raw, table, candidates)
    records = [role for role in n.RECORD_COLUMNS if table.has(role)]
    # Columns that turned into no record column stay as they were.
    used = {table.columns[role] for role in records if role not in _KEPT_SOURCES}
    used -= {*(options.columns or {}).values(), *(h for h in identifiers if cell_rank(h) is None)}
    others = [kept for header, kept in passed_on.items() if header not in used]
    unfit = [h for h in n.RECORD_COLUMNS if taken.get(h) == h and not table.has(h)]
    aside = [pl.col(h).alias(_source_name(h)) for h in unfit if _source_name(h) not in headers]
    selected = [*records, *map(_exactly, others), *aside]
    columns = {role: table.columns[role] for role in records}
    units = {role: table.units[role].symbol for role in records if role in table.units}
    return Reading(
        table.all_rows().select(selected),
        table.notes,
        name,
        raw.format,
        cell,
        columns,
        units,
        *material,
        dates=_dates(raw, table, others),
        unit_basis={role: table.unit_basis[role] for role in units},
        response=table.response_as_written,
        shuffled=None if table.unsorted is None else table.unsorted.select(selected),
        identifiers=identifiers,
        unused_identifiers=tuple(
            h for h in headers if looks_like_identifier(h) and h not in identifiers
        ),
    )


def _prepare(
    raw: RawTable, schema: pl.Schema, options: ReadOptions
) -> tuple[RawTable, ReadOptions]:
    """Bring a table into the shape of records: one named column for each quantity."""
    if added := biologic.missing_columns(schema, options):
        return replace(raw, frame=raw.frame.with_columns(added)), options
    if headerless.has_no_header(schema.names()):
        return headerless.name_columns(raw, options)
    return wide.to_long(raw, schema.names(), options)


def _no_records(raw: RawTable, name: str, cell: str) -> Reading:
    columns = {role: role for role in n.MEASURED}
    records = pl.LazyFrame(schema=dict.fromkeys(columns, pl.Float64))
    notes = [Note("no_rows", "the file has no rows")]
    return Reading(records, notes, name, raw.format, cell, columns, {})


def _dates(raw: RawTable, table: WorkingTable, passed_on: list[str]) -> pl.Expr | None:
    """Return the date of each record in seconds since 1970, if it is known."""
    if not table.has(n.TIME):
        return None
    time, unit = pl.col(n.TIME), table.units[n.TIME]
    if unit in (clocks.LOCAL_DATE, clocks.ZONED_DATE):
        return time
    if table.columns.get(n.DATE) in passed_on:
        source = _exactly(table.columns[n.DATE])
        dates = clocks.as_dates(source, table.values(n.DATE), table.options.date_order)
        if dates is not None:
            return dates
    if (origin := clocks.epoch_origin(table.values(n.TIME), unit)) is not None:
        return time - origin
    started_s = raw.started_s or biologic.start_date(raw.preamble)
    return None if started_s is None else time + started_s


def _source_name(header: str) -> str:
    """Rename a column that has a record column's name and is not that column."""
    return "source_" + header


def _exactly(header: str) -> pl.Expr:
    """Select a column whose name polars might take for a pattern."""
    is_pattern = header == "*" or (header.startswith("^") and header.endswith("$"))
    return pl.col(f"^{pl.escape_regex(header)}$" if is_pattern else header)


def _rows_to_check(
    raw: RawTable,
    schema: pl.Schema,
    candidates: Mapping[str, list[Candidate]],
    options: ReadOptions,
) -> tuple[pl.DataFrame, pl.LazyFrame | None, bool]:
    """Return the rows to check, the whole table if it has more, and whether those are all rows."""
    frame = raw.frame
    identifiers = [header for header in schema if may_name_cells(header, options.cell_columns)]

    def if_shuffled(first: pl.DataFrame, table: pl.LazyFrame) -> pl.DataFrame | None:
        cells = [header for header in identifiers if is_scalar(schema[header])]
        cells += [one.column for one in candidates.get(n.CELL, ()) if one.rank == mapping.NAMED]
        times = candidates.get(n.TIME) or candidates.get(n.DATE)
        return window_of_shuffled(first, table, times[0].column, cells) if times else None

    if isinstance(frame, pl.DataFrame):
        is_long = raw.format == "frame" and len(frame) > _MAX_SORTED_ROWS
        if is_long and (window := if_shuffled(frame, frame.lazy())) is not None:
            return window, frame.lazy(), False
        return frame, None, True
    wanted = {source.column for sources in candidates.values() for source in sources}
    wanted.update(identifiers)
    rest = [_exactly(header) for header in schema if header not in wanted]
    if raw.decode_once and len(rest) <= _MAX_EXTRA_COLUMNS:
        wanted, rest = set(schema), []
    checked = frame.select(_exactly(header) for header in schema if header in wanted)
    height = frame.select(pl.len()).collect().item() if raw.seekable else 0
    if raw.decode_once and height < _MAX_DECODED_ROWS:
        rows = checked.collect()
        plan = frame.select(rest).with_columns(rows.get_columns()) if rest else None
        if len(rows) > _MAX_SORTED_ROWS and (window := if_shuffled(rows, rows.lazy())) is not None:
            return window, rows.lazy() if plan is None else plan, False
        return rows, plan, True
    parts = [(0, _SAMPLE_ROWS)]
    # Each range costs a page of every column, which only a long file makes up for.
    if raw.seekable and (height > _MAX_DECODED_ROWS or not mapping.has_record_names(candidates)):
        parts = sample_ranges(height, _SAMPLE_ROWS)
    # One query would leave it to polars whether to decode the rows between the parts.
    with ThreadPoolExecutor(len(parts), "fastica-sample") as pool:
        rows = pl.concat(pool.map(lambda part: checked.slice(*part).collect(), parts))
    if len(rows) < _SAMPLE_ROWS:
        return rows, frame, True
    window = if_shuffled(rows, checked)
    return rows if window is None else window, frame, False


def _take_columns(table: WorkingTable, headers: list[str]) -> dict[str, str]:
    """Copy each chosen column under its role's name; return the names that the rest go on under."""
    copies = {name_of(role): h for role, h in table.columns.items() if name_of(role) != h}
    displaced = [h for h in headers if h in n.RECORD_COLUMNS and table.columns.get(h) != h]
    passed_on = {
        h: h for h in headers if h not in n.RECORD_COLUMNS and not h.startswith(WORKING_PREFIX)
    }
    aside = {
        header: _source_name(header) for header in displaced if _source_name(header) not in headers
    }
    copies |= {new: old for old, new in aside.items()}
    if table.plan is not None and copies:
        table.plan = table.plan.with_columns(**{k: _exactly(v) for k, v in copies.items()})
    checked = [table.rows[v].alias(k) for k, v in copies.items() if v in table.rows.columns]
    if checked:
        table.rows = table.rows.with_columns(checked)
    return passed_on | aside


def _note_guesses(table: WorkingTable, sources: Mapping[str, Candidate]) -> None:
    for role, source in sources.items():
        if source.rank == n.GUESS and table.has(role):
            table.note(
                "column_guessed",
                f"column {source.column!r} was used as the {n.QUANTITY[role]}; "
                f"if that is wrong, choose another with {column_option(role)}",
            )
    if table.unit_basis.get(n.CAPACITY) == UnitBasis.ASSUMED and any(
        match.role == n.RELATIVE_CAPACITY for match in n.matches(table.columns[n.CAPACITY])
    ):
        table.unit_basis[n.CAPACITY], table.units[n.CAPACITY] = UnitBasis.CONFIRMED, RELATIVE


def _note_other_voltages(
    table: WorkingTable, candidates: list[Candidate], headers: list[str]
) -> None:
    """Say which voltage was used, if the file has several and the user chose none."""
    if candidates[0].rank <= 0:
        return
    used = table.columns[n.VOLTAGE]
    rivals = [candidate.column for candidate in candidates] + biologic.electrode_voltages(headers)
    if others := [name for name in dict.fromkeys(rivals) if name != used]:
        table.note(
            "column_chosen",
            f"column {used!r} was used as the voltage; to use {mapping.listed(others)} instead, "
            f"set {column_option(n.VOLTAGE)}",
        )


def _repair(table: WorkingTable) -> None:
    """Check and repair the columns. Each step relies on the ones before it."""
    counters.drop_zero_current(table)
    has_time, has_current, has_two_counters = map(table.has, (n.TIME, n.CURRENT, n.CHARGED))
    physics.check_voltage(table)
    physics.check_temperature(table)
    physics.check_soc(table)
    if has_time:
        timeline.repair_time(table)
        physics.check_time(table)
    else:
        order.undo_reversal_of_counter(table)
    if has_current:
        timeline.forward_fill_current(table)
        sign.fix_current_sign(table)
    if has_two_counters:
        counters.merge_counters(table)
    if has_time:
        timeline.spread_timestamps(table)
    if has_time and has_current:
        physics.check_counter(table)
        physics.check_plausible(table)
    if table.has(n.CAPACITY) and not has_two_counters:
        (counters.rebuild_by_current if has_current else counters.rebuild_by_voltage)(table)
    if has_time and not has_current:
        counters.derive_current(table)
    energy.build_energy(table)
    _note_assumptions(table)


def _note_assumptions(table: WorkingTable) -> None:
    for role, basis in table.unit_basis.items():
        if basis == UnitBasis.ASSUMED and role in (n.TIME, n.CURRENT, n.CAPACITY):
            quantity, symbol = n.QUANTITY[role], table.units[role].symbol
            other = {"time": "min", "current": "mA", "capacity": "mAh"}[quantity]
            table.note(
                "unit_assumed",
                f"{quantity} column {table.columns[role]!r} has no unit and was read as "
                f"{symbol}; if that is wrong, set the unit, "
                f"for example {unit_option(quantity, other)}",
            )
