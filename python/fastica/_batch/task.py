"""One run of the Rust engine: the rows of some cells go in, and numbered parts come out."""

import secrets
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from fastica import _core
from fastica._batch import blocks
from fastica._batch.chunks import chunks_of
from fastica._batch.manifest import CellResults, Manifest, Part, SegmentRange, Snapshot
from fastica._batch.plan import key_of, keyed_snapshots
from fastica._batch.settings import Settings
from fastica._batch.tables import assemble, from_memory
from fastica.read._catalogue import Life

if TYPE_CHECKING:
    from fastica._core import _Chunk

# A checkpoint comes with this many bytes of results, or after this long.
PART_BYTES = 24 << 20
PART_SECONDS = 10.0
# Results up to this size are rewritten by an append. Beyond it, appends add parts of their own.
MAX_REWRITTEN_BYTES = 1 << 20
# A cell in a single file is seldom added to, so it keeps only its last snapshots.
_SNAPSHOTS_OF_ONE_FILE = 2
# Each run of a cell's rows costs about as much time as analysing this many.
_ROWS_PER_RUN = 256


class Task:
    """An analysis in progress. It takes rows in batches of any size, with the same results.

    ``commit`` stores the new facts of each checkpoint, while the analysis goes on. If that
    ``is_durable``, a later run may resume from them, so they include snapshots. ``first_segment``
    is a guess at the id of the first segment: if it is right, no part needs renumbering.

    The log of a pack has several *members*, each of which is a cell of its own to the engine.
    """

    def __init__(
        self,
        settings: Settings,
        commit: Callable[[Manifest], Manifest],
        *,
        is_durable: bool,
        first_segment: int = 0,
    ) -> None:
        self.facts = Manifest()
        self.is_durable = is_durable
        self._settings, self._commit, self._next_segment = settings, commit, first_segment
        recipe = settings.method._recipe(settings.correct_current, settings.peaks)
        self._stream = _core.Stream(recipe, settings.thermal, settings.threads, is_durable)
        self._committed = Manifest()
        self._writer: ThreadPoolExecutor | None = None
        self._writing: Future[Manifest] | None = None
        # For each cell until it is in a checkpoint: the engine's number of each member, and the
        # results so far.
        self._numbers: dict[str, dict[str, int]] = {}
        self._results: dict[str, CellResults] = {}
        self._issued = self._all_bytes = 0
        self._start_push()
        self._start_part()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._writer is not None:
            self._writer.shutdown()

    @property
    def is_full(self) -> bool:
        """Whether enough rows have been added to keep all threads busy."""
        return self._rows >= blocks.BLOCK_ROWS // 2

    @property
    def is_due(self) -> bool:
        """Whether it is time for a checkpoint."""
        return self._bytes >= PART_BYTES or time.monotonic() - self._started >= PART_SECONDS

    def waiting_rows(self) -> int:
        """Count the rows that the engine holds until their cycle is complete."""
        return self._stream.waiting_rows()

    def start(self, cell: str, earlier: CellResults | None = None) -> None:
        """Open a cell. With ``earlier`` results, its rows must begin at their last snapshot."""
        ranges, snapshots = (list(earlier.ranges), earlier.snapshots) if earlier else ([], [])
        self._numbers[cell], self._results[cell] = {}, CellResults(cell, ranges, snapshots)

    def add(self, records: pl.DataFrame, cells: Sequence[str | None], lengths: list[int]) -> None:
        """Queue records, in runs of one open cell each. A run of no cell is skipped."""
        self._rows += _ROWS_PER_RUN * len(cells)
        if any(cell is not None for cell in cells):
            pack = self._settings.pack
            for rows, member in pack._members(records) if pack else [(records, "")]:
                numbers = [None if cell is None else self._number(cell, member) for cell in cells]
                self._chunks += chunks_of(rows, numbers, lengths)
                self._rows += len(rows)

    def end(self, life: Life) -> None:
        """Close a cell whose rows have all been added. Its results come with a checkpoint."""
        self._ending += self._numbers[life.cell].values()
        self._ended.append(life)

    def drop(self, cell: str) -> None:
        """Close a cell without results."""
        numbers = self._numbers.pop(cell).values()
        self._ending += numbers
        self._dropped.update(numbers)
        del self._results[cell]

    def push(self) -> None:
        """Analyse the queued rows. The last cycle of each open cell waits for more."""
        chunks = self._chunks
        if self._dropped:
            chunks = [
                (measured, cycles, [(None if k in self._dropped else k, rows) for k, rows in runs])
                for measured, cycles, runs in chunks
            ]
        if chunks or self._ending:
            batch = self._stream.push(chunks, self._ending)
            self._snapshots.update(batch.snapshots())
            if size := batch.bytes():
                self._batches.append(batch)
                self._bytes += size
                self._all_bytes += size
        self._start_push()

    def checkpoint(self) -> None:
        """Start to commit the results so far."""
        facts = self._new_facts()
        self._wait()
        self._writer = self._writer or ThreadPoolExecutor(1, "fastica-write")
        self._writing = self._writer.submit(self._commit, facts)

    def finish(self) -> Manifest:
        """Commit the rest, and return all the facts of this task."""
        facts = self._commit(self._new_facts())
        self._wait()
        self._committed.merge(facts)
        return self._committed

    def _wait(self) -> None:
        if self._writing is not None:
            self._committed.merge(self._writing.result())
            self._writing = None

    def _start_push(self) -> None:
        self._chunks: list[_Chunk] = []
        self._ending: list[int] = []
        self._dropped: set[int] = set()
        self._rows = 0

    def _start_part(self) -> None:
        self._batches: list[_core.BatchResults] = []
        self._snapshots: dict[int, list[tuple[Any, ...]]] = {}
        self._ended: list[Life] = []
        self._bytes = 0
        self._started = time.monotonic()

    def _number(self, cell: str, member: str) -> int:
        """Return the number by which the engine knows a member of a cell."""
        numbers = self._numbers[cell]
        if member not in numbers:
            numbers[member] = self._issued
            self._issued += 1
            snapshots = self._results[cell].snapshots
            if states := [b64decode(s.states[member]) for s in snapshots if member in s.states]:
                self._stream.resume(numbers[member], states)
        return numbers[member]

    def _new_facts(self) -> Manifest:
        self.push()
        part = self._add_part()
        for life in self._ended:
            self.facts.results[key_of(life.extents)] = self._results_of(life)
        if part is not None and self._all_bytes > MAX_REWRITTEN_BYTES:
            self._split_off_open_results(part)
        facts, self.facts = self.facts, Manifest()
        self._start_part()
        return facts

    def _add_part(self) -> str | None:
        """Make a part of the results so far, and give each cell its range in it."""
        owners = [(cell, member) for cell, numbers in self._numbers.items() for member in numbers]
        names = [(self._numbers[cell][member], cell + member) for cell, member in owners]
        tables = _core.Tables(self._batches, names, self._next_segment, self._settings.thermal)
        part, size = secrets.token_hex(8), 0
        for (cell, member), ends in zip(owners, tables.ranges(), strict=True):
            if (found := SegmentRange(part, cell + member, member, *ends)).size:
                self._results[cell].ranges.append(found)
                self._next_segment += found.segments
                size += found.size
        if not size:
            return None
        self.facts.parts[part] = Part(size, table=lambda name: pl.DataFrame(tables.table(name)))
        return part

    def _results_of(self, life: Life) -> CellResults:
        numbers, ranges = self._numbers.pop(life.cell), self._results.pop(life.cell).ranges
        if len(numbers) > 1:
            members = dict.fromkeys([*numbers, *(one.member for one in ranges)])
            ranks = {member: rank for rank, member in enumerate(members)}
            ranges.sort(key=lambda one: ranks[one.member])
        snapshots, is_growing = _shared_snapshots(numbers, self._snapshots), len(life.extents) > 1
        snapshots = snapshots if is_growing else snapshots[-_SNAPSHOTS_OF_ONE_FILE:]
        snapshots = snapshots and keyed_snapshots(snapshots, life.extents)
        return CellResults(life.cell, ranges, snapshots, is_growing)

    def _split_off_open_results(self, part: str) -> None:
        """Move the results that an append will replace to a part of their own.

        Publishing would do that too, but only by writing all the others a second time.
        """
        other, moved = secrets.token_hex(8), list[SegmentRange]()
        for results in self.facts.results.values():
            settled, still_open = results.split_open()
            moved += (here := [one for one in still_open if one.part == part])
            elsewhere = [one for one in still_open if one.part != part]
            ranges = settled + elsewhere + [one._replace(part=other) for one in here]
            results.ranges[:] = results.by_member(ranges)
        if not moved:
            return
        cells = [*self.facts.results.values(), *self._results.values()]
        staying = [one for cell in cells for one in cell.ranges if one.part == part]
        whole = self.facts.parts.pop(part)
        assert whole.table is not None
        load = from_memory({part: whole._replace(table=cache(whole.table))})
        for name, ranges in ((part, staying), (other, moved)):
            if placed := [one.placed(one.cell, one.first) for one in ranges]:
                table = partial(assemble, placed, load)
                self.facts.parts[name] = Part(sum(one.size for one in ranges), table=table)


def _shared_snapshots(
    numbers: dict[str, int], taken: dict[int, list[tuple[Any, ...]]]
) -> list[Snapshot]:
    """Return the snapshots that all members of a cell have at the same row."""
    by_start: dict[tuple[int, tuple[int, float]], Snapshot] = {}
    for member, number in numbers.items():
        for row, segments, position, horizon, state in taken.get(number, ()):
            one = by_start.setdefault((row, position), Snapshot(row, {}, position, horizon, {}))
            one.segments[member], one.states[member] = segments, b64encode(state).decode()
            by_start[row, position] = one._replace(horizon=max(horizon, one.horizon))
    return [one for one in by_start.values() if len(one.states) == len(numbers)]
