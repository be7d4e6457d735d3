"""The stages of an analysis in turn: survey, catalogue, and the analysis of what is left."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol, cast

import polars as pl

from fastica._batch.blocks import Batch, BlockRange, BlockReader
from fastica._batch.manifest import CellResults, Manifest
from fastica._batch.plan import PendingCell, Task, key_of, pending_cells, survey_task
from fastica._batch.sources import Source
from fastica._batch.tables import PROBLEMS
from fastica.errors import InputError
from fastica.read._catalogue import Catalogue, build_catalogue
from fastica.read._catalogue.conventions import override_notes, overrides_for
from fastica.read._catalogue.order import Arranger
from fastica.read._catalogue.spans import Listed, Span
from fastica.read.material import Material

_NO_PROBLEMS = pl.DataFrame(schema=PROBLEMS)
_UNSTABLE = (
    "the input gives different rows each time it is read. Wait until nothing writes to it, or "
    "collect a LazyFrame first"
)


class Runner(Protocol):
    """Where tasks run. Both methods yield what was learnt, as soon as it is safely stored."""

    @property
    def reader(self) -> BlockReader:
        """Reads blocks in this process."""

    def survey(self, task: Task) -> Iterable[Manifest]:
        """Read the blocks of a survey."""

    def analyse(self, cells: list[PendingCell]) -> Iterable[Manifest]:
        """Analyse cells. Some may be left for another call, if memory is short."""


@dataclass(frozen=True)
class Dataset:
    """The sources with their shared sign and units, and the catalogue of the readable ones."""

    sources: list[Source]
    manifest: Manifest
    catalogue: Catalogue
    keys: list[str]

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
        rows = list(map(tuple, self.catalogue.notes))
        for source in self.sources:
            if (failure := self.manifest.failures.get(source.key)) is not None:
                rows.append((source.name, "unreadable", f"{source.name}: {failure}"))
            elif (notes := self.manifest.summaries[source.key].notes) or source.overrides:
                rows += [(source.name, *n) for n in (*override_notes(source.overrides), *notes)]
        named = [dict(zip(("file", "kind", "message"), row, strict=True)) for row in rows]
        return pl.DataFrame(named, schema=PROBLEMS) if named else _NO_PROBLEMS


def complete(listed: list[Source], manifest: Manifest, runner: Runner) -> Dataset:
    """Add to the manifest until every cell has results."""
    while True:
        dataset = catalogued(listed, manifest, runner)
        failures, left = len(manifest.failures), None
        # A source that fails now changes the catalogue.
        while len(manifest.failures) == failures:
            pending = pending_cells(dataset.catalogue.lives, dataset.keys, manifest)
            if not pending:
                return dataset
            if len(pending) == left:
                raise InputError(_UNSTABLE)
            left = len(pending)
            for facts in runner.analyse(pending):
                manifest.merge(facts)


def catalogued(listed: list[Source], manifest: Manifest, runner: Runner) -> Dataset:
    """Survey the sources that are new, and decide the catalogue."""
    options = runner.reader.settings.read
    sources = listed
    readable = _surveyed(sources, manifest, runner)
    if overrides := overrides_for({s.key: manifest.summaries[s.key] for s in readable}):
        sources = [
            replace(source, key=f"{source.key}{changes}", overrides=changes)
            if (changes := overrides.get(source.key))
            else source
            for source in listed
        ]
        readable = _surveyed(sources, manifest, runner)
    arranger = Arranger(_SpanLoader(runner.reader), manifest.verdicts)
    catalogue = build_catalogue(readable, manifest.summaries, options, arranger)
    manifest.verdicts = arranger.verdicts
    return Dataset(sources, manifest, catalogue, [key_of(life.extents) for life in catalogue.lives])


def _surveyed(sources: list[Source], manifest: Manifest, runner: Runner) -> list[Source]:
    """Survey what is new, and return the sources that can be read."""
    if task := survey_task(sources, manifest):
        for facts in runner.survey(task):
            manifest.merge(facts)
    readable = [source for source in sources if source.key not in manifest.failures]
    if any(manifest.summaries[source.key].rows for source in readable):
        return readable
    if readable and len(readable) == len(sources):
        raise InputError(f"{readable[0].name or 'frame'}: the table has no rows of data")
    first = next(source for source in sources if source.key in manifest.failures)
    others = len(sources) - len(readable) - 1
    more = f" (and {others:,} more files cannot be read)" if others else ""
    raise InputError(f"{first.name or 'frame'}: {manifest.failures[first.key]}{more}")


class _SpanLoader:
    """Reads the rows of a span again. The two blocks of the last comparison stay in memory."""

    def __init__(self, reader: BlockReader) -> None:
        def read_block(source: Source, index: int) -> Batch:
            (batch,) = reader.batches([BlockRange(source, index, index + 1)])
            return batch

        self._read_block = lru_cache(maxsize=2)(read_block)

    def __call__(self, source: Listed, span: Span) -> pl.DataFrame | None:
        (block,), records = self._read_block(cast("Source", source), span.block)
        if span.label not in block.labels:
            return None
        run = block.labels.index(span.label)
        return records.slice(sum(block.lengths[:run]), block.lengths[run])
