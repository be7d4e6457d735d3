"""What the stages give without a result folder: the tables, the catalogue, or the records."""

import warnings
from collections.abc import Iterator
from typing import Any

import polars as pl

from fastica._batch import blocks
from fastica._batch.dataset import Dataset
from fastica._batch.doubts import doubts
from fastica._batch.logs import Logs
from fastica._batch.manifest import Manifest
from fastica._batch.settings import Settings
from fastica._batch.sources import Source, list_sources
from fastica._batch.tables import all_placed, assemble, empty_table, from_memory, is_in_place
from fastica.errors import FasticaWarning, InputError


class InMemory(Dataset):
    """A source that has been analysed."""

    def __init__(self, source: Any, settings: Settings) -> None:
        super().__init__(settings)
        self.complete(list_sources(source, settings.storage_options))
        self._ranges = all_placed(self.results())

    def table(self, name: str) -> pl.DataFrame:
        """Return one of the result tables."""
        ranges, parts = self._ranges, self.manifest.parts
        if not ranges:
            table = empty_table(name, thermal=self.settings.thermal)
        elif is_in_place(ranges, parts) and (table_of := parts[ranges[0].part].table):
            table = table_of(name)
        else:
            table = assemble(ranges, from_memory(parts), name)
        return self.file_problems(table) if name == "problems" else table


class Catalogued(Dataset):
    """A source with its catalogue, and without any analysis."""

    def __init__(self, source: Any, settings: Settings) -> None:
        super().__init__(settings)
        self.make_catalogue(list_sources(source, settings.storage_options))

    def survey(self, sources: list[Source], known: frozenset[str] | None, first: int) -> Manifest:
        """Summarise the blocks. Keep them as far as memory allows, or all if they are scattered."""
        facts = Manifest()
        for batch in blocks.read_blocks(sources, self.settings):
            facts.merge(batch.facts)
            if self.cache.has_room or known is None:
                self.cache.add_batch(batch)
        return facts


def cell_records(
    source: Any, settings: Settings, *, warn: bool = True
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the records as the analysis gets them, before a pack is split, with their cell.

    All frames of one cell come together, in order. ``warn`` is false where an analysis has already
    warned of the same files.
    """
    dataset = Catalogued(source, settings)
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
