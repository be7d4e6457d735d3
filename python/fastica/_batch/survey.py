"""The first reading of the sources. It analyses each cell for as long as its rows are in order."""

from collections.abc import Iterable
from itertools import accumulate, islice
from typing import cast

from fastica._batch.batch import Batch
from fastica._batch.cache import Cache
from fastica._batch.progress import Progress
from fastica._batch.sources import Source
from fastica._batch.task import Task
from fastica.read import names as n
from fastica.read._catalogue import Life
from fastica.read._catalogue.identity import likely_cell
from fastica.read._catalogue.order import Extent, follows, may_overlap
from fastica.read._catalogue.placing import without_counter_jumps
from fastica.read._catalogue.spans import Order

# The rows that may wait in the engine for their cycle to end. An open cell counts as a few more.
MAX_WAITING_ROWS = 1 << 23
_ROWS_PER_CELL = 200


class Survey:
    """Gives a task the rows of each cell but the ``known`` ones, and the cache all other rows.

    ``known`` is None if the rows are expected to be scattered, so that no cell is worth starting.
    """

    def __init__(self, task: Task, cache: Cache, known: frozenset[str] | None) -> None:
        self._task, self._cache = task, cache
        self._starts_cells = known is not None
        # The cells that may get more rows, the longest unseen first, and those that get no more.
        self._open: dict[str, Life] = {}
        self._closed = set(known or ())
        self._cells_return = False

    def run(self, batches: Iterable[Batch], progress: Progress) -> None:
        """Read all batches, and end every cell."""
        task = self._task
        for batch in batches:
            self._add(batch)
            if task.is_full:
                task.push()
                while len(self._open) > 1 and self._waiting_rows() > MAX_WAITING_ROWS:
                    self._end(len(self._open) // 2)
                    task.push()
            progress.add_batch(batch)
            task.facts.merge(batch.facts)
            if task.is_due:
                if task.is_durable and not self._cells_return:  # each came in one stretch so far
                    self._end(len(self._open) - 1)
                task.checkpoint()
        self._end(len(self._open))

    def _add(self, batch: Batch) -> None:
        cells, joins, lengths = [], [], batch.lengths
        for run, start in zip(batch.runs, accumulate(lengths, initial=0), strict=False):
            source, span = run.source, run.spans[0]
            cell = likely_cell(source, batch.facts.summaries[source.key].layout, span.label)
            if cell in self._open and self._open[cell].extents[-1].source.key != source.key:
                joins.append((start, span.rows, run, True))
            self._continue(cell, run)
            cells.append(cell)
        analysed = [cell if cell in self._open else None for cell in cells]
        has_counter = joins and n.CAPACITY in batch.records.columns
        records = without_counter_jumps(batch.records, joins) if has_counter else batch.records
        self._task.add(records, analysed, lengths)
        self._keep(batch, [cell is None for cell in analysed])

    def _continue(self, cell: str, run: Extent) -> None:
        """Add a run to its cell's log. If it is out of order, give up the cell."""
        if cell in self._closed or not self._starts_cells:
            return
        span, is_in_order = run.spans[0], True
        if (life := self._open.get(cell)) is None:
            self._task.start(cell)
            life = self._open[cell] = Life(cell, [run])
        elif (last := life.extents[-1]).source.key == run.source.key and last.label == run.label:
            is_in_order = not may_overlap(last.spans[-1], span)
            last.spans.append(span)
            last.last = span.last
        else:
            is_in_order = follows(last, span)
            life.extents.append(run)
        self._cells_return |= cell != next(reversed(self._open))
        del self._open[cell]
        if is_in_order and span.order != Order.SCATTERED:
            self._open[cell] = life
        else:
            self._task.drop(cell)
            self._closed.add(cell)

    def _keep(self, batch: Batch, is_left: list[bool]) -> None:
        """Keep the rows that are left to analyse. If decoding is slow, keep the others too."""
        if not batch.runs:
            return
        source = cast("Source", batch.runs[0].source)
        if self._cache.has_room and source.name is not None and not source.is_parquet:
            self._cache.add_batch(batch)
        # Small files are decoded faster than each could be spilled.
        elif self._cache.has_room or len(batch.facts.summaries) == 1:
            self._cache.add_batch(batch, is_left)

    def _end(self, count: int) -> None:
        for cell in list(islice(self._open, max(count, 0))):
            self._task.end(self._open.pop(cell))
            self._closed.add(cell)

    def _waiting_rows(self) -> int:
        return self._task.waiting_rows() + _ROWS_PER_CELL * len(self._open)
