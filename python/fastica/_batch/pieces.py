"""Reading spans of sources as pieces that are ready for the engine."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice

import polars as pl

from fastica._batch import orderly
from fastica._batch.ahead import ahead
from fastica._batch.chunks import Chunk, chunks_of, chunks_of_runs, needed_columns
from fastica._batch.plan import Span
from fastica._batch.remote import pauses, waited_out, without_secrets
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._util.streaming import batches_of
from fastica.errors import FasticaError
from fastica.packs import open_log
from fastica.read import Reading, ReadOptions, open_frame, open_input
from fastica.read.formats.load import SMALL_FILE_BYTES
from fastica.read.opening import error_context

# Part of the result folder's format: the ledger counts in these.
PIECE_ROWS = 1 << 20
# Each piece of a batch costs about as much as this many rows.
_ROWS_PER_PIECE = 256
_MIN_IN_A_LOT = 4
_NO_TEMPERATURE = "no temperature was found, so the thermal curves are null; name its column"


@dataclass(slots=True)
class Piece:
    """Up to `PIECE_ROWS` rows of a source; one with fewer is its last.

    ``cells`` names each run of one cell. A piece with a ``failure`` stands for the rest of a
    source that cannot be read.
    """

    source: Source
    index: int
    rows: int = 0
    cells: Sequence[str] = ()
    notes: Sequence[tuple[str, str]] = ()
    failure: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether its source has no more rows."""
        return self.rows < PIECE_ROWS

    @property
    def source_rows(self) -> int:
        """The rows of its source up to its end."""
        return self.index * PIECE_ROWS + self.rows


@dataclass(slots=True)
class Batch:
    """Pieces, and their records."""

    pieces: list[Piece]
    chunks: list[Chunk]


def read_batches(spans: list[Span], settings: Settings) -> Generator[Batch, None, None]:
    """Yield the pieces in order, small ones several at a time so that every thread has work."""
    batch, rows = Batch([], []), 0
    lots = (_started(_read_lot(lot, settings)) for lot in _lots(spans, settings))
    # The next file is opened while the pieces of this one are handed on.
    for more in chain.from_iterable(ahead(lots) if len(spans) > 1 else lots):
        batch.pieces += more.pieces
        batch.chunks += more.chunks
        rows += sum(chunk.rows for chunk in more.chunks) + _ROWS_PER_PIECE * len(more.pieces)
        if rows >= PIECE_ROWS // 2:
            yield batch
            batch, rows = Batch([], []), 0
    if batch.pieces:
        yield batch


def _started(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Read the first batch now."""
    return chain(list(islice(batches, 1)), batches)


def _lots(spans: list[Span], settings: Settings) -> Iterator[list[Span]]:
    """Gather neighbouring small files that may be read together; any other span comes alone."""
    is_plain = settings.read == ReadOptions() and settings.pack is None
    lot: list[Span] = []
    size = 0
    for span in spans:
        joins = is_plain and span.start == 0 and orderly.may_be_orderly(span.source)
        is_full = size >= orderly.MAX_LOT_BYTES or len(lot) >= orderly.MAX_LOT_FILES
        if lot and (is_full or not joins):
            yield lot
            lot, size = [], 0
        if joins:
            lot.append(span)
            size += span.source.size
        else:
            yield [span]
    if lot:
        yield lot


def _read_lot(spans: list[Span], settings: Settings) -> Iterator[Batch]:
    sources, lot = [span.source for span in spans], None
    if len(spans) >= _MIN_IN_A_LOT:
        try:
            lot = orderly.read_lot(sources, settings.thermal, settings.storage_options)
        except (OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            # Close in on the odd file out, so that it slows few others.
            step = -(-len(spans) // 8)
            for start in range(0, len(spans), step):
                yield from _read_lot(spans[start : start + step], settings)
            return

    def passes(place: int) -> bool:
        return lot is not None and lot.is_orderly[place] and lot.rows(place) < PIECE_ROWS

    for passed, group in groupby(range(len(spans)), key=passes):
        places = list(group)
        if passed and lot is not None:
            yield _as_they_are(lot, sources, places)
        else:
            for place in places:
                yield from _read_or_fail(spans[place], settings)


def _as_they_are(lot: orderly.Lot, sources: list[Source], places: list[int]) -> Batch:
    """Make one batch of consecutive orderly files."""
    cells = [sources[k].data.cell if (name := lot.cells[k]) is None else name for k in places]
    lengths = [lot.rows(place) for place in places]
    records = lot.records.slice(lot.starts[places[0]], sum(lengths))
    pieces = [
        Piece(sources[place], 0, rows, (cell,))
        for place, rows, cell in zip(places, lengths, cells, strict=True)
    ]
    return Batch(pieces, list(chunks_of_runs(records, cells, lengths)))


def _read_or_fail(span: Span, settings: Settings) -> Iterator[Batch]:
    source, left = span.source, pauses()
    while span.start != span.stop:
        try:
            for batch in _read(span, settings):
                span = span._replace(start=span.start + 1)
                yield batch
            return
        except FasticaError as error:
            if not (source.is_remote and waited_out(error, left)):
                message = str(error).removeprefix(f"{_label(source)}: ")
                if source.is_remote:
                    message = without_secrets(message, settings.storage_options)
                yield Batch([Piece(source, span.start, failure=message)], [])
                return


def _read(span: Span, settings: Settings) -> Iterator[Batch]:
    """Yield a batch for each piece, as the reader understands the source."""
    source, index, stop = span
    if source.name is None:
        open_with = partial(open_frame, source.data)
    else:
        open_with = partial(open_input, source.data, storage_options=settings.storage_options)
    reading = open_log(open_with, settings.read, settings.pack)
    notes = [(note.kind, note.message) for note in reading.notes]
    if settings.thermal and "temperature_c" not in reading.columns:
        notes.append(("no_temperature", _NO_TEMPERATURE))
    frames = _recut(_decoded(reading, span, settings))
    while index != stop:
        with error_context(_label(source)):
            frame = next(frames)
            by_cell = [(frame, reading.cell)]
            if settings.pack is not None and len(frame):
                by_cell = settings.pack.split(frame, reading.cell)
            chunks = [chunk for records, cell in by_cell for chunk in chunks_of(records, cell)]
        cells = [cell for chunk in chunks for cell in chunk.cells]
        piece = Piece(source, index, len(frame), cells, notes)
        yield Batch([piece], chunks)
        if piece.is_last:
            return
        index += 1


def _decoded(reading: Reading, span: Span, settings: Settings) -> Iterator[pl.DataFrame]:
    """Decode the span's rows, in the columns that the analysis needs."""
    source, start, stop = span
    available = reading.records.collect_schema().names()
    columns = needed_columns(available)
    if settings.pack is not None:
        columns += settings.pack._needed_columns(available)
    records = reading.records.select(pl.selectors.by_name(columns))
    if start or stop is not None:
        length = None if stop is None else (stop - start) * PIECE_ROWS
        records = records.slice(start * PIECE_ROWS, length)
    if source.name is None and not isinstance(source.data, pl.LazyFrame):
        yield records.collect(engine="in-memory")
        return
    if 0 < source.size <= SMALL_FILE_BYTES and not source.is_remote:
        # The reader has decoded such a file. Most end within a piece, and need no stream.
        yield (first := records.head(PIECE_ROWS).collect(engine="in-memory"))
        if len(first) < PIECE_ROWS:
            return
        records = records.slice(PIECE_ROWS)
    yield from batches_of(records)


def _recut(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Cut frames of any length into pieces, without copying. The last may be empty."""
    held = pl.DataFrame()
    for frame in frames:
        held = held.vstack(frame) if len(held) else frame
        while len(held) >= PIECE_ROWS:
            yield held.head(PIECE_ROWS)
            held = held.slice(PIECE_ROWS)
    yield held


def _label(source: Source) -> str:
    """Return what the reader calls the source in its errors."""
    return "frame" if source.name is None else source.data.path
