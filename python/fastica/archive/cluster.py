"""Doing the work on Dask workers, which get paths and write their own parts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fastica._batch.blocks import Block, BlockRange, BlockReader
from fastica._batch.manifest import Manifest
from fastica._batch.plan import PendingCell, Task, analysis_tasks, sharing_blocks
from fastica._batch.settings import Settings
from fastica._batch.task import task_rows
from fastica.archive._dask import run_tasks
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.local import run_into
from fastica.archive.progress import Progress
from fastica.archive.publish import FinalPart, write_part

# Several tasks for each thread even out the load. A cell that two tasks share is done again.
_TASKS_PER_THREAD = 4
_MAX_TASK_BYTES = 4 << 30


@dataclass
class Cluster:
    """A `Runner` that cuts the work into tasks for a ``distributed.Client``."""

    client: Any
    journal: Journal
    reader: BlockReader
    progress: Progress

    def survey(self, task: Task) -> Iterator[Manifest]:
        """Read the blocks of a survey."""
        return self._run("survey", [Task(one, known=task.known) for one in self._cut(task.ranges)])

    def analyse(self, cells: list[PendingCell]) -> Iterator[Manifest]:
        """Analyse cells. Those that share blocks stay together as far as possible."""
        ordered = [cell for group in sharing_blocks(cells) for cell in group]
        size = -(-len(ordered) // self._threads())
        groups = (ordered[start : start + size] for start in range(0, len(ordered), size))
        return self._run("analyse", [task for group in groups for task in analysis_tasks(group)])

    def write_parts(self, parts: list[FinalPart]) -> dict[str, Checksums]:
        """Write final parts."""
        calls = [partial(write_part, part, self.journal.folder) for part in parts]
        done = run_tasks(self.client, "publish", calls, self.journal.folder.store)
        return {parts[index].name: checksums for index, checksums in done}

    def _threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def _run(self, stage: str, tasks: list[Task]) -> Iterator[Manifest]:
        self.progress.start([one for task in tasks for one in task.ranges])
        # Dask runs a task on each of a worker's threads, so a task takes one unless told otherwise.
        settings = replace(self.reader.settings, threads=self.reader.settings.threads or 1)
        calls = [partial(_analyse, self.journal, _portable(task), settings) for task in tasks]
        for index, (facts, rows) in run_tasks(self.client, stage, calls, self.journal.folder.store):
            self.progress.add(tasks[index].ranges, rows)
            yield facts

    def _cut(self, ranges: list[BlockRange]) -> Iterator[list[BlockRange]]:
        """Cut blocks into groups of like size, keeping a cell's files in one."""
        weigh = self.progress.weight
        limit = min(sum(map(weigh, ranges)) / self._threads() / _TASKS_PER_THREAD, _MAX_TASK_BYTES)
        group: list[BlockRange] = []
        weight = 0.0
        for one in (short for whole in ranges for short in self._split(whole, limit)):
            if group and weight + weigh(one) / 2 > limit and not _same_cell(group[-1], one):
                yield group
                group, weight = [], 0.0
            group.append(one)
            weight += weigh(one)
        yield group

    def _split(self, whole: BlockRange, limit: float) -> list[BlockRange]:
        """Split a file that is more than one thread's share. A smaller one may be a single cell."""
        count = self.progress.blocks_in(whole.source)
        if count is None or (cuts := int(self.progress.weight(whole) / limit)) <= _TASKS_PER_THREAD:
            return [whole]
        stop = count if whole.stop is None else whole.stop
        starts = range(whole.start, stop, -((whole.start - stop) // cuts))
        stops = [*starts[1:], whole.stop]
        return [BlockRange(whole.source, *ends) for ends in zip(starts, stops, strict=True)]


def _analyse(journal: Journal, task: Task, settings: Settings) -> tuple[Manifest, int]:
    manifest, rows = Manifest(), 0

    def count(block: Block) -> None:
        nonlocal rows
        rows += block.rows

    for facts in run_into(journal, task, settings, task_rows(task, BlockReader(settings)), count):
        manifest.merge(facts)
    return manifest, rows


def _portable(task: Task) -> Task:
    return replace(task, ranges=[one._replace(source=one.source.anywhere()) for one in task.ranges])


def _same_cell(last: BlockRange, following: BlockRange) -> bool:
    """Whether two files lie in folders that name the same cell."""
    one, other = last.source.data, following.source.data
    return one is not other and one.cell_key is not None and one.cell == other.cell
