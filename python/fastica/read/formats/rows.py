"""The rows under a header, read as text: keeping the records and dropping the rest."""

import re

import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.formats.layout import NUMERAL, Layout, is_header
from fastica.read.reading import Note
from fastica.read.units import normalize

_SUMMARY = re.compile(r"(?i)\W*(total|summe?|mean|average|gesamt|合计|总计)\W*$")


def keep_records(cells: pl.DataFrame, layout: Layout, notes: list[Note]) -> pl.DataFrame:
    """Name the columns, and drop blank rows, remarks and the preamble of a restarted test."""
    cells = _flatten(cells, layout) if layout.outer else _named(cells, layout)
    has_summary = len(cells) > 2 and any(
        _SUMMARY.match(value) for value in cells.row(-1) if isinstance(value, str)
    )
    if len(layout.measured) < 2:
        return cells[:-1] if has_summary and layout.is_small else cells
    measured = [cells[name] for name in layout.measured]
    full = sum(values.dtype != pl.String and not values.has_nulls() for values in measured)
    if full >= 2 and not has_summary:
        return cells
    numerals = pl.zeros(len(cells), pl.Int32, eager=True)
    for values in measured:
        is_text = values.dtype == pl.String
        numerals += values.str.contains(NUMERAL).fill_null(False) if is_text else ~values.is_null()
        if (is_record := numerals >= 2).all():
            break
    if has_summary:
        is_record = is_record.scatter(len(cells) - 1, False)
    if is_record.all():
        return cells
    if not is_record.any() and len(cells) > 1:  # conversion says which column is at fault
        return cells
    others = cells.filter(~is_record).select(
        pl.all().cast(pl.String).str.strip_chars().fill_null("")
    )
    others = others.filter(pl.any_horizontal(pl.all() != ""))
    if len(others):
        _refuse_other_header(others.head(20_000).unique(maintain_order=True), layout)
        example = " ".join(others.row(0)).strip()[:40]
        message = f"{len(others)} rows that are not records were skipped, such as {example!r}"
        notes.append(Note("rows_skipped", message))
    return cells.filter(is_record)


def _named(cells: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    named = cells[:, : len(layout.names)] if cells.width > len(layout.names) else cells.clone()
    named.columns = layout.names[: named.width]
    return named


def _refuse_other_header(rows: pl.DataFrame, layout: Layout) -> None:
    """Refuse a later block whose columns are not those of the first."""
    for row in rows.iter_rows():
        if is_header(row, layout.named) and 2 * sum(map(bool, row)) > len(layout.names):
            for name, other in zip(layout.names, row, strict=False):
                if n.matches(name) and normalize(name) != normalize(other) and n.matches(other):
                    raise InputError(
                        f"the file has a second table with different columns "
                        f"({other!r} below {name!r}); save each table as a separate file"
                    )


def _flatten(cells: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Give each record of a three-level export the cycle and the step of the rows above it."""
    cycle_header, step_header = layout.outer
    is_cycle = pl.nth(0).is_not_null()
    is_step = ~is_cycle & pl.nth(1).is_not_null()
    # A cycle's row may carry its first step behind its own fields.
    shift = sum(map(bool, cycle_header)) - 1
    inherited = {cycle_header[0]: pl.nth(0)}
    for role in (n.STEP, n.STATE):
        place = n.best_match(step_header, role)
        if place is not None and place < cells.width:
            behind = pl.nth(place + shift) if place + shift < cells.width else None
            field = pl.when(is_step).then(pl.nth(place)).when(is_cycle).then(behind)
            inherited[step_header[place]] = field
    is_record = cells.select(~is_cycle & ~is_step).to_series()
    outer = cells.select(v.forward_fill().alias(k) for k, v in inherited.items())
    outer = outer.select(name for name in outer.columns if name not in layout.names)
    return _named(cells, layout).hstack(outer).filter(is_record)
