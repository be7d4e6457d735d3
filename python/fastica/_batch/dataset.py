"""The stages of an analysis in turn: survey, catalogue, and the analysis of what is left."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any, cast

import polars as pl

from fastica._batch import blocks
from fastica._batch.cache import Cache, joined
from fastica._batch.logs import UNSTABLE, Logs
from fastica._batch.manifest import CellResults, Manifest
from fastica._batch.plan import Pending, key_of, pending_cells
from fastica._batch.prefetch import prefetch
from fastica._batch.progress import Progress
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._batch.statistics import look_scattered
from fastica._batch.survey import Survey
from fastica._batch.tables import TABLES, empty_table
from fastica._batch.task import Task
from fastica.errors import InputError
from fastica.read._catalogue import Catalogue, build_catalogue
from fastica.read._catalogue.conventions import override_notes, overrides_for
from fastica.read._catalogue.identity import likely_cell
from fastica.read._catalogue.order import Arranger
from fastica.read._catalogue.spans import Listed, Span
from fastica.read.material import Material

# For so few segments, building the tables costs more than the analysis, and waits for their use.
MAX_UNBUILT_SEGMENTS = 32


class Dataset:
    """Some sources and all that is known of them. It does its work in this process and in memory.

    A subclass stores the results elsewhere by `commit`, or hands out `survey` and `analyse`.

    Attributes
    ----------
    sources : list of Source
        With their shared sign and units.
    catalogue : Catalogue
        Of the sources that can be read.
    keys : list of str
        For each of its cells, the key of its results in ``manifest``.
    """

    is_durable = False
    sources: list[Source]
    catalogue: Catalogue
    keys: list[str]

    def __init__(
        self, settings: Settings, cache: Cache | None = None, progress: Progress | None = None
    ) -> None:
        self.settings = settings
        self.cache = cache or Cache()
        self.progress = progress or Progress()
        self.manifest = Manifest()

    def complete(self, listed: list[Source]) -> None:
        """Add to the manifest until every cell has results."""
        manifest = self.manifest
        while True:
            self.make_catalogue(listed)
            if not (pending := pending_cells(self.catalogue.lives, self.keys, manifest)):
                return
            failures = len(manifest.failures)
            before = takewhile(manifest.results.__contains__, self.keys)
            first = sum(one.segments for key in before for one in manifest.results[key].ranges)
            manifest.merge(self.analyse(pending, first))
            # A source that fails now changes the catalogue.
            if len(manifest.failures) == failures:
                if not manifest.results.keys() >= set(self.keys):
                    raise InputError(UNSTABLE)
                return

    def make_catalogue(self, listed: list[Source]) -> None:
        """Survey the sources that are new, and decide the catalogue."""
        manifest, self.sources = self.manifest, listed
        readable = self._surveyed()
        if overrides := overrides_for({s.key: manifest.summaries[s.key] for s in readable}):
            self.sources = [
                replace(source, key=f"{source.key}{changes}", overrides=changes)
                if (changes := overrides.get(source.key))
                else source
                for source in listed
            ]
            readable = self._surveyed()
        arranger = Arranger(self._rows_of, manifest.verdicts)
        self.catalogue = build_catalogue(readable, manifest.summaries, self.settings.read, arranger)
        self.keys = [key_of(life.extents) for life in self.catalogue.lives]
        manifest.verdicts = arranger.verdicts

    def survey(self, sources: list[Source], known: frozenset[str] | None, first: int) -> Manifest:
        """Read blocks for the first time; see `Survey`. ``first`` is as for a `Task`."""
        self.progress.start(sources)
        batches = blocks.read_blocks(sources, self.settings, self.progress.add_parsed)
        # Reading ahead hides the wait for a file, or for the next block of a long frame.
        frame = sources[0].data
        if not isinstance(frame, pl.DataFrame) or (
            len(frame) > blocks.BLOCK_ROWS and self.settings.threads != 1
        ):
            batches = prefetch(batches)
        with self._task(first) as task, closing(batches):
            Survey(task, self.cache, known).run(batches, self.progress)
            return task.finish()

    def analyse(self, cells: Pending, first: int) -> Manifest:
        """Analyse cells in the order that the catalogue decided."""
        logs = Logs(cells, self.cache, self.settings, self.progress)
        with self._task(first) as task:
            for life, frames in logs:
                task.start(life.cell, cells[life])
                for records in frames:
                    if task.is_due:
                        task.checkpoint()
                    task.add(records, [life.cell], [len(records)])
                    if task.is_full:
                        task.push()
                if logs.is_whole(life):
                    task.end(life)
                else:
                    task.drop(life.cell)
            task.facts.failures |= logs.failures
            return task.finish()

    def commit(self, facts: Manifest) -> Manifest:
        """Store the parts of a checkpoint, and return its facts."""
        for name, part in facts.parts.items():
            if part.table is not None and part.size > MAX_UNBUILT_SEGMENTS:
                tables = {table: part.table(table) for table in TABLES}
                facts.parts[name] = part._replace(table=tables.__getitem__)
        return facts

    def results(self) -> Iterator[tuple[str, CellResults]]:
        """Yield the name and the results of each cell, in the order of the tables."""
        for life, key in zip(self.catalogue.lives, self.keys, strict=True):
            yield life.cell, self.manifest.results[key]

    def stated_sizes(self) -> list[dict[str, Any]]:
        """Return the mass and the area of each cell whose files state one, and agree on it."""
        summaries, rows = self.manifest.summaries, []
        for life in self.catalogue.lives:
            stated = {tuple(summaries[extent.source.key].material) for extent in life.extents}
            if stated == {Material()}:
                continue
            units, masses, areas = (set(values) - {None} for values in zip(*stated, strict=True))
            mass, area = (values.pop() if len(values) == 1 else None for values in (masses, areas))
            sizes = {"mass_g": mass, "area_cm2": area, "already_specific": units != {"Ah"}}
            rows.append({"cell": life.cell, **sizes})
        return rows

    def file_problems(self) -> pl.DataFrame:
        """Return the rows of ``problems`` that are about whole files, or about all of them."""
        named = [dict(zip(("file", "kind", "message"), row, strict=True)) for row in self.notes()]
        return pl.DataFrame(named, schema=empty_table("problems").schema)

    def notes(self) -> list[tuple[str | None, ...]]:
        """Return the file, the kind and the message of each of the `file_problems`."""
        rows = list(map(tuple, self.catalogue.notes))
        for source in self.sources:
            if (failure := self.manifest.failures.get(source.key)) is not None:
                rows.append((source.name, "unreadable", f"{source.name}: {failure}"))
            elif (notes := self.manifest.summaries[source.key].notes) or source.overrides:
                rows += [(source.name, *n) for n in (*override_notes(source.overrides), *notes)]
        return rows

    def _task(self, first: int) -> Task:
        return Task(self.settings, self.commit, is_durable=self.is_durable, first_segment=first)

    def _surveyed(self) -> list[Source]:
        """Survey what is new, and return the sources that can be read."""
        sources, manifest = self.sources, self.manifest
        if unread := _by_folder_cell(chain.from_iterable(map(manifest.unread_blocks, sources))):
            known = frozenset(
                likely_cell(source, summary.layout, span.label)
                for source in sources
                if (summary := manifest.summaries.get(source.key))
                for spans in summary.blocks.values()
                for span in spans
            )
            done = (results for results in manifest.results.values() if results.cell in known)
            first = sum(one.segments for results in done for one in results.ranges)
            is_scattered = look_scattered(unread, self.settings.storage_options)
            manifest.merge(self.survey(unread, None if is_scattered else known, first))
        readable = [source for source in sources if source.key not in manifest.failures]
        if any(manifest.summaries[source.key].rows for source in readable):
            return readable
        if readable and len(readable) == len(sources):
            raise InputError(f"{readable[0].name or 'frame'}: the table has no rows of data")
        failed = next(source for source in sources if source.key in manifest.failures)
        others = len(sources) - len(readable) - 1
        more = f" (and {others:,} more files cannot be read)" if others else ""
        raise InputError(f"{failed.name or 'frame'}: {manifest.failures[failed.key]}{more}")

    def _rows_of(self, source: Listed, span: Span) -> pl.DataFrame | None:
        """Return the rows of a span for a comparison. The analysis will need its block too."""
        wanted = source.key, span.block, span.label
        if wanted not in self.cache:
            block = cast("Source", source).blocks(span.block, span.block + 1)
            for batch in blocks.read_blocks([block], self.settings):
                self.cache.add_batch(batch)
                self.progress.add(rows_read=len(batch.records))
        return joined([self.cache.get(wanted)]) if wanted in self.cache else None


def _by_folder_cell(sources: Iterator[Source]) -> list[Source]:
    """Bring together the files whose folders name the same cell, as under ``day=1/cell=a``."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        is_named = source.name is not None and source.data.partitions and source.data.cell_key
        groups.setdefault(source.data.cell if is_named else source, []).append(source)
    return [source for group in groups.values() for source in group]
