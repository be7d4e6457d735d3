"""Delimited text. Polars parses it: typed at full speed if it is clean, else cell by cell."""

import codecs
import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

import polars as pl

from fastica.errors import InputError
from fastica.read._identifiers import may_name_cells
from fastica.read.formats.encoding import find_encoding, is_plain, to_utf8
from fastica.read.formats.layout import Layout, LayoutFinder, find_layout, guess_layout
from fastica.read.formats.rows import keep_records
from fastica.read.names import TEMPERATURE
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.table import RawTable, Row

MAX_LINE_BYTES = 1 << 20
HEAD_BYTES = 2 * MAX_LINE_BYTES
LAST_LINE_CUT = Note("last_line_cut", "the last line is incomplete and was skipped")
_MAX_PREAMBLE_LINES = 10_000
_SAMPLE_LINES = 200
# If quoting leaves fewer rows than this share of the lines, a stray quote has merged lines.
_MIN_ROWS_PER_LINE = 0.99
# A few rows with too many fields are damaged. More than this share means a wrong separator.
_MAX_OVERLONG_SHARE = 0.02
_SEPARATORS = ("\t", ";", ",", "|", " ")
_DATA_LINE = re.compile(r"""[\s"',;|]*[-+]?\d|.*[,;\t]\s*"?-?\d+[.,]\d+"?[,;\t]\s*"?-?\d""")
_WRAPPED = re.compile(r'"(?:[^"]|"")*"')
# Spaces separate fields, except before a unit or inside a date and time.
_SPACES = re.compile(rb"(?<![-/.]\d\d)[ ]+(?![ (\[/])|[ ]+(?![ (\[/]|\d\d?:\d\d)")


@dataclass(frozen=True)
class Dialect:
    """How a file is written, with the first rows of its data and the rows above them.

    ``schema`` has the columns' types if those rows are clean. If the file ``is_clean``, polars
    can also parse it as it is on disk. Its ``identifiers`` are never read as floats, because
    those would make one name of 1.1 and 1.10, or of two long serial numbers.
    """

    separator: str
    wrapped: bool
    layout: Layout
    rows: list[Row]
    preamble: list[Row]
    encoding: str = "utf-8"
    notes: Sequence[Note] = ()
    schema: dict[str, pl.DataType] | None = None
    is_clean: bool = False
    identifiers: Sequence[str] = ()

    @property
    def body_separator(self) -> str:
        """The separator in the text that `_body` returns."""
        return "\t" if self.separator == " " else self.separator


def read_text(
    content: Path | bytes, head: bytes, options: ReadOptions, find: LayoutFinder = find_layout
) -> RawTable:
    """Read a file, or its unpacked bytes, which start with ``head``."""
    dialect = sniff(head, options, find)
    schema = dialect.schema
    if isinstance(content, Path):
        if schema and dialect.is_clean and _ends_a_line(content):
            frame = _read_typed(content, dialect.layout.first_row, dialect, schema)
            if frame is not None:
                return _as_table(frame, dialect, list(dialect.notes))
            dialect = replace(dialect, schema=None)
        content = content.read_bytes()
    return read_lines(to_utf8(content, dialect.encoding), dialect, dialect.layout.first_row)


def read_lines(text: bytes, dialect: Dialect, skip: int) -> RawTable:
    """Read the lines of UTF-8 text after the first ``skip``."""
    notes = list(dialect.notes)
    body = _body(text, skip, dialect, notes)
    frame = _read_typed(body, 0, dialect, dialect.schema) if dialect.schema else None
    if frame is not None:
        return _as_table(frame, dialect, notes)
    table = _as_table(_read_cells(body, dialect, notes), dialect, notes)
    return replace(table, frame=_type_others(table.frame.lazy().collect(), dialect))


def _as_table(cells: pl.DataFrame, dialect: Dialect, notes: list[Note]) -> RawTable:
    frame = keep_records(cells, dialect.layout, notes)
    return RawTable(frame, "text", notes, dialect.layout.unit_row, dialect.preamble)


def sniff(head: bytes, options: ReadOptions, find: LayoutFinder = find_layout) -> Dialect:
    """Find out how a file that starts with ``head`` is written."""
    encoding = codecs.lookup(options.encoding or find_encoding(head)).name
    text, whole = to_utf8(head, encoding), len(head) < HEAD_BYTES
    dialect = _find_table(text, options.columns or {}, find, whole=whole)
    if not dialect.rows:
        raise InputError("the file has a header but no rows of data")
    identifiers = [h for h in dialect.layout.names if may_name_cells(h, options.cell_columns)]
    dialect, notes = replace(dialect, identifiers=identifiers), []
    if not encoding.startswith("utf") and options.encoding is None:
        notes.append(Note("encoding", f"the text is not UTF-8, and was read as {encoding}"))
    needs_change = encoding != "utf-8" or dialect.wrapped or dialect.separator == " "
    return replace(
        dialect,
        encoding=encoding,
        notes=notes,
        schema=(schema := _typed_schema(dialect, options)),
        is_clean=schema is not None and not needs_change and is_plain(head),
    )


def _find_table(
    head: bytes, named: Mapping[str, str], find: LayoutFinder, *, whole: bool
) -> Dialect:
    lines, hit_limit = _first_lines(head, whole)
    last = [line for line in lines[-20:] if line]
    wrapped = 2 * sum(_WRAPPED.fullmatch(line) is not None for line in last) > len(last)
    if wrapped:  # a spreadsheet took each line for one cell
        lines = [_unwrap(line) for line in lines]
    guesses = []
    for separator in _SEPARATORS:
        if not any(separator in line for line in last):
            continue
        rows = [_split(line, separator) for line in lines]
        layout = find(rows, named)
        if layout is not None:
            return Dialect(separator, wrapped, layout, *_around(rows, layout))
        if (guess := guess_layout(rows, named)) is not None:
            guesses.append(Dialect(separator, wrapped, guess, *_around(rows, guess)))
    if hit_limit:
        raise InputError(
            f"no table starts within the limit of {_MAX_PREAMBLE_LINES:,} lines or "
            f"{HEAD_BYTES >> 20} MiB; if there is one, delete the text above its header"
        )
    if not guesses:
        raise InputError("the file has no table of numbers" if last else "the file is empty")
    return guesses[0]


def _around(rows: list[Row], layout: Layout) -> tuple[list[Row], list[Row]]:
    """Return the first rows of data, and the rows above them."""
    data = [row for row in rows[layout.first_row :] if any(row)]
    return data[:_SAMPLE_LINES], rows[: layout.first_row]


def _first_lines(head: bytes, whole: bool) -> tuple[list[str], bool]:
    """Return the lines up to some way into the data, and whether a limit came before any data."""
    lines: list[str] = []
    start = run = 0
    while start < len(head) and run < _SAMPLE_LINES and len(lines) < _MAX_PREAMBLE_LINES:
        end = head.find(b"\n", start)
        if (len(head) if end < 0 else end) - start > MAX_LINE_BYTES:
            raise InputError(
                f"line {len(lines) + 1} is longer than the limit of {MAX_LINE_BYTES} bytes"
            )
        if end < 0 and not whole:
            break
        end = len(head) if end < 0 else end
        lines.append(head[start:end].decode("utf-8", "replace").rstrip("\r"))
        run = run + 1 if _DATA_LINE.match(lines[-1], 0, 1000) else 0
        start = end + 1
    return lines, run == 0 and (start < len(head) or not whole)


def _unwrap(line: str) -> str:
    return line[1:-1].replace('""', '"') if len(line) > 1 and line[0] == line[-1] == '"' else line


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        line, separator = _SPACES.sub(b"\t", line.strip().encode()).decode(), "\t"
    fields = line.split(separator)
    if '"' in line and max(map(len, fields)) < 10_000 and line.count('"') % 2 == 0:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return fields
    return list(map(str.strip, fields))


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, 2)
        return file.read() == b"\n"


def _body(text: bytes, skip: int, dialect: Dialect, notes: list[Note]) -> bytes:
    """Return the lines from the first record on, ready for polars."""
    start = 0
    for _ in range(skip):
        start = text.index(b"\n", start) + 1
    body = text[start:]
    if dialect.wrapped:
        body = re.sub(rb'(?m)^"|"(?=\r?$)', b"", body).replace(b'""', b'"')
    last = body.rfind(b"\n") + 1
    if 0 < last < len(body) and _is_cut_off(body[last:].decode("utf-8", "replace"), dialect):
        notes.append(LAST_LINE_CUT)
        body = body[:last]
    if dialect.separator == " ":
        body = _SPACES.sub(b"\t", re.sub(rb"(?m)^ +| +(?=\r?$)", b"", body))
    return body


def _is_cut_off(line: str, dialect: Dialect) -> bool:
    """Whether a last line without a line end lacks fields, or digits that every row has."""
    row, names = _split(line, dialect.separator), dialect.layout.names
    if not any(row) or dialect.layout.outer:
        return any(row) and len(row) < len(names)
    earlier = dialect.rows[:-1] or dialect.rows
    if len(row) < min(len(names), *map(len, earlier)) or line.count('"') % 2:
        return True
    place = len(row) - 1
    if place >= len(names) or names[place] not in dialect.layout.measured:
        return False
    decimals = [_decimals(other[place]) for other in earlier if len(other) > place]
    return len(decimals) > 2 and _decimals(row[place]) < min(decimals)


def _decimals(field: str) -> int:
    return len(field.replace(",", ".").partition(".")[2])


def _typed_schema(dialect: Dialect, options: ReadOptions) -> dict[str, pl.DataType] | None:
    """Infer each column's type from the first rows; None if those are not clean."""
    layout, rows = dialect.layout, dialect.rows
    width = len(rows[0])
    if layout.outer or width < len(layout.names):
        return None
    types: list[pl.DataType] = []
    has_commas = options.decimal == ","
    for place, fields in enumerate(islice(zip_longest(*rows), width)):
        name = layout.names[place] if place < len(layout.names) else None
        values = list(filter(None, fields))
        dtype = _type_of(values)
        if name in layout.cell_names or (name in dialect.identifiers and dtype == pl.Float64):
            dtype = pl.String()
        if name in layout.measured and dtype == pl.String and values and ":" not in values[0]:
            if _type_of([value.replace(",", ".") for value in values]) == pl.String:
                return None
            has_commas = True
        if name is None and values:
            return None
        is_float = name in layout.measured and (dtype == pl.Int64 or not values)
        types.append(pl.Float64() if is_float else dtype)
    # Beside decimal commas a point may separate thousands, so the conversion must see the text.
    as_text = {k for k, name in enumerate(layout.names) if has_commas and name in layout.measured}
    return {f"column_{k}": pl.String() if k in as_text else one for k, one in enumerate(types)}


def _type_of(values: list[str]) -> pl.DataType:
    for parse, dtype in ((int, pl.Int64()), (float, pl.Float64())):
        try:
            if list(map(parse, values)):
                return dtype
        except ValueError:
            continue
    return pl.String()


def _read_typed(
    source: Path | bytes, skip: int, dialect: Dialect, schema: dict[str, pl.DataType]
) -> pl.DataFrame | None:
    """Parse straight into numbers; None if any value does not fit its column's type."""
    try:
        frame = pl.read_csv(
            source,
            has_header=False,
            separator=dialect.body_separator,
            skip_lines=skip,
            schema=schema,
            glob=False,
        )
    except pl.exceptions.PolarsError:
        return None
    beyond = frame.get_columns()[len(dialect.layout.names) :]
    return None if any(values.count() for values in beyond) else frame


def _read_cells(body: bytes, dialect: Dialect, notes: list[Note]) -> pl.DataFrame:
    """Read every field as text, and a spare column that shows rows with too many."""
    layout, separator = dialect.layout, dialect.body_separator
    width = len(layout.names)
    spare = sum(map(len, layout.outer)) + 1
    source = separator.join(map(str, range(width + spare))).encode() + b"\n" + body

    def read(quote: str | None) -> pl.DataFrame:
        return pl.read_csv(
            source,
            separator=separator,
            quote_char=quote,
            infer_schema=False,
            truncate_ragged_lines=True,
        )

    try:
        cells = read('"')
        # A stray quote takes the lines up to the next one for a single field.
        swallowed = len(cells) < _MIN_ROWS_PER_LINE * body.count(b"\n") - 1
    except pl.exceptions.PolarsError:
        swallowed = True
    if swallowed:
        cells = read(None)
    trimmed = pl.all().str.strip_chars()
    cells = cells.select(pl.when(trimmed != "").then(trimmed))
    return cells if layout.outer else _drop_overlong(cells, notes)


def _drop_overlong(cells: pl.DataFrame, notes: list[Note]) -> pl.DataFrame:
    """Drop the rare row with more fields than names: its values may be under the wrong ones."""
    overlong = cells[:, -1].is_not_null()
    count = int(overlong.sum())
    if count > max(1, _MAX_OVERLONG_SHARE * len(cells)):
        raise InputError(
            f"{count} rows have more fields than the header; if the numbers contain the "
            "separator, such as a decimal comma, save the file with another separator"
        )
    if count:
        notes.append(
            Note("rows_skipped", f"{count} rows with more fields than the header were skipped")
        )
    return cells.filter(~overlong) if count else cells


def _type_others(cells: pl.DataFrame, dialect: Dialect) -> pl.DataFrame:
    """Make numbers of the columns that are passed on, where all their values are plain ones."""
    layout = dialect.layout
    # Spare temperature sensors are passed on too, and no temperature has a thousands separator.
    sensors = {candidate.column for candidate in layout.candidates.get(TEMPERATURE, [])}
    left = (layout.measured - sensors) | layout.cell_names
    columns = cells.get_columns()
    for place, values in enumerate(columns):
        dtype = _type_of(values.head(_SAMPLE_LINES).drop_nulls().to_list())
        if values.name not in left and dtype != pl.String:
            for attempt in (dtype, pl.Float64()):
                typed = values.cast(attempt, strict=False)
                is_inexact = attempt == pl.Float64 and values.name in dialect.identifiers
                if typed.null_count() == values.null_count() and not is_inexact:
                    columns[place] = typed
                    break
    return pl.DataFrame(columns)
