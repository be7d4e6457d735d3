"""Spreadsheets, through fastexcel."""

import io
import logging
import re
import zipfile
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from types import ModuleType
from typing import Any

import polars as pl

from fastica._util.extras import require
from fastica.errors import InputError
from fastica.read.formats.compression import zip_members
from fastica.read.formats.layout import Layout, LayoutFinder, find_layout, guess_layout
from fastica.read.formats.rows import keep_records
from fastica.read.mapping import listed
from fastica.read.options import ReadOptions, option
from fastica.read.reading import Note
from fastica.read.table import RawTable, Row

# Without a handler, its remarks on empty columns would be printed.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())

_HEAD_ROWS = 1000
# The settings of a test are in the first rows of a sheet.
_SETTINGS_ROWS = 40
# Exports continue on a new sheet at the row limit of old Excel, which is just above this.
_FULL_SHEET_ROWS = 65_000
# The decoder fills the whole rectangle up to a sheet's last value, and ends the process if that
# does not fit in memory. It may have this many cells, or one for each byte of the sheet.
_ALWAYS_ALLOWED_CELLS = 20_000_000
_STATED_END = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})([0-9]{1,9})"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>')


@dataclass(frozen=True)
class _Sheet:
    name: str
    layout: Layout
    known: bool
    height: int


def read_workbook(
    content: bytes, options: ReadOptions, find: LayoutFinder = find_layout
) -> RawTable:
    """Read the sheet that holds the records, with the sheets that continue it."""
    _refuse_far_cells(content)
    book = _fastexcel().read_excel(content)
    named = options.columns or {}
    if options.sheet is not None and options.sheet not in book.sheet_names:
        raise InputError(
            f"no sheet {options.sheet!r} among {listed(book.sheet_names)}; "
            f"correct {option('sheet', 'NAME')}"
        )
    names = book.sheet_names if options.sheet is None else [options.sheet]
    heads = {name: _first_rows(book, name) for name in names}
    sheets = []
    for name, (rows, height) in heads.items():
        known = find(rows, named)
        if layout := known or guess_layout(rows, named):
            sheets.append(_Sheet(name, layout, known is not None, height))
    if not sheets and any(height > _HEAD_ROWS for _, height in heads.values()):
        raise InputError(
            f"no table starts within the limit of {_HEAD_ROWS:,} rows of a sheet; if there is one, "
            "delete the rows above its header"
        )
    if not sheets:
        raise InputError("no sheet holds a table of numbers")
    largest = max(sheets, key=lambda sheet: (sheet.known, sheet.height))
    parts = [sheet for sheet in sheets if sheet.layout.names == largest.layout.names]
    _refuse_unrelated(parts)
    notes = []
    if len(sheets) > 1:
        used = listed([part.name for part in parts])
        notes.append(Note("sheet", f"the records were read from sheet {used}"))
    frames = [keep_records(_load(book, part), part.layout, notes) for part in parts]
    others = (rows[:_SETTINGS_ROWS] for name, (rows, _) in heads.items() if name != largest.name)
    preamble = [row for rows in others for row in rows]
    preamble += heads[largest.name][0][: largest.layout.first_row]
    frame = pl.concat(frames, how="vertical_relaxed")
    return RawTable(frame, "excel", notes, largest.layout.unit_row, preamble)


def _refuse_far_cells(content: bytes) -> None:
    for name, size in zip_members(content).items():
        if name.startswith("xl/worksheets/"):
            limit = max(_ALWAYS_ALLOWED_CELLS, size)
            with zipfile.ZipFile(io.BytesIO(content)) as book, book.open(name) as sheet:
                head = sheet.read(4096)
                # The stated end includes cells that are only formatted, which do no harm.
                if _area(_STATED_END, head) > limit < _area(_FILLED_CELL, head + sheet.read()):
                    raise InputError(
                        "a sheet has a value far below and to the right of its table; delete it"
                    )


def _area(pattern: re.Pattern[bytes], text: bytes) -> int:
    """Return the number of cells from A1 to the last row and column that ``pattern`` finds."""
    rows = columns = 0
    for letters, row in map(re.Match.groups, pattern.finditer(text)):
        rows = max(rows, int(row))
        columns = max(columns, reduce(lambda number, code: 26 * number + code - 64, letters, 0))
    return rows * columns


def _first_rows(book: Any, name: str) -> tuple[list[Row], int]:
    """Return the first rows of a sheet as text, and the number of all its rows."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=_HEAD_ROWS, dtypes="string")
    rows = sheet.to_polars().rows() if sheet.width else []
    return [[(field or "").strip() for field in row] for row in rows], sheet.total_height


def _load(book: Any, sheet: _Sheet) -> pl.DataFrame:
    if sheet.layout.first_row >= sheet.height:
        raise InputError(f"sheet {sheet.name!r} has a header and no rows of data")
    load = partial(
        book.load_sheet,
        sheet.name,
        header_row=None,
        skip_rows=sheet.layout.first_row,
        dtypes="string" if sheet.layout.outer else None,
    )
    try:
        loaded = load(schema_sample_rows=None)
    except _fastexcel().UnsupportedColumnTypeCombinationError:  # a remark under a column of times
        loaded = load(schema_sample_rows=5)
    cells: pl.DataFrame = loaded.to_polars()
    return cells


def _fastexcel() -> ModuleType:
    return require("fastexcel", extra="cyclers", purpose="reading a spreadsheet")


def _refuse_unrelated(parts: list[_Sheet]) -> None:
    """Refuse sheets of one layout, unless each continues a full one or is a numbered part."""
    next_part = re.compile(re.escape(parts[0].name) + r"[\W_]+[0-9]+\)?")
    for before, after in pairwise(parts):
        if before.height < _FULL_SHEET_ROWS and not next_part.fullmatch(after.name):
            names = listed([part.name for part in parts])
            if after.layout.is_small:
                raise InputError(f"several sheets hold such a table: {names}; keep only one")
            raise InputError(
                f"several sheets hold records: {names}; "
                f"choose one with {option('sheet', parts[0].name)}"
            )
