"""Read large text in bounded memory: check and repair each chunk, and keep the records on disk.

Each chunk goes through the same pipeline as a small file. Two things make the chunks one log:

- A unit, a sign, an order of dates or a cell column that one chunk proves holds for all. If
  earlier chunks were read differently, the file is read again.
- The chunks overlap. Time and the counters are shifted so that they agree on the shared rows.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from fastica._util.remote import scan_parquet
from fastica.errors import InputError, StorageError
from fastica.read import clocks, headerless
from fastica.read import names as n
from fastica.read.options import ReadOptions
from fastica.read.reading import Note, Reading
from fastica.read.response import VoltageResponse
from fastica.read.table import RawTable
from fastica.read.units import BY_SYMBOL, UnitBasis

# The repairs look at neighbouring rows, so this many rows at each end of a chunk are not trusted.
_MARGIN_ROWS = 1000
# A cell whose rows come back later continues from its last row, if it is among this many cells.
_MAX_OPEN_CELLS = 10_000
_ROW = "fastica row"
_RUNNING = (n.TIME, n.CAPACITY, n.ENERGY)
# The kinds of notes that report a proof, that a later proof cancels, and that count rows or events.
_PROOFS = ("unit_inferred", "current_flipped", "cell_doubtful")
_DOUBTS = ("unit_assumed", "sign_doubtful", "date_order")
_COUNTED = ("rows_skipped", "unreadable_values", "clock_change", "clock_restart")

# An option of `ReadOptions`, with the key inside it or "".
_Setting = tuple[str, str]
_Chunks = Iterator[tuple[RawTable, float]]
_ToRecords = Callable[[RawTable, ReadOptions], Reading]


def read_in_chunks(
    chunks: Callable[[], _Chunks],
    options: ReadOptions,
    to_records: _ToRecords,
    progress: Callable[[float], None],
    *,
    in_memory: bool,
) -> Reading:
    """Return the records of a large file, in memory or in a temporary folder.

    ``chunks`` starts a pass over the file.
    """
    start = next(chunks())[0]
    notes = to_records(start, options).notes
    if {"wide_table", "rows_sorted"} & {note.kind for note in notes}:  # these need all the rows
        return to_records(_concatenated(table for table, _ in chunks()), options)
    if headerless.has_no_header(start.frame.collect_schema().names()):
        options = headerless.name_columns(start, options)[1]
    del start
    folder = (
        None if in_memory else TemporaryDirectory(prefix="fastica-", ignore_cleanup_errors=True)
    )
    reader = _ChunkReader(
        options, to_records, folder, [note for note in notes if note.kind == "column_guessed"]
    )
    try:
        while not reader.read_all(chunks(), progress):
            pass
    except BaseException:
        if folder is not None:
            folder.cleanup()
        raise
    return reader.reading()


class _ChunkReader:
    """The passes over one file. `read_all` makes one, and `reading` gives its result."""

    def __init__(
        self,
        options: ReadOptions,
        to_records: _ToRecords,
        folder: "TemporaryDirectory[str] | None",
        notes: list[Note],
    ) -> None:
        self._options, self._to_records, self._folder = options, to_records, folder
        # The notes and the evidence of the chunks that proved something.
        self._proof_notes, self._responses = notes, list[VoltageResponse]()
        self._readings: list[Reading] = []

    def read_all(self, chunks: _Chunks, progress: Callable[[float], None]) -> bool:
        """Keep the records of every chunk. Return False if the file must be read again."""
        self._readings = []
        used: dict[_Setting, set[str]] = {}
        overlap, anchors = pl.DataFrame(), pl.DataFrame()
        read = kept = 0
        for table, share in chunks:
            new = table.frame.lazy().collect()
            new = new.with_columns(pl.int_range(read, read + len(new)).alias(_ROW))
            read += len(new)
            rows = pl.concat([overlap, new], how="diagonal_relaxed")
            reading = self._to_records(replace(table, frame=rows), self._options)
            if not (self._learn(reading, rows, used) & self._has_same_cells(reading)):
                self._proof_notes += [note for note in reading.notes if note.kind in _PROOFS]
                return False
            records = _continued(reading.records.collect(engine="in-memory"), anchors)
            end = read if share == 1 else max(kept, read - _MARGIN_ROWS)
            records = records.filter(pl.col(_ROW).is_between(kept, end, closed="left"))
            self._readings.append(replace(reading, records=self._stored(records.drop(_ROW))))
            anchors, kept = _last_rows(anchors, records), end
            is_anchor = pl.col(_ROW).is_in(anchors[_ROW].implode())
            overlap = rows.filter(is_anchor | (pl.col(_ROW) >= end - _MARGIN_ROWS))
            progress(share)
        return True

    def reading(self) -> Reading:
        """Return all the chunks as one."""
        readings = self._readings
        records = pl.concat([one.records for one in readings], how="diagonal_relaxed")
        columns = {role: name for one in reversed(readings) for role, name in one.columns.items()}
        roles = [role for role in n.RECORD_COLUMNS if role in columns]
        # What an early chunk had to assume is no longer in doubt once a later one proves it.
        doubts = {note.kind for note in readings[-1].notes}
        notes = [
            note
            for one in readings
            for note in one.notes
            if note.kind in doubts or note.kind not in _DOUBTS
        ]
        return replace(
            readings[-1],
            records=records.select(*roles, pl.exclude(roles)),
            notes=_merged([*self._proof_notes, *notes]),
            columns={role: columns[role] for role in roles},
            dates=next((one.dates for one in readings if one.dates is not None), None),
            temporary_folder=self._folder,
            response=VoltageResponse.total(self._responses) if self._responses else None,
        )

    def _stored(self, records: pl.DataFrame) -> pl.LazyFrame:
        if self._folder is None:
            return records.lazy()
        path = Path(self._folder.name, f"{len(self._readings)}.parquet")
        try:
            records.write_parquet(path, compression="lz4", statistics=False)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise StorageError(
                f"cannot write temporary files in {path.parents[1]} ({error}); free some space "
                "there, or set the environment variable TMPDIR to another folder"
            ) from error
        return scan_parquet([str(path)], None)

    def _learn(self, reading: Reading, rows: pl.DataFrame, used: dict[_Setting, set[str]]) -> bool:
        """Make an option of what a chunk proves. False if an earlier one was read differently."""
        is_consistent = True
        if reading.response is not None:
            self._responses.append(reading.response)
        for (name, key), value, is_proven in list(_settings(reading, rows, self._options)):
            used.setdefault((name, key), set()).add(value)
            if is_proven:
                setting: Any = (
                    {**(getattr(self._options, name) or {}), key: value} if key else value
                )
                self._options = replace(self._options, **{name: setting})
                is_consistent &= used[name, key] == {value}
        return is_consistent

    def _has_same_cells(self, reading: Reading) -> bool:
        """Whether a chunk tells cells apart by the same columns as the first. If not, choose."""
        if not self._readings or reading.identifiers == self._readings[0].identifiers:
            return True
        both = self._readings[0], reading
        # More columns are better, unless one was seen to change within one cell's log.
        is_doubtful = any(note.kind == "cell_doubtful" for one in both for note in one.notes)
        chosen = (min if is_doubtful else max)((one.identifiers for one in both), key=len)
        columns = {**(self._options.columns or {}), n.CELL: ""}
        self._options = replace(self._options, columns=columns, cell_columns=chosen or None)
        return False


def _settings(
    reading: Reading, rows: pl.DataFrame, given: ReadOptions
) -> Iterator[tuple[_Setting, str, bool]]:
    """Yield each setting that was inferred for a chunk, its value, and whether it is proven."""
    for role, symbol in reading.units.items():
        if symbol in BY_SYMBOL and role not in (given.units or {}):
            yield ("units", role), symbol, reading.unit_basis[role] == UnitBasis.CONFIRMED
    if reading.response is not None:
        is_flipped = any(note.kind == "current_flipped" for note in reading.notes)
        is_proven = is_flipped or reading.response.is_reversed() is False
        yield ("current_sign", ""), "discharge" if is_flipped else "charge", is_proven
    times = rows.get_column(reading.columns.get(n.TIME, ""), default=pl.Series())
    if given.date_order is None and times.dtype == pl.String and clocks.text_kind(times) == "date":
        few = times.gather_every(len(times) // _MARGIN_ROWS + 1)
        with suppress(InputError):
            order, is_sure = clocks.find_date_order(few, None)
            if order != "ymd":
                yield ("date_order", ""), order, is_sure


def _continued(records: pl.DataFrame, anchors: pl.DataFrame) -> pl.DataFrame:
    """Shift each cell's time and counters so that they continue from its last kept row."""
    running = [role for role in _RUNNING if role in records.columns and role in anchors.columns]
    if not running:
        return records
    keys = [n.CELL] if n.CELL in records.columns else []
    both = records.select(_ROW, *keys, *running).join(
        anchors.select(_ROW, *running), on=_ROW, suffix=" before"
    )
    shifts = both.with_columns(
        (pl.col(f"{role} before") - pl.col(role)).alias(role) for role in running
    ).fill_nan(None)
    shifted = []
    for role in running:
        if (shifts[role] != 0).any():
            shift = pl.lit(shifts[role][-1])
            if keys:
                shift = pl.col(n.CELL).replace_strict(shifts[n.CELL], shifts[role], default=0.0)
            shifted.append(pl.col(role) + shift.fill_null(0.0))
    return records.with_columns(shifted)


def _last_rows(anchors: pl.DataFrame, records: pl.DataFrame) -> pl.DataFrame:
    """Return each cell's last kept row that has its time and counters."""
    running = [role for role in _RUNNING if role in records.columns]
    keys = [n.CELL] if n.CELL in records.columns else []
    rows = records.select(_ROW, *keys, *running)
    known = [pl.col(role).is_finite() for role in running if rows[role].count()]
    is_whole = pl.all_horizontal(pl.col(_ROW).is_not_null(), *known)
    rows = pl.concat([anchors, rows.filter(is_whole)], how="diagonal_relaxed")
    if not keys:
        return rows.tail(1)
    return rows.unique(keys, keep="last", maintain_order=True).tail(_MAX_OPEN_CELLS)


def _concatenated(tables: Iterable[RawTable]) -> RawTable:
    first, *others = tables
    frames = [table.frame.lazy().collect() for table in (first, *others)]
    notes = _merged([note for table in (first, *others) for note in table.notes])
    return replace(first, frame=pl.concat(frames, how="vertical_relaxed"), notes=notes)


def _merged(notes: list[Note]) -> list[Note]:
    """Keep one of the notes that differ only in their numbers and examples."""
    alike: dict[tuple[str, str], list[Note]] = {}
    for note in notes:
        pattern = re.sub(r"such as .*|(?<![\w'])[-\d.]+(e[-+]\d+)?", "", note.message)
        alike.setdefault((note.kind, pattern), []).append(note)
    merged = []
    for first, *others in alike.values():
        more = f" (and likewise in {len(others)} more parts of the file)"
        is_counted = others and first.kind in _COUNTED
        merged.append(replace(first, message=first.message + more) if is_counted else first)
    return merged
