"""Doing the work on Dask workers, which get paths and write their own parts.

The tasks depend only on the data, not on the workers, which may come and go.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from fastica._batch.cache import Cache, Location, id_of
from fastica._batch.logs import blocks_of, decode_into
from fastica._batch.manifest import Manifest
from fastica._batch.plan import Pending, Spans, spans_to_read
from fastica._batch.progress import Progress
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._batch.statistics import share_cells
from fastica.archive._dask import run_tasks
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.local import Local
from fastica.archive.publish import FinalPart, write_part

T = TypeVar("T")

# A stage is cut into about this many tasks, which keeps a large cluster evenly loaded...
_TASKS = 256
# ...unless they would be so small that starting them dominates, or so large that a lost one hurts.
TASK_BYTES = (16 << 20, 4 << 30)
TASK_ROWS = (1 << 22, 1 << 30)
# A survey reads a file of up to this many tasks in one. It may be a single cell, and a cell that
# two tasks share must be analysed again.
_MAX_UNSPLIT_TASKS = 4
# If tasks would read each block more often than this, it is faster to read it once and spill it.
_MAX_READS = 3


class Cluster(Local):
    """A dataset that cuts the work into tasks for a ``distributed.Client``."""

    def __init__(
        self, client: Any, journal: Journal, settings: Settings, cache: Cache, progress: Progress
    ) -> None:
        super().__init__(journal, settings, cache, progress)
        self._client = client

    def make_catalogue(self, listed: list[Source]) -> None:
        """Decide the catalogue, with paths that the workers can open."""
        super().make_catalogue([source.anywhere() for source in listed])

    def survey(self, sources: list[Source], known: frozenset[str] | None, first: int) -> Manifest:
        """Read blocks for the first time."""
        self.progress.start(sources)
        groups = self._cut(sources, 1 if known is None else _MAX_UNSPLIT_TASKS)
        # No task can analyse a cell whose rows are in other tasks too, as with a file for each day.
        if share_cells([group[0] for group in groups], self.settings.storage_options):
            known = None
        work = [partial(Local.survey, sources=group, known=known, first=0) for group in groups]
        return self._on_workers("survey", work, [(group, 0) for group in groups])

    def analyse(self, cells: Pending, first: int) -> Manifest:
        """Analyse groups of cells. Blocks that many groups need are first decoded for all."""
        spans = {life: spans_to_read(life, earlier) for life, earlier in cells.items()}
        rows = {life: sum(span.rows for _, span in of_cell) for life, of_cell in spans.items()}
        groups = _group(cells, list(rows.values()), TASK_ROWS)
        missing = [
            [pair for life in group for pair in spans[life] if id_of(*pair) not in self.cache]
            for group in groups
        ]
        shared = list(chain.from_iterable(missing))
        if sum(map(_count_blocks, missing)) <= _MAX_READS * _count_blocks(shared):
            shared = []
        self.progress.start(blocks_of(shared), sum(rows.values()))
        if shared and (facts := self._spill(shared)).failures:
            return facts
        work = [
            partial(Local.analyse, cells={life: cells[life] for life in group}, first=0)
            for group in groups
        ]
        shares = [(list[Source](), sum(rows[life] for life in group)) for group in groups]
        return self._on_workers("analyse", work, shares)

    def write_parts(self, parts: list[FinalPart]) -> dict[str, Checksums]:
        """Write final parts."""
        calls = [partial(write_part, part, self.journal.folder) for part in parts]
        return {parts[index].name: checksums for index, checksums in self._run("publish", calls)}

    def _spill(self, spans: Spans) -> Manifest:
        groups = self._cut(blocks_of(spans), 1)
        of_groups: list[Spans] = [[] for _ in groups]
        of_block = {
            (source.key, block): of_group
            for group, of_group in zip(groups, of_groups, strict=True)
            for source in group
            for block in range(source.start, source.stop or 0)
        }
        for extent, span in spans:
            of_block[extent.source.key, span.block].append((extent, span))
        work = [partial(_decode, spans=of_group) for of_group in of_groups]
        return self._on_workers("spill", work, [(group, 0) for group in groups])

    def _on_workers(
        self,
        stage: str,
        work: Sequence[Callable[[Local], Manifest]],
        shares: list[tuple[list[Source], int]],
    ) -> Manifest:
        """Run tasks. Each one's share of the progress is some blocks, and some analysed rows."""
        # Dask runs a task on each of a worker's threads, so a task takes one unless told otherwise.
        settings = replace(self.settings, threads=self.settings.threads or 1)
        setting = self.journal, settings, self.cache.folder, stage != "analyse"
        all_facts = Manifest()
        for index, (facts, rows) in self._run(stage, [partial(_work, w, *setting) for w in work]):
            self.progress.add(shares[index][0], rows, shares[index][1])
            all_facts.merge(facts)
        self.cache = Cache(self.cache.folder, is_shared=True)  # to find the workers' files
        return all_facts

    def _run(self, stage: str, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        return run_tasks(self._client, stage, calls, self.journal.folder.store)

    def _cut(self, sources: list[Source], max_unsplit: int) -> list[list[Source]]:
        """Cut blocks into groups of similar size, keeping the files of a cell's folder in one."""
        weigh = self.progress.weight
        limit = _task_size(sum(map(weigh, sources)), TASK_BYTES)
        units: list[list[Source]] = []
        for whole in sources:
            count, cuts = self.progress.blocks_in(whole), int(weigh(whole) / limit)
            if count is not None and cuts > max_unsplit:
                units += ([one] for one in _split(whole, count, cuts))
            elif units and _same_cell(units[-1][-1], whole):
                units[-1].append(whole)
            else:
                units.append([whole])
        groups = _group(units, [sum(map(weigh, unit)) for unit in units], TASK_BYTES)
        return [list(chain.from_iterable(group)) for group in groups]


def _task_size(total: float, bounds: tuple[int, int]) -> float:
    return min(max(total / _TASKS, bounds[0]), bounds[1])


def _group(items: Iterable[T], sizes: Sequence[float], bounds: tuple[int, int]) -> list[list[T]]:
    """Join consecutive items into groups of about the size of a task."""
    limit, total = _task_size(sum(sizes), bounds), 0.0
    groups: list[list[T]] = []
    for item, size in zip(items, sizes, strict=True):
        if not groups or total + size / 2 > limit:
            groups.append([])
            total = 0.0
        groups[-1].append(item)
        total += size
    return groups


def _split(whole: Source, count: int, cuts: int) -> list[Source]:
    stop = count if whole.stop is None else whole.stop
    starts = range(whole.start, stop, max(1, (stop - whole.start) // cuts))
    return list(map(whole.blocks, starts, [*starts[1:], whole.stop]))


def _same_cell(last: Source, following: Source) -> bool:
    """Whether two files lie in folders that name the same cell."""
    one, other = last.data, following.data
    return last.key != following.key and one.cell_key is not None and one.cell == other.cell


def _count_blocks(spans: Spans) -> int:
    return len({(extent.source.key, span.block) for extent, span in spans})


# These run on the workers.


def _work(
    work: Callable[[Local], Manifest],
    journal: Journal,
    settings: Settings,
    spill: Location | None,
    is_shared: bool,
) -> tuple[Manifest, int]:
    """Return the facts that a task learns, and the number of rows that it decodes."""
    rows = [0]
    progress = Progress(lambda _, read: rows.append(read), settings.storage_options)
    return work(Local(journal, settings, Cache(spill, is_shared=is_shared), progress)), rows[-1]


def _decode(dataset: Local, spans: Spans) -> Manifest:
    facts = Manifest()
    for failures in decode_into(dataset.cache, spans, dataset.settings, dataset.progress):
        facts.failures |= failures
    return facts
