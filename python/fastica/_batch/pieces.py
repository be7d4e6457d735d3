"""Reading spans of sources as pieces that are ready for the engine."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from fastica._batch.plan import Span
from fastica._batch.remote import pauses, waited_out, without_secrets
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._engine import Chunk, chunks_of, needed_columns
from fastica.errors import FasticaError
from fastica.read import Reading, open_frame, open_input
from fastica.read.opening import blame

# Part of the result folder's format: the ledger counts in these.
PIECE_ROWS = 1 << 21


@dataclass(slots=True)
class Piece:
    """Up to `PIECE_ROWS` rows of a source; one with fewer is its last.

    A piece with a ``failure`` stands for the rest of a source that cannot be read.
    """

    source: Source
    index: int
    rows: int = 0
    chunks: list[Chunk] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    failure: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether its source has no more rows."""
        return self.rows < PIECE_ROWS

    @property
    def source_rows(self) -> int:
        """The rows of its source up to its end."""
        return self.index * PIECE_ROWS + self.rows


def read_batches(spans: list[Span], settings: Settings) -> Iterator[list[Piece]]:
    """Yield the pieces in order, small ones several at a time so that every thread has work."""
    batch: list[Piece] = []
    rows = 0
    for span in spans:
        for piece in _pieces_or_failure(span, settings):
            batch.append(piece)
            rows += sum(chunk.rows for chunk in piece.chunks)
            if rows >= PIECE_ROWS // 2:
                yield batch
                batch, rows = [], 0
    if batch:
        yield batch


def _pieces_or_failure(span: Span, settings: Settings) -> Iterator[Piece]:
    source, left = span.source, pauses()
    while span.start != span.stop:
        try:
            for piece in _pieces(span, settings):
                span = span._replace(start=piece.index + 1)
                yield piece
            return
        except FasticaError as error:
            if not (source.is_remote and waited_out(error, left)):
                message = str(error).removeprefix(f"{_label(source)}: ")
                options = settings.storage_options if source.is_remote else None
                yield Piece(source, span.start, failure=without_secrets(message, options))
                return


def _pieces(span: Span, settings: Settings) -> Iterator[Piece]:
    source, start, stop = span
    if source.name is None:
        reading = open_frame(source.data, settings.read)
    else:
        reading = open_input(source.data, settings.read, storage_options=settings.storage_options)
    notes = [(note.kind, note.message) for note in reading.notes]
    frames = _frames(reading, start, stop, settings)
    index = start
    while index != stop:
        with blame(_label(source)):
            frame = next(frames)
            cells = [(frame, reading.cell)]
            if settings.pack is not None and len(frame):
                cells = settings.pack.split(frame, reading.cell)
            chunks = [chunk for records, cell in cells for chunk in chunks_of(records, cell)]
        piece = Piece(source, index, len(frame), chunks, notes)
        yield piece
        if piece.is_last:
            return
        index += 1


def _frames(
    reading: Reading, start: int, stop: int | None, settings: Settings
) -> Iterator[pl.DataFrame]:
    """Decode the columns that the analysis needs, a piece at a time."""
    available = reading.records.collect_schema().names()
    columns = needed_columns(available, settings.thermal)
    if settings.pack is not None:
        columns += settings.pack.needed_columns(available)
    records = reading.records.select(pl.selectors.by_name(columns))
    if start or stop is not None:
        length = None if stop is None else (stop - start) * PIECE_ROWS
        records = records.slice(start * PIECE_ROWS, length)
    return _recut(records.collect_batches(lazy=True))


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
