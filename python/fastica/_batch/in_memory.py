"""Running the stages in this process, with the results in memory."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import polars as pl

from fastica._batch.assemble import assemble, from_memory, is_in_place, placements_of
from fastica._batch.blocks import BlockReader
from fastica._batch.doubts import doubts
from fastica._batch.manifest import Manifest
from fastica._batch.plan import PendingCell, Task, analysis_tasks, pending_cells, sharing_blocks
from fastica._batch.settings import Settings
from fastica._batch.sources import list_sources
from fastica._batch.stages import Dataset, catalogued, complete
from fastica._batch.tables import Tables, no_results
from fastica._batch.task import run_task, task_rows
from fastica.errors import FasticaWarning, InputError


class InMemory:
    """A `Runner` that keeps its parts. With ``survey_only``, the survey analyses nothing."""

    def __init__(self, reader: BlockReader, *, survey_only: bool = False) -> None:
        self.reader = reader
        self.parts: dict[str, Tables] = {}
        self._survey_only = survey_only

    def survey(self, task: Task) -> Iterator[Manifest]:
        """Run a task."""
        rows = task_rows(task, self.reader)
        if self._survey_only:
            rows = (batch._replace(cells=[None] * len(batch.cells)) for batch in rows)
        for checkpoint in run_task(task, self.reader.settings, rows, checkpoints=False):
            self.parts |= checkpoint.parts
            yield checkpoint.facts

    def analyse(self, cells: list[PendingCell]) -> Iterator[Manifest]:
        """Analyse cells."""
        for task in analysis_tasks(cells):
            yield from self.survey(task)


def analyse_in_memory(source: Any, settings: Settings) -> tuple[Tables, Dataset]:
    """Return the result tables of a source, and its catalogue."""
    sources = list_sources(source, settings.storage_options)
    runner = InMemory(BlockReader(settings, keep=len(sources) > 1))
    dataset = complete(sources, Manifest(), runner)
    placements = placements_of(dataset.results())
    if not placements:
        tables = no_results(settings.thermal)
    elif is_in_place(placements, dataset.manifest.parts):
        tables = runner.parts[placements[0].range.part]
    else:
        tables = assemble(placements, from_memory(runner.parts))
    if len(of_files := dataset.file_problems()):
        tables = tables._replace(problems=of_files.vstack(tables.problems))
    return tables, dataset


def catalogue_only(source: Any, reader: BlockReader) -> Dataset:
    """Return the catalogue of a source, without analysing it."""
    sources = list_sources(source, reader.settings.storage_options)
    return catalogued(sources, Manifest(), InMemory(reader, survey_only=True))


def cell_records(
    source: Any, settings: Settings, extra_columns: Sequence[str] = (), *, warn: bool = True
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the records as the analysis gets them, before a pack is split, with their cell.

    All frames of one cell come together, in order. They have any ``extra_columns`` that the
    source has. ``warn`` is false where an analysis has already warned of the same files.
    """
    reader = BlockReader(settings, keep=True, extra_columns=extra_columns)
    dataset = catalogue_only(source, reader)
    problems = dataset.file_problems()
    for message in (
        (*problems.filter(kind="unreadable")["message"], *doubts(problems)) if warn else ()
    ):
        warnings.warn(message, FasticaWarning, stacklevel=2)
    for task in analysis_tasks(pending_cells(dataset.catalogue.lives, dataset.keys, Manifest())):
        cells = task.cells or []
        share_blocks = len(sharing_blocks(cells)) < len(cells)
        take_turns = share_blocks and any(len(cell.spans) > 1 for cell in cells)
        for rows in task_rows(replace(task, merge=task.merge or take_turns), reader):
            for block in rows.blocks:
                if block.failure is not None:
                    raise InputError(f"{block.source.name or 'frame'}: {block.failure}")
            starts = accumulate(rows.lengths, initial=0)
            for cell, start, length in zip(rows.cells, starts, rows.lengths, strict=False):
                if cell is not None:
                    yield cell, rows.records.slice(start, length)
