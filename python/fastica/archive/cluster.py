"""Doing the work on Dask workers, which get paths and write their own parts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fastica._batch.ledger import Ledger
from fastica._batch.pieces import Piece
from fastica._batch.plan import Job, Plan, Span
from fastica._batch.settings import Settings
from fastica.archive._dask import run_tasks
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal, StoredLedger
from fastica.archive.local import run_into
from fastica.archive.progress import Meter
from fastica.archive.publish import FinalPart, make_part

# Several jobs for each thread even out the load; a cell that two jobs share is done again.
_JOBS_PER_THREAD = 4
_MAX_JOB_BYTES = 4 << 30


@dataclass
class Cluster:
    """Cuts a plan into jobs for a ``distributed.Client``."""

    client: Any
    journal: Journal
    settings: Settings
    meter: Meter

    def work(self, plan: Plan) -> Iterator[Ledger]:
        """Read what is unread; if nothing is, analyse the cells that are left."""
        threads = max(1, sum(self.client.nthreads().values()))
        if plan.unread:
            jobs = [Job(spans) for spans in self._cut(plan.unread, threads)]
        else:
            jobs = [plan.job_for(groups) for groups in _shared_out(plan.pending, threads)]
        self.meter.start([span for job in jobs for span in job.spans])
        # Dask runs a task on each of a worker's threads, so a task takes one unless told otherwise.
        settings = replace(self.settings, threads=self.settings.threads or 1)
        calls = [partial(_analyse, self.journal, _portable(job), settings) for job in jobs]
        for place, (facts, rows) in run_tasks(
            self.client, "analyse", calls, self.journal.folder.store
        ):
            self.meter.passed(jobs[place].spans, rows)
            yield facts

    def make_parts(self, parts: list[FinalPart]) -> list[Checksums]:
        """Write final parts."""
        calls = [partial(make_part, part, self.journal.folder) for part in parts]
        done = run_tasks(self.client, "publish", calls, self.journal.folder.store)
        return [checksums for _, checksums in done]

    def _cut(self, spans: list[Span], threads: int) -> Iterator[list[Span]]:
        """Cut spans into lots of like weight, keeping a cell's files in one."""
        most = min(sum(map(self.meter.weight, spans)) / threads / _JOBS_PER_THREAD, _MAX_JOB_BYTES)
        lot: list[Span] = []
        weight = 0.0
        for span in (short for whole in spans for short in self._split(whole, most)):
            if lot and weight + self.meter.weight(span) / 2 > most and not _goes_on(lot[-1], span):
                yield lot
                lot, weight = [], 0.0
            lot.append(span)
            weight += self.meter.weight(span)
        yield lot

    def _split(self, span: Span, most: float) -> list[Span]:
        """Split a file that is more than one thread's share; a smaller one may be a single cell."""
        count = self.meter.pieces_in(span.source)
        if count is None or (lots := int(self.meter.weight(span) / most)) <= _JOBS_PER_THREAD:
            return [span]
        stop = count if span.stop is None else span.stop
        starts = range(span.start, stop, -((span.start - stop) // lots))
        stops = [*starts[1:], span.stop]
        return [Span(span.source, *ends) for ends in zip(starts, stops, strict=True)]


def _analyse(journal: Journal, job: Job, settings: Settings) -> tuple[Ledger, int]:
    ledger, rows = StoredLedger(), 0

    def count(piece: Piece) -> None:
        nonlocal rows
        rows += piece.rows

    for facts in run_into(journal, job, settings, count):
        ledger.merge(facts)
    return ledger, rows


def _portable(job: Job) -> Job:
    return replace(job, spans=[span._replace(source=span.source.anywhere()) for span in job.spans])


def _goes_on(last: Span, following: Span) -> bool:
    """Whether two files lie in folders that name the same cell."""
    one, other = last.source.data, following.source.data
    return one is not other and one.cell_key is not None and one.cell == other.cell


def _shared_out(groups: list[list[str]], count: int) -> Iterator[list[list[str]]]:
    """Share groups of cells among ``count`` lots, splitting a group only where a lot is full."""
    most = -(-sum(map(len, groups)) // count)
    lot: list[list[str]] = []
    room = most
    for cells in groups:
        while cells:
            lot.append(cells[:room])
            cells, room = cells[room:], room - len(lot[-1])
            if not room:
                yield lot
                lot, room = [], most
    if lot:
        yield lot
