"""Doing the work in this process."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from fastica._batch.job import run_job
from fastica._batch.ledger import Ledger
from fastica._batch.pieces import Piece
from fastica._batch.plan import Job, Plan
from fastica._batch.settings import Settings
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.progress import Meter
from fastica.archive.publish import FinalPart, make_part

# Each thread holds a part in memory.
_PARTS_AT_ONCE = 2


@dataclass
class Local:
    """Decodes the next batch and writes the last part while it counts the present batch."""

    journal: Journal
    settings: Settings
    meter: Meter

    def work(self, plan: Plan) -> Iterator[Ledger]:
        """Do all that is left of a plan."""
        job = plan.one_job()
        self.meter.start(job.spans)
        return run_into(self.journal, job, self.settings, self.meter.passed_piece)

    def make_parts(self, parts: list[FinalPart]) -> list[Checksums]:
        """Write final parts."""
        with ThreadPoolExecutor(_PARTS_AT_ONCE) as pool:
            return list(pool.map(lambda part: make_part(part, self.journal.folder), parts))


def run_into(
    journal: Journal, job: Job, settings: Settings, on_piece: Callable[[Piece], None]
) -> Iterator[Ledger]:
    """Run a job, and yield the facts of each checkpoint once it is stored."""
    with ThreadPoolExecutor(1, "fastica-write") as writer:
        writing: list[Future[Ledger]] = []
        for checkpoint in run_job(job, settings, checkpoints=True, on_piece=on_piece):
            yield from (stored.result() for stored in writing)
            writing = [writer.submit(journal.commit, checkpoint)]
        yield from (stored.result() for stored in writing)
