"""The records of each cell as one log, in the order that the catalogue decided."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate, groupby
from typing import cast

import numpy as np
import polars as pl

from fastica._batch import blocks, merge
from fastica._batch.cache import Cache, Columns, SpanId, id_of, joined
from fastica._batch.plan import Pending, Spans, spans_to_read
from fastica._batch.prefetch import in_parallel, prefetch
from fastica._batch.progress import Progress
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read._catalogue import Life
from fastica.read._catalogue.overlap import FIRST_DATE_S
from fastica.read._catalogue.placing import shifted, without_counter_jumps
from fastica.read.sample import as_floats

CHANGED = "the rows changed while they were being read. Wait until nothing writes to the input"
UNSTABLE = (
    "the input gives different rows each time it is read. Wait until nothing writes to it, or "
    "collect a LazyFrame first"
)
# Each thread holds a partition in memory.
_MAX_SORTING_THREADS = 4


class _UnreadableError(Exception):
    """A span's source is among the failures."""


def blocks_of(spans: Spans) -> list[Source]:
    """Return the ranges of blocks that hold some spans. Each source is then opened about once."""
    indices: dict[str, tuple[Source, set[int]]] = {}
    for extent, span in spans:
        source = cast("Source", extent.source)
        indices.setdefault(source.key, (source, set()))[1].add(span.block)
    ranges: list[Source] = []
    for source, needed in indices.values():
        for index in sorted(needed):
            start = ranges.pop().start if index - 1 in needed else index
            ranges.append(source.blocks(start, index + 1))
    return ranges


def decode_into(
    cache: Cache, spans: Spans, settings: Settings, progress: Progress
) -> Iterator[dict[str, str]]:
    """Decode spans into the cache. After each batch, yield why any of its sources failed."""
    wanted: dict[tuple[str, int], dict[SpanId, int]] = {}
    for extent, span in spans:
        wanted.setdefault((extent.source.key, span.block), {})[id_of(extent, span)] = span.rows
    for batch in blocks.read_blocks(blocks_of(spans), settings, progress.add_parsed):
        found = {id_of(run, run.spans[0]): run.rows for run in batch.runs}
        expected: dict[SpanId, int] = {}
        for key, summary in batch.facts.summaries.items():
            (index,) = summary.blocks
            if wanted[key, index].items() <= found.items():
                expected |= wanted[key, index]
            else:
                batch.facts.failures[key] = CHANGED
        cache.add_batch(batch, [span in expected for span in found])
        progress.add_batch(batch)
        yield batch.facts.failures


class Logs:
    """Reads the logs of some cells from the cache, and decodes what is not there yet.

    A log ends early if one of its sources cannot be read. ``failures`` then has the reason.
    """

    def __init__(
        self, cells: Pending, cache: Cache, settings: Settings, progress: Progress
    ) -> None:
        self.failures: dict[str, str] = {}
        self._cells, self._cache, self._progress = cells, cache, progress
        threads = min(settings.threads or pl.thread_pool_size(), _MAX_SORTING_THREADS)
        self._threads = threads if any(life.needs_merge for life in cells) else 1
        self._spans = {life: spans_to_read(life, earlier) for life, earlier in cells.items()}
        spans = [pair for of_cell in self._spans.values() for pair in of_cell]
        cache.keep_only({id_of(*pair) for pair in spans})
        missing = [pair for pair in spans if id_of(*pair) not in cache]
        progress.start(blocks_of(missing), sum(span.rows for _, span in spans))
        self._decoded = decode_into(cache, missing, settings, progress)

    def __iter__(self) -> Iterator[tuple[Life, Iterator[pl.DataFrame]]]:
        """Yield each cell with its records, from the row at which its analysis goes on."""
        pieces = prefetch(in_parallel(self._pieces(), self._threads))
        for life, of_cell in groupby(pieces, key=lambda piece: piece[0]):
            yield life, self._from_snapshot(life, (records for _, records in of_cell))
            self._progress.add(analysed=sum(span.rows for _, span in self._spans[life]))

    def is_whole(self, life: Life) -> bool:
        """Whether none of the sources of a cell has failed."""
        keys = (extent.source.key for extent in life.extents)
        return not self.failures or self.failures.keys().isdisjoint(keys)

    def _pieces(self) -> Iterator[Callable[[], tuple[Life, pl.DataFrame]]]:
        """Yield for each piece of each log a call that returns it. Those calls do the sorting."""

        def piece(life: Life, records: pl.DataFrame, is_merged: bool) -> tuple[Life, pl.DataFrame]:
            return life, merge.in_time_order(records) if is_merged else records

        for life, spans in self._spans.items():
            renumbers = any(extent.cycle_offset for extent in life.extents)
            try:
                for merged, alike in groupby(spans, lambda s: s[0].is_merged and [s[0].group]):
                    group = list(alike)
                    rows = sum(span.rows for _, span in group)
                    if not merged:
                        frames = self._loaded(group, blocks.BLOCK_ROWS, renumbers, mix=False)
                    elif rows <= 2 * merge.PARTITION_ROWS:
                        frames = self._loaded(group, rows, renumbers, mix=True)
                    else:
                        frames = self._loaded(group, merge.PARTITION_ROWS, renumbers, mix=True)
                        frames = merge.in_ranges_of_time(frames, rows, self._cache)
                    yield from (partial(piece, life, frame, bool(merged)) for frame in frames)
            except _UnreadableError:
                continue

    def _loaded(
        self, spans: Spans, limit: int, renumbers: bool, *, mix: bool
    ) -> Iterator[pl.DataFrame]:
        """Join spans up to ``limit`` rows. With ``mix``, also those whose columns differ."""
        start, rows, held = 0, 0, list[Columns]()
        for index, (extent, span) in enumerate(spans):
            columns = self._take(id_of(extent, span))
            if held and (rows + span.rows > limit or not (mix or columns.keys() == held[0].keys())):
                yield _placed(joined(held), spans[start:index], renumbers)
                start, rows, held = index, 0, []
            held.append(columns)
            rows += span.rows
        records, held = joined(held), []
        yield _placed(records, spans[start:], renumbers)

    def _take(self, span: SpanId) -> Columns:
        while span not in self._cache:
            if span[0] not in self.failures:
                self.failures |= next(self._decoded, {span[0]: CHANGED})
            else:
                raise _UnreadableError
        return self._cache.take(span)

    def _from_snapshot(self, life: Life, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        frames = iter(frames)
        if (earlier := self._cells[life]) is not None:
            cycle, time = earlier.snapshots[-1].position
            for records in frames:
                is_start = as_floats(records[n.TIME]) == time
                if n.CYCLE in records.columns and time < FIRST_DATE_S:
                    is_start &= as_floats(records[n.CYCLE]) == cycle
                if is_start.any():
                    yield records.slice(int(is_start.argmax()))
                    break
            else:
                if self.is_whole(life):
                    raise InputError(UNSTABLE)
        yield from frames


def _placed(records: pl.DataFrame, spans: Spans, renumbers: bool) -> pl.DataFrame:
    """Give the records of some spans the cycles, the time and the counters of their cell's log."""
    extents, lengths = [extent for extent, _ in spans], [span.rows for _, span in spans]
    joins = (
        (start, span.rows, extent, span is extent.spans[0])
        for start, (extent, span) in zip(accumulate(lengths, initial=0), spans, strict=False)
        if extent.group or extent.covered
    )
    records = without_counter_jumps(records, joins)
    if not (renumbers or any(extent.time_offset for extent in extents)):
        return records
    owners = np.repeat(np.arange(len(spans), dtype=np.uint32), lengths)
    return shifted(records, extents, lambda each: pl.lit(each.gather(owners)), renumbers=renumbers)
