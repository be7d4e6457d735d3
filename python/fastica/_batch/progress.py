"""How far a run has come."""

from collections.abc import Callable, Iterable
from typing import Any

from fastica._batch import blocks
from fastica._batch.batch import Batch
from fastica._batch.sources import Source

# Below this size a file is a block or two, and not worth a look at its footer.
_LARGE_BYTES = 16 << 20
# Parsing is most of the work on a text file.
_PARSING_SHARE = 0.9


class Progress:
    """Reports the share of a stage that is done. Any thread may call it.

    A stage reads blocks, which count by their bytes, or analyses rows, or both in equal shares.
    """

    def __init__(
        self,
        report: Callable[[float, int], None] | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self._report = report
        self._storage_options = storage_options
        self._blocks: dict[str, int | None] = {}
        self._rows_read = 0
        self._reset([], 0)

    def blocks_in(self, source: Source) -> int | None:
        """Count the blocks of a large Parquet file; None for any other."""
        if 0 < source.size < _LARGE_BYTES:
            return None
        if source.key not in self._blocks:
            rows = source.parquet_rows(self._storage_options)
            self._blocks[source.key] = None if rows is None else rows // blocks.BLOCK_ROWS + 1
        return self._blocks[source.key]

    def weight(self, source: Source) -> float:
        """Estimate the bytes in some blocks."""
        if (count := self.blocks_in(source)) is None:
            return source.size or 1
        stop = count if source.stop is None else source.stop
        return (source.size or count * _LARGE_BYTES) * (stop - source.start) / count

    def start(self, sources: list[Source], rows: int = 0) -> None:
        """Begin a stage that reads ``sources``, and analyses ``rows`` in order."""
        if self._report is not None:
            self._reset(sources, rows)
            self._report(0.0, self._rows_read)

    def add(self, sources: Iterable[Source] = (), rows_read: int = 0, analysed: int = 0) -> None:
        """Count blocks as read, with their rows, and rows as analysed."""
        if self._report is None:
            return
        for source in sources:
            self._read += self.weight(source)
            self._parsed.pop(source.key, None)
        self._rows_read += rows_read
        self._analysed += analysed
        read = self._read + sum(self._parsed.copy().values())
        halves = (read, self._to_read), (self._analysed, self._to_analyse)
        shares = [min(1.0, done / total) for done, total in halves if total] or [1.0]
        self._report(sum(shares) / len(shares), self._rows_read)

    def add_batch(self, batch: Batch) -> None:
        """Count the blocks of a batch as read. A file of unknown length counts at its end."""
        if self._report is None:
            return
        done = [self._sources[key] for key in batch.facts.failures if key in self._sources]
        for key, summary in batch.facts.summaries.items():
            (index,), source = summary.blocks, self._sources.get(key)
            if source is not None and summary.last_block is not None:
                done.append(source.blocks(index, None))
            elif source is not None and self.blocks_in(source) is not None:
                done.append(source.blocks(index, index + 1))
        self.add(done, len(batch.records))

    def add_parsed(self, source: Source, share: float) -> None:
        """Count a share of large text as parsed."""
        weight = _PARSING_SHARE * share * source.size
        self._parsed[source.key] = max(weight, self._parsed.get(source.key, 0.0))
        self.add()

    def _reset(self, sources: list[Source], rows: int) -> None:
        self._sources = {source.key: source for source in sources}
        self._to_read, self._read = sum(map(self.weight, sources)), 0.0
        self._to_analyse, self._analysed = rows, 0
        self._parsed: dict[str, float] = {}
