"""How far a run has come."""

from collections.abc import Callable
from typing import Any

from fastica._batch import pieces
from fastica._batch.plan import Span
from fastica._batch.sources import Source

# Below this size a file is a piece or two, and not worth a look at its footer.
_LARGE_BYTES = 16 << 20


class Meter:
    """Weighs spans by the bytes they stand for, and reports the share of a round that is done."""

    def __init__(
        self, report: Callable[[float, int], None] | None, storage_options: dict[str, Any] | None
    ) -> None:
        self._report = report
        self._storage_options = storage_options
        self._pieces: dict[Source, int | None] = {}
        self._done = self._total = 0.0
        self._rows = 0

    def pieces_in(self, source: Source) -> int | None:
        """Count the pieces of a large Parquet file; None for any other."""
        if 0 < source.size < _LARGE_BYTES:
            return None
        if source not in self._pieces:
            rows = source.parquet_rows(self._storage_options)
            self._pieces[source] = None if rows is None else rows // pieces.PIECE_ROWS + 1
        return self._pieces[source]

    def weight(self, span: Span) -> float:
        """Estimate the bytes in a span."""
        if (count := self.pieces_in(span.source)) is None:
            return span.source.size or 1
        stop = count if span.stop is None else span.stop
        return (span.source.size or count * _LARGE_BYTES) * (stop - span.start) / count

    def start(self, spans: list[Span]) -> None:
        """Begin a round that reads these spans."""
        if self._report is not None:
            self._done, self._total = 0.0, sum(map(self.weight, spans))
            self._report(0.0, self._rows)

    def passed(self, spans: list[Span], rows: int) -> None:
        """Count spans as done."""
        if self._report is not None:
            self._done += sum(map(self.weight, spans))
            self._rows += rows
            self._report(min(1.0, self._done / max(self._total, 1.0)), self._rows)

    def passed_piece(self, piece: pieces.Piece) -> None:
        """Count a piece as done; a file of unknown length counts at its end."""
        if self._report is not None:
            stop = None if piece.is_last else piece.index + 1
            counts = piece.is_last or self.pieces_in(piece.source) is not None
            self.passed([Span(piece.source, piece.index, stop)] if counts else [], piece.rows)
