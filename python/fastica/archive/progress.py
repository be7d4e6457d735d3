"""How far a run has come."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fastica._batch import blocks
from fastica._batch.blocks import Block, BlockRange
from fastica._batch.plan import PendingCell
from fastica._batch.sources import Source

# Below this size a file is a block or two, and not worth a look at its footer.
_LARGE_BYTES = 16 << 20
# Parsing is most of the work on a text file.
_PARSING_SHARE = 0.9


class Progress:
    """Weighs blocks by their bytes, and reports the share of a stage that is done."""

    def __init__(
        self, report: Callable[[float, int], None] | None, storage_options: dict[str, Any] | None
    ) -> None:
        self._report = report
        self._storage_options = storage_options
        self._blocks: dict[Source, int | None] = {}
        self._done = self._total = 0.0
        self._rows = 0
        self._merge_weights: dict[str, float] = {}
        self._parsed: dict[Source, float] = {}

    def blocks_in(self, source: Source) -> int | None:
        """Count the blocks of a large Parquet file; None for any other."""
        if 0 < source.size < _LARGE_BYTES:
            return None
        if source not in self._blocks:
            rows = source.parquet_rows(self._storage_options)
            self._blocks[source] = None if rows is None else rows // blocks.BLOCK_ROWS + 1
        return self._blocks[source]

    def weight(self, one: BlockRange) -> float:
        """Estimate the bytes in some blocks."""
        if (count := self.blocks_in(one.source)) is None:
            return one.source.size or 1
        stop = count if one.stop is None else one.stop
        return (one.source.size or count * _LARGE_BYTES) * (stop - one.start) / count

    def start(self, ranges: list[BlockRange], merged: Sequence[PendingCell] = ()) -> None:
        """Begin a stage that reads these blocks. Analysing ``merged`` cells is its second half."""
        if self._report is not None:
            reading, rows = sum(map(self.weight, ranges)), sum(cell.rows for cell in merged)
            self._merge_weights = {cell.key: reading * cell.rows / rows for cell in merged}
            self._done, self._total = 0.0, reading + sum(self._merge_weights.values())
            self._parsed.clear()
            self._report(0.0, self._rows)

    def add(self, ranges: list[BlockRange], rows: int) -> None:
        """Count blocks as done, and the rows that were read for them."""
        if self._report is not None:
            self._done += sum(map(self.weight, ranges))
            self._rows += rows
            for one in ranges:
                self._parsed.pop(one.source, None)
            done = self._done + sum(self._parsed.copy().values())
            self._report(min(1.0, done / max(self._total, 1.0)), self._rows)

    def add_parsed(self, source: Source, share: float) -> None:
        """Count a share of large text as parsed. The thread that reads ahead may call this."""
        weight = _PARSING_SHARE * share * source.size
        self._parsed[source] = max(weight, self._parsed.get(source, 0.0))
        self.add([], 0)

    def add_merged(self, keys: Iterable[str]) -> None:
        """Count the merged cells with these keys as done."""
        for key in keys:
            self._merge_weights.pop(key, None)
        self._done = self._total - sum(self._merge_weights.values())
        self.add([], 0)

    def add_block(self, block: Block) -> None:
        """Count a block as done. A file of unknown length counts at its end."""
        if self._report is not None:
            stop = None if block.is_last else block.index + 1
            counts = block.is_last or self.blocks_in(block.source) is not None
            done = [BlockRange(block.source, block.index, stop)] if counts else []
            self.add(done, 0 if block.was_kept else block.rows)
