"""Doing the work in this process."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from fastica._batch.blocks import Block, BlockReader
from fastica._batch.manifest import Manifest
from fastica._batch.plan import PendingCell, Task, analysis_tasks
from fastica._batch.rows import Rows
from fastica._batch.settings import Settings
from fastica._batch.task import run_task, task_rows
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.progress import Progress
from fastica.archive.publish import FinalPart, write_part

# Each thread holds a part in memory.
_PARTS_AT_ONCE = 2


@dataclass
class Local:
    """A `Runner` that decodes the next batch and writes the last part while it analyses."""

    journal: Journal
    reader: BlockReader
    progress: Progress

    def survey(self, task: Task) -> Iterator[Manifest]:
        """Run a task."""
        self.progress.start(task.ranges)
        rows = task_rows(task, self.reader)
        return run_into(self.journal, task, self.reader.settings, rows, self.progress.add_block)

    def analyse(self, cells: list[PendingCell]) -> Iterator[Manifest]:
        """Analyse cells."""
        for task in analysis_tasks(cells):
            yield from self._merge(task) if task.merge else self.survey(task)

    def _merge(self, task: Task) -> Iterator[Manifest]:
        cells, settings = task.cells or [], self.reader.settings
        self.progress.start(task.ranges, merged=cells)
        with self.journal.folder.spill_space(shared=False) as spill:
            rows = task_rows(task, self.reader, spill, self.progress.add_block)
            for facts in run_into(self.journal, task, settings, rows, self.progress.add_block):
                self.progress.add_merged(facts.results)
                yield facts

    def write_parts(self, parts: list[FinalPart]) -> dict[str, Checksums]:
        """Write final parts."""
        with ThreadPoolExecutor(_PARTS_AT_ONCE) as pool:
            written = pool.map(lambda part: write_part(part, self.journal.folder), parts)
            return dict(zip((part.name for part in parts), written, strict=True))


def run_into(
    journal: Journal,
    task: Task,
    settings: Settings,
    rows: Iterable[Rows],
    on_block: Callable[[Block], None],
) -> Iterator[Manifest]:
    """Run a task, and yield the facts of each checkpoint once it is stored."""
    with ThreadPoolExecutor(1, "fastica-write") as writer:
        writing: list[Future[Manifest]] = []
        for checkpoint in run_task(task, settings, rows, checkpoints=True, on_block=on_block):
            yield from (stored.result() for stored in writing)
            writing = [writer.submit(journal.commit, checkpoint)]
        yield from (stored.result() for stored in writing)
