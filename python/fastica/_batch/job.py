"""Running one job: pieces go in, and numbered parts come out with the facts that were learnt."""

import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice

from fastica._batch.ahead import ahead
from fastica._batch.engine import Engine
from fastica._batch.ledger import Ledger, PieceId, Share, recipe
from fastica._batch.pieces import Batch, Piece, read_batches
from fastica._batch.plan import Job
from fastica._batch.settings import Settings
from fastica._batch.tables import Found, Tables, build_tables, numbered

# The rows that may wait in the engine for their cycle to end; an open cell counts as a few more.
MAX_WAITING_ROWS = 1 << 23
_ROWS_PER_CELL = 200
# A checkpoint comes with this many bytes of results, or after this long.
PART_BYTES = 24 << 20
PART_SECONDS = 10.0
_WORTH_BUILDING = 4 << 20


@dataclass
class Checkpoint:
    """New facts, which may be trusted once the part of this ``name`` is stored, if there is one."""

    name: str
    tables: Tables | None
    facts: Ledger


@dataclass(slots=True)
class _OpenCell:
    pieces: list[PieceId] = field(default_factory=list)
    shares: list[Share] = field(default_factory=list)


def run_job(
    job: Job,
    settings: Settings,
    *,
    checkpoints: bool,
    on_piece: Callable[[Piece], None] = lambda piece: None,
) -> Iterator[Checkpoint]:
    """Analyse the cells of a job. Without ``checkpoints`` all results come at its end."""
    batches = read_batches(job.spans, settings)
    if not _keeps_to_one_core(job, settings):
        batches = ahead(batches)
    with closing(batches), ThreadPoolExecutor(1, "fastica-tables") as builder:
        run = _Run(job, settings, builder)
        for batch in batches:
            run.push(batch)
            for piece in batch.pieces:
                on_piece(piece)
            if checkpoints and run.is_due():
                yield run.checkpoint(final=False)
        yield run.checkpoint(final=True)


def _keeps_to_one_core(job: Job, settings: Settings) -> bool:
    """Whether the stages take turns. A file is always read ahead, to hide the wait for it."""
    return settings.threads == 1 and all(span.source.name is None for span in job.spans)


class _Run:
    """A job in progress. It ends each cell once; rows that come after that are passed over."""

    def __init__(self, job: Job, settings: Settings, builder: Executor) -> None:
        self._job = job
        # Builds the tables of some batches while the engine counts the next.
        self._builder = builder
        self._waits_for_builder = _keeps_to_one_core(job, settings)
        self._engine = Engine(settings)
        self._thermal = settings.thermal
        self._next_segment = job.first_segment
        # Cells in order of first appearance, until their results are in a checkpoint.
        self._cells: dict[str, _OpenCell] = {}
        # Cells that may get more rows, the longest unseen first.
        self._open: dict[str, None] = {}
        self._passed_over = set(job.skip)
        self._cells_return = False
        self._start_part()

    def _start_part(self) -> None:
        self._results: list[Future[Tables]] = []
        self._unbuilt: list[Found] = []
        self._unbuilt_bytes = 0
        self._bytes = 0
        self._facts = Ledger()
        self._started = time.monotonic()

    def is_due(self) -> bool:
        return self._bytes >= PART_BYTES or time.monotonic() - self._started >= PART_SECONDS

    def push(self, batch: Batch) -> None:
        complete = [cell for piece in batch.pieces for cell in self._take_in(piece)]
        self._keep(self._engine.push(batch.chunks, self._open, complete))
        self._close(complete)
        while len(self._open) > 1 and self._waiting_rows() > MAX_WAITING_ROWS:
            self._end(list(islice(self._open, len(self._open) // 2)))

    def checkpoint(self, *, final: bool) -> Checkpoint:
        if final:
            self._end(list(self._open))
        elif self._job.only is None and not self._cells_return:
            self._end(list(self._open)[:-1])  # so far each cell has come in one stretch
        name, facts, tables = secrets.token_hex(8), self._facts, None
        self._build()
        if self._results:
            built = (future.result() for future in self._results)
            tables, spans = numbered(built, self._cells, self._next_segment)
            self._next_segment += len(tables.segments)
            for cell, span in spans.items():
                self._cells[cell].shares.append(Share(name, *span))
            facts.parts[name] = len(spans)
        for cell in [cell for cell in self._cells if cell not in self._open]:
            ended = self._cells.pop(cell)
            facts.results[recipe(cell, ended.pieces)] = ended.shares
        self._start_part()
        return Checkpoint(name, tables, facts)

    def _take_in(self, piece: Piece) -> list[str]:
        """Note what a piece holds and open its cells; return those known to end in it."""
        key, only = piece.source.key, self._job.only
        if piece.failure is not None:
            self._facts.failures[key] = piece.failure
            return []
        cells = list(dict.fromkeys(piece.cells))
        self._facts.pieces.setdefault(key, {})[piece.index] = cells
        if piece.is_last:
            self._facts.lengths[key] = piece.index + 1, piece.source_rows
            if piece.notes:
                self._facts.notes[key] = list(piece.notes)
        for cell in piece.cells:
            if cell in self._passed_over or not (only is None or cell in only):
                continue
            if cell in self._open:
                self._cells_return |= cell != next(reversed(self._open))
                del self._open[cell]
            self._open[cell] = None
        place = key, piece.index
        cells = [cell for cell in cells if cell in self._open]
        for cell in cells:
            self._cells.setdefault(cell, _OpenCell()).pieces.append(place)
        return [cell for cell in cells if only[cell] == place] if only else []

    def _waiting_rows(self) -> int:
        return self._engine.waiting_rows() + _ROWS_PER_CELL * len(self._open)

    def _end(self, cells: list[str]) -> None:
        if cells:
            self._keep(self._engine.push([], (), cells))
            self._close(cells)

    def _close(self, cells: list[str]) -> None:
        self._passed_over.update(cells)
        for cell in cells:
            del self._open[cell]

    def _keep(self, found: Found) -> None:
        if size := found.batch.bytes():
            self._unbuilt.append(found)
            self._bytes += size
            self._unbuilt_bytes += size
        if self._unbuilt_bytes >= _WORTH_BUILDING:
            self._build()

    def _build(self) -> None:
        if self._unbuilt:
            self._results.append(self._builder.submit(build_tables, self._unbuilt, self._thermal))
            self._unbuilt, self._unbuilt_bytes = [], 0
            if self._waits_for_builder:
                self._results[-1].result()
