"""Running one task: rows go in, and numbered parts come out with the facts that were learnt."""

import secrets
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

import polars as pl

from fastica._batch import blocks, rows
from fastica._batch.assemble import Placement, assemble, from_memory
from fastica._batch.blocks import Block, BlockReader
from fastica._batch.chunks import Chunk, chunks_of
from fastica._batch.engine import Engine
from fastica._batch.manifest import CellResults, Manifest, Part, SegmentRange, Snapshot
from fastica._batch.merge import Location, in_time_order
from fastica._batch.plan import Task, key_of, keyed_snapshots
from fastica._batch.prefetch import prefetch
from fastica._batch.rows import Rows
from fastica._batch.settings import Settings
from fastica._batch.tables import RawResults, Tables, build_tables, numbered
from fastica.read._catalogue.order import Extent, follows, may_overlap
from fastica.read._catalogue.spans import Order, Span

# The rows that may wait in the engine for their cycle to end. An open cell counts as a few more.
MAX_WAITING_ROWS = 1 << 23
_ROWS_PER_CELL = 200
# Each block costs about as much time as this many rows.
_ROWS_PER_BLOCK = 256
# A checkpoint comes with this many bytes of results, or after this long.
PART_BYTES = 24 << 20
PART_SECONDS = 10.0
# Results up to this size are rewritten by an append. Beyond it, appends add parts of their own.
MAX_REWRITTEN_BYTES = 1 << 20
# Building tables has a fixed cost, so results are collected up to this size first.
_MIN_BUILD_BYTES = 4 << 20
# A cell in a single file is seldom added to, so it keeps only its last snapshots.
_SNAPSHOTS_OF_ONE_FILE = 2


class Checkpoint(NamedTuple):
    """New facts, which may be trusted once these parts are stored."""

    parts: dict[str, Tables]
    facts: Manifest


@dataclass(slots=True)
class _Cell:
    """A cell in progress. It gets results only if it ``is_whole`` when it ends."""

    extents: list[Extent] = field(default_factory=list)
    ranges: list[SegmentRange] = field(default_factory=list)
    members: list[str] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    is_whole: bool = True


def task_rows(
    task: Task,
    reader: BlockReader,
    spill: Location | None = None,
    on_block: Callable[[Block], None] = lambda block: None,
) -> Iterator[Rows]:
    """Return the rows of a task, each cell's in order.

    A merge reads all its blocks before this returns, and reports each to ``on_block``.
    """
    if task.cells is None:
        return rows.surveyed_rows(task, reader)
    if not task.merge:
        return rows.ordered_rows(task, reader)
    read: list[Block] = []

    def reported() -> Iterator[pl.DataFrame]:
        count = 0
        for frame in rows.keyed_rows(task, reader, read):
            for block in read[count:]:
                on_block(block)
            count = len(read)
            yield frame

    merged = in_time_order(reported(), [cell.rows for cell in task.cells], spill=spill)
    failed = [block for block in read if block.failure]
    failures = Rows(pl.DataFrame(), [], [], failed, [], [])
    return chain([failures], rows.merged_rows(task.cells, merged))


def run_task(
    task: Task,
    settings: Settings,
    batches: Iterable[Rows],
    *,
    checkpoints: bool,
    on_block: Callable[[Block], None] = lambda block: None,
) -> Iterator[Checkpoint]:
    """Analyse a task's rows. Without ``checkpoints``, all results come at its end."""
    feeds = _feeds(rows.from_snapshots(task.cells or [], batches), settings)
    # A file is always read ahead, to hide the wait for it.
    is_serial = settings.threads == 1 and all(one.source.name is None for one in task.ranges)
    with (
        closing(feeds if is_serial else prefetch(feeds)) as ready,
        ThreadPoolExecutor(1, "fastica-tables") as builder,
    ):
        run = _Run(task, settings, None if is_serial else builder, checkpoints)
        for described, chunks in ready:
            run.push(described, chunks)
            for block in (block for batch in described for block in batch.blocks):
                on_block(block)
            if checkpoints and run.is_due():
                yield run.checkpoint(final=False)
        yield run.checkpoint(final=True)


def _feeds(
    batches: Iterable[Rows], settings: Settings
) -> Generator[tuple[list[Rows], list[Chunk]], None, None]:
    """Prepare rows for the engine, small batches several at a time so that all threads work."""
    described: list[Rows] = []
    chunks: list[Chunk] = []
    size = 0
    for batch in batches:
        described.append(batch)
        size += _ROWS_PER_BLOCK * len(batch.blocks)
        if any(batch.cells):
            pack = settings.pack
            for records, member in pack._members(batch.records) if pack else [(batch.records, "")]:
                chunks += chunks_of(records, batch.cells, batch.lengths, member)
                size += len(records)
        if size >= blocks.BLOCK_ROWS // 2:
            yield described, chunks
            described, chunks, size = [], [], 0
    if described:
        yield described, chunks


class _Run:
    """A task in progress. It ends each cell once, and skips any rows that come after that."""

    def __init__(
        self, task: Task, settings: Settings, builder: Executor | None, checkpoints: bool
    ) -> None:
        self._pending = {cell.life.cell: cell for cell in task.cells or []}
        self._is_survey = task.cells is None
        # Builds the tables of some batches while the engine analyses the next.
        self._builder = builder
        self._engine = Engine(settings, snapshots=checkpoints)
        self._thermal = settings.thermal
        self._next_segment = task.first_segment
        # Cells in order of first appearance, until their results are in a checkpoint.
        self._cells: dict[str, _Cell] = {}
        # Cells that may get more rows, the longest unseen first.
        self._open: dict[str, None] = {}
        self._closed = set(task.known)
        self._cells_return = False
        self._all_bytes = 0
        self._start_part()

    def _start_part(self) -> None:
        self._results: list[Future[Tables] | Tables] = []
        self._unbuilt: list[RawResults] = []
        self._unbuilt_bytes = 0
        self._bytes = 0
        self._facts = Manifest()
        self._started = time.monotonic()

    def is_due(self) -> bool:
        return self._bytes >= PART_BYTES or time.monotonic() - self._started >= PART_SECONDS

    def push(self, batches: list[Rows], chunks: list[Chunk]) -> None:
        for batch in batches:
            self._take_in(batch)
        ended = [cell for batch in batches for cell in batch.ended if cell in self._open]
        for cell in ended:
            self._cells[cell].is_whole = True
        # A survey gives up a cell whose rows are not in order. The catalogue will order them.
        dropped = [c for c in self._open if not self._cells[c].is_whole] if self._is_survey else []
        self._feed(chunks, self._open.keys() - dropped, ended + dropped)
        while len(self._open) > 1 and self._waiting_rows() > MAX_WAITING_ROWS:
            self._feed([], set(), list(islice(self._open, len(self._open) // 2)))

    def checkpoint(self, *, final: bool) -> Checkpoint:
        if final:
            self._feed([], set(), list(self._open))
        elif self._is_survey and not self._cells_return:
            self._feed([], set(), list(self._open)[:-1])  # so far each cell came in one stretch
        self._build()
        parts = self._numbered_part() if self._results else {}
        ended = {
            name: self._cells.pop(name) for name in list(self._cells) if name not in self._open
        }
        for name, cell in ended.items():
            if cell.is_whole:
                self._record(name, cell)
        if parts and self._all_bytes > MAX_REWRITTEN_BYTES:
            parts = self._without_open_results(parts, ended)
        checkpoint = Checkpoint(parts, self._facts)
        self._start_part()
        return checkpoint

    def _take_in(self, batch: Rows) -> None:
        """Note what the blocks hold, and open their cells."""
        for name in batch.cells:
            if name is not None and name not in self._closed:
                self._see(name)
        runs = zip(batch.cells, batch.spans, strict=False)
        for block in batch.blocks:
            if block.failure is not None:
                self._facts.failures[block.source.key] = block.failure
                self._give_up(block)
            elif self._is_survey:
                self._survey(block, list(islice(runs, len(block.labels))))

    def _see(self, name: str) -> None:
        if name in self._open:
            self._cells_return |= name != next(reversed(self._open))
            del self._open[name]
        else:
            self._cells[name] = cell = _Cell(is_whole=self._is_survey)
            if pending := self._pending.get(name):
                cell.extents = pending.life.extents
                if pending.earlier is not None:
                    cell.ranges = list(pending.earlier.ranges)
                    self._engine.resume(name, pending.earlier.snapshots)
        self._open[name] = None

    def _give_up(self, failed: Block) -> None:
        """Make sure that no cell with rows in a source that failed gets results."""
        for name, cell in list(self._pending.items()):
            if any(extent.source.key == failed.source.key for extent, _ in cell.spans):
                del self._pending[name]

    def _survey(self, block: Block, runs: list[tuple[str | None, Span]]) -> None:
        """Add a block to its source's summary, and its spans to the logs that they continue."""
        source = block.source
        if (summary := self._facts.summaries.get(source.key)) is None:
            assert block.about is not None
            summary = self._facts.summaries[source.key] = block.about.without_blocks()
        summary.blocks[block.index] = [span for _, span in runs]
        if block.is_last:
            summary.rows = block.index * blocks.BLOCK_ROWS + block.rows
            summary.last_block = block.index
        for name, span in runs:
            if name is None or name not in self._open:
                continue
            cell = self._cells[name]
            last = cell.extents[-1] if cell.extents else None
            if last is not None and last.source is source and last.label == span.label:
                cell.is_whole &= not may_overlap(last.spans[-1], span)
                last.spans.append(span)
                last.last = span.last
            else:
                cell.is_whole &= last is None or follows(last, span)
                cell.extents.append(Extent.of(source, span))
            cell.is_whole &= span.order != Order.SCATTERED

    def _waiting_rows(self) -> int:
        return self._engine.waiting_rows() + _ROWS_PER_CELL * len(self._open)

    def _feed(self, chunks: list[Chunk], wanted: set[str], ended: list[str]) -> None:
        if not (chunks or ended):
            return
        results, members, snapshots = self._engine.push(chunks, wanted, ended)
        self._closed.update(ended)
        for name in ended:
            del self._open[name]
            self._cells[name].members = members[name]
            self._cells[name].snapshots = snapshots.get(name, [])
        if size := results.batch.bytes():
            self._unbuilt.append(results)
            self._bytes += size
            self._all_bytes += size
            self._unbuilt_bytes += size
        if self._unbuilt_bytes >= _MIN_BUILD_BYTES:
            self._build()

    def _build(self) -> None:
        if self._unbuilt:
            arguments = self._unbuilt, self._thermal
            if self._builder is None:
                self._results.append(build_tables(*arguments))
            else:
                self._results.append(self._builder.submit(build_tables, *arguments))
            self._unbuilt, self._unbuilt_bytes = [], 0

    def _numbered_part(self) -> dict[str, Tables]:
        """Join the results so far into a part, and give each cell its range in it."""
        owners = {
            name + member: (cell, member)
            for name, cell in self._cells.items()
            for member in cell.members or self._engine.members(name)
        }
        built = (one.result() if isinstance(one, Future) else one for one in self._results)
        tables, extents = numbered(built, owners, self._next_segment)
        self._next_segment += len(tables.segments)
        part, size = secrets.token_hex(8), 0
        for name, extent in extents.items():
            cell, member = owners[name]
            cell.ranges.append(SegmentRange(part, name, member, *extent))
            size += cell.ranges[-1].size
        self._facts.parts[part] = Part(size)
        return {part: tables}

    def _record(self, name: str, cell: _Cell) -> None:
        if self._is_survey:
            key = key_of(cell.extents)
        elif name in self._pending:
            key = self._pending[name].key
        else:
            return
        if len(cell.members) > 1:
            members = dict.fromkeys([*cell.members, *(one.member for one in cell.ranges)])
            ranks = {member: rank for rank, member in enumerate(members)}
            cell.ranges.sort(key=lambda one: ranks[one.member])
        is_growing = len(cell.extents) > 1
        snapshots = cell.snapshots if is_growing else cell.snapshots[-_SNAPSHOTS_OF_ONE_FILE:]
        snapshots = snapshots and keyed_snapshots(snapshots, cell.extents)
        self._facts.results[key] = CellResults(name, cell.ranges, snapshots, is_growing)

    def _without_open_results(
        self, parts: dict[str, Tables], ended: dict[str, _Cell]
    ) -> dict[str, Tables]:
        """Move the results that an append will replace to a part of their own.

        Publishing would do that too, but only by writing all the others a second time.
        """
        (part,) = parts
        other = secrets.token_hex(8)
        moved: list[SegmentRange] = []
        for results in self._facts.results.values():
            settled, still_open = results.split_open()
            moved += (here := [one for one in still_open if one.part == part])
            elsewhere = [one for one in still_open if one.part != part]
            ranges = settled + elsewhere + [one._replace(part=other) for one in here]
            results.ranges[:] = results.by_member(ranges)
        if not moved:
            return parts
        cells = [*ended.values(), *self._cells.values()]
        staying = [one for cell in cells for one in cell.ranges if one.part == part]
        divided = {part: staying, other: moved}
        self._facts.parts = {name: Part(sum(r.size for r in rs)) for name, rs in divided.items()}
        return {
            name: assemble(
                [Placement(one, one.cell, one.first) for one in ranges], from_memory(parts)
            )
            for name, ranges in divided.items()
            if ranges
        }
