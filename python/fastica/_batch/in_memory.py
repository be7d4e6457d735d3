"""What the stages give without a result folder: the tables, the catalogue, or the records."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from fastica._batch import blocks
from fastica._batch.dataset import MAX_UNBUILT_SEGMENTS, Dataset
from fastica._batch.doubts import doubts
from fastica._batch.logs import Logs
from fastica._batch.manifest import Manifest
from fastica._batch.settings import Settings
from fastica._batch.sources import Source, list_sources
from fastica._batch.tables import all_placed, assemble, empty_table, from_memory, is_in_place
from fastica.errors import FasticaWarning, InputError
from fastica.read.formats.load import SMALL_FILE_BYTES


class InMemory(Dataset):
    """A source that has been analysed."""

    def __init__(self, source: Any, settings: Settings) -> None:
        super().__init__(settings)
        self.complete(list_sources(source, settings.storage_options))
        self._ranges = all_placed(self.results())

    def table(self, name: str) -> pl.DataFrame:
        """Return one of the result tables."""
        if not self._ranges:
            table = empty_table(name, thermal=self.settings.thermal)
        elif (table_of := self._only_part()) is not None:
            table = table_of(name)
        else:
            table = assemble(self._ranges, from_memory(self.manifest.parts), name)
        return self.file_problems().vstack(table) if name == "problems" and self.notes() else table

    def small_clean_tables(self) -> Callable[[str], pl.DataFrame] | None:
        """If there are few results and no problems, return a function that builds each table."""
        is_small = sum(one.size for one in self._ranges) <= MAX_UNBUILT_SEGMENTS
        is_clean = not (self.notes() or any(one.stop_row for one in self._ranges))
        return self._only_part() if self._ranges and is_small and is_clean else None

    def _only_part(self) -> Callable[[str], pl.DataFrame] | None:
        """Return the tables of the part that is the whole result, if one is."""
        parts = self.manifest.parts
        return parts[self._ranges[0].part].table if is_in_place(self._ranges, parts) else None


class Catalogued(Dataset):
    """A source with its catalogue, and without any analysis."""

    def __init__(self, source: Any, settings: Settings, earlier: Manifest | None = None) -> None:
        super().__init__(settings)
        self.manifest = earlier or self.manifest
        self.make_catalogue(list_sources(source, settings.storage_options))

    def survey(self, sources: list[Source], known: frozenset[str] | None, first: int) -> Manifest:
        """Summarise the blocks. Keep all scattered ones, and others as far as memory allows."""
        # Memory would hold too little of a large Parquet archive to save any time.
        size = sum(source.size for source in sources if source.is_parquet)
        facts, may_keep = Manifest(), size <= SMALL_FILE_BYTES
        for batch in blocks.read_blocks(sources, self.settings):
            facts.merge(batch.facts)
            if known is None or (may_keep and self.cache.has_room):
                self.cache.add_batch(batch)
        return facts


def cell_records(
    source: Any, settings: Settings, *, warn: bool = True, earlier: Manifest | None = None
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the records as the analysis gets them, before a pack is split, with their cell.

    All frames of one cell come together, in order. ``warn`` is false where an analysis has already
    warned of the same files. With that analysis's manifest as ``earlier``, the rows are decoded
    once, and otherwise twice.
    """
    dataset = Catalogued(source, settings, earlier)
    problems = dataset.file_problems()
    for message in (
        (*problems.filter(kind="unreadable")["message"], *doubts(problems)) if warn else ()
    ):
        warnings.warn(message, FasticaWarning, stacklevel=2)
    cells = dict.fromkeys(dataset.catalogue.lives)
    logs = Logs(cells, dataset.cache, settings, dataset.progress)
    for life, frames in logs:
        yield from ((life.cell, records) for records in frames)
        if logs.failures:
            break
    for one in dataset.sources:
        if one.key in logs.failures:
            raise InputError(f"{one.name or 'frame'}: {logs.failures[one.key]}")
