"""Doing the work on Dask workers, which get paths and write their own parts.

The tasks depend only on the data, not on the workers, which may come and go.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import polars as pl

from fastica._batch import merge
from fastica._batch.blocks import Block, BlockRange, BlockReader
from fastica._batch.manifest import Manifest
from fastica._batch.merge import Location, SpillBlock
from fastica._batch.plan import PendingCell, Task, analysis_tasks, sharing_blocks
from fastica._batch.rows import keyed_rows, merged_rows
from fastica._batch.settings import Settings
from fastica._batch.task import task_rows
from fastica.archive._dask import run_tasks
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.local import run_into
from fastica.archive.progress import Progress
from fastica.archive.publish import FinalPart, write_part
from fastica.read._catalogue import Life
from fastica.read._catalogue.placing import CYCLE_OFFSET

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


@dataclass
class Cluster:
    """A `Runner` that cuts the work into tasks for a ``distributed.Client``."""

    client: Any
    journal: Journal
    reader: BlockReader
    progress: Progress

    def survey(self, task: Task) -> Iterator[Manifest]:
        """Read the blocks of a survey."""
        groups = self._cut(task.ranges, _MAX_UNSPLIT_TASKS)
        return self._read("survey", [Task(ranges, known=task.known) for ranges in groups])

    def analyse(self, cells: list[PendingCell]) -> Iterator[Manifest]:
        """Analyse cells. Those that share blocks stay together as far as possible."""
        for task in analysis_tasks(cells):
            tasks = [] if task.merge else _by_cells(task.cells or [])
            if tasks and sum(map(_count_blocks, tasks)) <= _MAX_READS * _count_blocks(task):
                yield from self._read("analyse", tasks)
            elif merge.fits_in_memory([cell.rows for cell in task.cells or []]):
                yield from self._read("analyse", [task])
            else:
                yield from self._merge(task)

    def write_parts(self, parts: list[FinalPart]) -> dict[str, Checksums]:
        """Write final parts."""
        calls = [partial(write_part, part, self.journal.folder) for part in parts]
        return {parts[index].name: checksums for index, checksums in self._run("publish", calls)}

    @property
    def _settings(self) -> Settings:
        # Dask runs a task on each of a worker's threads, so a task takes one unless told otherwise.
        return replace(self.reader.settings, threads=self.reader.settings.threads or 1)

    def _run(self, stage: str, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        return run_tasks(self.client, stage, calls, self.journal.folder.store)

    def _read(self, stage: str, tasks: list[Task]) -> Iterator[Manifest]:
        self.progress.start([one for task in tasks for one in task.ranges])
        calls = [partial(_analyse, self.journal, _portable(task), self._settings) for task in tasks]
        for index, (facts, rows) in self._run(stage, calls):
            self.progress.add(tasks[index].ranges, rows)
            yield facts

    def _merge(self, task: Task) -> Iterator[Manifest]:
        """Have some tasks spill the rows by cell, and then others analyse ranges of cells."""
        cells, journal, settings = task.cells or [], self.journal, self._settings
        partitions = merge.partition_cells([cell.rows for cell in cells])
        self.progress.start(task.ranges, merged=cells)
        with journal.folder.spill_space(shared=True) as folder:
            assert folder is not None
            tasks = _by_blocks(cells, self._cut(task.ranges, 1))
            spills = [partial(_spill, _portable(t), settings, partitions, folder) for t in tasks]
            spilled = {}
            for index, (written, failures, rows) in self._run("spill", spills):
                if failures:  # the catalogue is decided again, without that source
                    yield Manifest(failures=failures)
                    return
                spilled[index] = written
                self.progress.add(tasks[index].ranges, rows)
            # In the order of the input, so that rows with equal keys keep theirs.
            by_task = (spilled[index] for index in range(len(tasks)))
            blocks = [list(chain.from_iterable(some)) for some in zip(*by_task, strict=True)]
            sizes = [sum(block.rows for block in some) for some in blocks]
            calls = []
            for group in _group(range(len(partitions)), sizes, TASK_ROWS):
                first, stop = partitions[group[0]].start, partitions[group[-1]].stop
                arguments = cells[first:stop], first, [blocks[k] for k in group], folder
                calls.append(partial(_analyse_spilled, journal, settings, *arguments))
            for _, facts in self._run("merge", calls):
                self.progress.add_merged(facts.results)
                yield facts

    def _cut(self, ranges: list[BlockRange], max_unsplit: int) -> list[list[BlockRange]]:
        """Cut blocks into groups of similar size, keeping the files of a cell's folder in one."""
        weigh = self.progress.weight
        limit = _task_size(sum(map(weigh, ranges)), TASK_BYTES)
        units: list[list[BlockRange]] = []
        for whole in ranges:
            count, cuts = self.progress.blocks_in(whole.source), int(weigh(whole) / limit)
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


def _split(whole: BlockRange, count: int, cuts: int) -> list[BlockRange]:
    stop = count if whole.stop is None else whole.stop
    starts = range(whole.start, stop, max(1, (stop - whole.start) // cuts))
    stops = [*starts[1:], whole.stop]
    return [BlockRange(whole.source, *ends) for ends in zip(starts, stops, strict=True)]


def _same_cell(last: BlockRange, following: BlockRange) -> bool:
    """Whether two files lie in folders that name the same cell."""
    one, other = last.source.data, following.source.data
    return one is not other and one.cell_key is not None and one.cell == other.cell


def _count_blocks(task: Task) -> int:
    return len({block for cell in task.cells or [] for block in cell.blocks()})


def _by_cells(cells: list[PendingCell]) -> list[Task]:
    ordered = list(chain.from_iterable(sharing_blocks(cells)))
    groups = _group(ordered, [cell.rows for cell in ordered], TASK_ROWS)
    return [task for group in groups for task in analysis_tasks(group)]


def _by_blocks(cells: list[PendingCell], groups: list[list[BlockRange]]) -> list[Task]:
    """Make a spill task of each group. It is sent only the spans that lie in its own blocks."""
    names = [Life(cell.life.cell, []) for cell in cells]
    parts = [[PendingCell(name, "", None, []) for name in names] for _ in groups]
    part_of = {
        (one.source, block): part
        for ranges, part in zip(groups, parts, strict=True)
        for one in ranges
        for block in range(one.start, one.stop or 0)
    }
    for index, cell in enumerate(cells):
        for block, span in zip(cell.blocks(), cell.spans, strict=True):
            part_of[block][index].spans.append(span)
    return [Task(ranges, part) for ranges, part in zip(groups, parts, strict=True)]


def _portable(task: Task) -> Task:
    return replace(task, ranges=[one._replace(source=one.source.anywhere()) for one in task.ranges])


# These run on the workers.


def _analyse(journal: Journal, task: Task, settings: Settings) -> tuple[Manifest, int]:
    read: list[Block] = []
    rows = task_rows(task, BlockReader(settings), on_block=read.append)
    facts = _joined(run_into(journal, task, settings, rows, read.append))
    return facts, sum(block.rows for block in read)


def _spill(
    task: Task, settings: Settings, partitions: list[range], folder: Location
) -> tuple[list[list[SpillBlock]], dict[str, str], int]:
    read: list[Block] = []
    frames = keyed_rows(task, BlockReader(settings), read)
    blocks = merge.spill_rows(frames, partitions, folder)
    failures = {block.source.key: block.failure for block in read if block.failure}
    return blocks, failures, sum(block.rows for block in read)


def _analyse_spilled(
    journal: Journal,
    settings: Settings,
    cells: list[PendingCell],
    first: int,
    partitions: list[list[SpillBlock]],
    folder: Location,
) -> Manifest:
    # A spill task leaves out the cycle offset if none of its own rows has one.
    changes = (
        pl.col("cell") - first,
        pl.selectors.by_name(CYCLE_OFFSET, require_all=False).fill_null(0),
    )
    frames = (frame.with_columns(changes) for frame in merge.read_in_order(partitions, folder))
    rows = merged_rows(cells, frames)
    return _joined(run_into(journal, Task([], cells), settings, rows, lambda block: None))


def _joined(manifests: Iterable[Manifest]) -> Manifest:
    joined = Manifest()
    for facts in manifests:
        joined.merge(facts)
    return joined
