"""The rows of a task, each run with its cell and its place in that cell's log."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._batch.blocks import Batch, Block, BlockReader
from fastica._batch.plan import PendingCell, Task
from fastica._batch.sources import Source
from fastica._util.lists import runs_of
from fastica.read import names as n
from fastica.read._catalogue.identity import likely_cell
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.overlap import FIRST_DATE_S
from fastica.read._catalogue.placing import Spread, shifted, with_sort_keys, without_counter_jumps
from fastica.read._catalogue.spans import Order, Span, shuffled_spans, spans_of
from fastica.read.sample import as_floats

CHANGED = "the rows changed while they were being read. Wait until nothing writes to the input"
# Columns whose absence changes how a log is segmented, and how to tell that an extent has them.
_DECISIVE: dict[str, Callable[[Extent], bool]] = {
    n.CYCLE: lambda extent: extent.first.cycle is not None,
    n.TIME: lambda extent: extent.spans[0].order != Order.NO_TIME,
}


class Rows(NamedTuple):
    """Records in runs of one cell each. A run of no cell is to be skipped.

    ``blocks`` are where they come from, ``spans`` describe the runs of a survey, and the cells
    in ``ended`` have no rows after these.
    """

    records: pl.DataFrame
    cells: list[str | None]
    lengths: list[int]
    blocks: list[Block]
    spans: list[Span]
    ended: list[str]


def surveyed_rows(task: Task, reader: BlockReader) -> Iterator[Rows]:
    """Yield the rows as the sources have them, under the likely names of their cells."""
    last_sources: dict[str | None, Source] = {}
    for blocks, records in reader.batches(task.ranges):
        labels = [label for block in blocks for label in block.labels]
        lengths = [length for block in blocks for length in block.lengths]
        cells: list[str | None] = [
            likely_cell(block.source, block.about.layout, label)
            for block in blocks
            if block.about is not None
            for label in block.labels
        ]
        describe = shuffled_spans if blocks[0].is_shuffled else spans_of
        spans = describe(records, labels, lengths, blocks[0].index)
        if n.CAPACITY in records.columns:
            sources = (block.source for block in blocks for _ in block.labels)
            starts, joins = accumulate(lengths, initial=0), []
            for cell, source, span, start in zip(cells, sources, spans, starts, strict=False):
                if last_sources.get(cell, source) is not source:
                    joins.append((start, span.rows, Extent.of(source, span), True))
                last_sources[cell] = source
            records = without_counter_jumps(records, joins)
        yield Rows(records, cells, lengths, blocks, spans, [])


def ordered_rows(task: Task, reader: BlockReader) -> Iterator[Rows]:
    """Yield the rows of a task whose blocks are in the order of every cell's log."""
    cells = task.cells or []
    left = [len(cell.spans) for cell in cells]
    for batch, runs in _placed(task, reader):
        ended = []
        for run in runs:
            if run.cell is not None:
                left[run.cell] -= 1
                if not left[run.cell]:
                    ended.append(cells[run.cell].life.cell)
        names = [None if run.cell is None else cells[run.cell].life.cell for run in runs]
        yield Rows(batch.records, names, [run.rows for run in runs], batch.blocks, [], ended)


def keyed_rows(task: Task, reader: BlockReader, blocks: list[Block]) -> Iterator[pl.DataFrame]:
    """Yield a task's rows with their sort keys, and with ``cell`` as an index of its cells.

    Each block that was read, or failed, is added to ``blocks``.
    """
    for batch, runs in _placed(task, reader):
        blocks += batch.blocks
        if any(run.cell is not None for run in runs):
            extents, spread = [run.extent for run in runs], _spread_over(runs)
            records = with_sort_keys(batch.records, extents, spread, batch.blocks[0].index)
            cells = pl.Series([run.cell for run in runs], dtype=pl.UInt32)
            records = records.with_columns(spread(cells).alias(n.CELL))
            yield records.drop_nulls(n.CELL) if cells.has_nulls() else records


def merged_rows(cells: list[PendingCell], frames: Iterable[pl.DataFrame]) -> Iterator[Rows]:
    """Yield the `keyed_rows` of some cells, which come sorted by cell and by their keys."""
    unfinished: list[str] = []
    for frame in filter(len, frames):
        indices, lengths = runs_of(frame[n.CELL])
        names = [cells[index].life.cell for index in indices]
        *ended, last = dict.fromkeys(unfinished + names)
        unfinished = [last]
        records, counts = frame.drop(n.CELL), lengths.to_list()
        if not any(records[name].has_nulls() for name in _DECISIVE if name in records.columns):
            yield Rows(records, list(names), counts, [], [], ended)
            continue
        # Stacking has given each cell the columns of the others, filled with nulls.
        for index, start, count in zip(
            indices, accumulate(counts, initial=0), counts, strict=False
        ):
            life, own = cells[index].life, records.slice(start, count)
            lacking = [name for name, has in _DECISIVE.items() if not any(map(has, life.extents))]
            yield Rows(own.drop(lacking, strict=False), [life.cell], [count], [], [], [])
        yield Rows(pl.DataFrame(), [], [], [], [], ended)
    yield Rows(pl.DataFrame(), [], [], [], [], unfinished)


def from_snapshots(cells: list[PendingCell], batches: Iterable[Rows]) -> Iterator[Rows]:
    """Skip each cell's rows before the one at which its analysis goes on."""
    starts = {c.life.cell: c.earlier.snapshots[-1].position for c in cells if c.earlier}
    for rows in batches:
        if starts.keys().isdisjoint(rows.cells):
            yield rows
            continue
        names: list[str | None] = []
        lengths: list[int] = []
        time = as_floats(rows.records[n.TIME])
        cycles = as_floats(rows.records[n.CYCLE]) if n.CYCLE in rows.records.columns else None
        offsets = accumulate(rows.lengths, initial=0)
        for cell, length, offset in zip(rows.cells, rows.lengths, offsets, strict=False):
            skipped = 0
            if cell is not None and cell in starts:
                run = slice(offset, offset + length)
                is_start = time[run] == starts[cell][1]
                if cycles is not None and starts[cell][1] < FIRST_DATE_S:
                    is_start &= cycles[run] == starts[cell][0]
                skipped = int(is_start.argmax()) if is_start.any() else length
                if skipped < length:
                    del starts[cell]
            for name, count in ((None, skipped), (cell, length - skipped)):
                names += [name] * bool(count)
                lengths += [count] * bool(count)
        # A cell whose first row is missing does not end, so it gets no results.
        ended = [cell for cell in rows.ended if cell not in starts]
        yield rows._replace(cells=names, lengths=lengths, ended=ended)


class _Run(NamedTuple):
    """A run of a block. ``cell`` is an index of the task's cells, if the run is of one of them."""

    rows: int
    cell: int | None = None
    extent: Extent | None = None


def _placed(task: Task, reader: BlockReader) -> Iterator[tuple[Batch, list[_Run]]]:
    """Yield the task's batches with cycles and time as they are in each cell's log."""
    wanted: dict[tuple[str, int], dict[str | None, _Run]] = {}
    for index, cell in enumerate(task.cells or []):
        for extent, span in cell.spans:
            of_block = wanted.setdefault((extent.source.key, span.block), {})
            of_block[span.label] = _Run(span.rows, index, extent)
    renumbers = any(e.cycle_offset for cell in task.cells or [] for e, _ in cell.spans)
    for batch in reader.batches(task.ranges):
        runs, blocks = [], []
        for block in batch.blocks:
            expected = wanted.get((block.source.key, block.index), {})
            found = dict(zip(block.labels, block.lengths, strict=True))
            if not block.failure and any(found.get(k) != run.rows for k, run in expected.items()):
                block, expected = Block(block.source, block.index, failure=CHANGED), {}
            runs += [expected.get(k) or _Run(rows) for k, rows in found.items()]
            blocks.append(block)
        extents = [run.extent for run in runs]
        starts = accumulate((run.rows for run in runs), initial=0)
        joins = (
            (start, run.rows, run.extent, run.extent.spans[0].block == batch.blocks[0].index)
            for start, run in zip(starts, runs, strict=False)
            if run.extent is not None and (run.extent.group or run.extent.covered)
        )
        records = without_counter_jumps(batch.records, joins)
        records = shifted(records, extents, _spread_over(runs), renumbers=renumbers)
        yield Batch(blocks, records), runs


def _spread_over(runs: list[_Run]) -> Spread:
    def spread(of_each: pl.Series) -> pl.Expr:
        lengths = [run.rows for run in runs]
        return pl.lit(of_each.gather(np.repeat(np.arange(len(runs), dtype=np.uint32), lengths)))

    return spread
