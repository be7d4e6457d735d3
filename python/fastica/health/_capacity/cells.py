"""Go through a source one cell at a time, with all that its capacity is estimated from."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from fastica.analysis import analyze
from fastica.archive import analyze_archive
from fastica.errors import InputError
from fastica.health._electrodes.charge_logs import has_a_clock
from fastica.health._outliers.cells import list_cells
from fastica.health._records import cell_records
from fastica.health.sources import ResultTables, holds_results, open_source
from fastica.read.frames import is_frame

HAS_SOC = pl.col("bms_capacity_ah").count() > 0
_CURVE_COLUMNS = ("segment", "start_v", "step_v", "dqdv")


class CellData(NamedTuple):
    """One cell. ``curves`` and ``records`` are None if they are not needed or not at hand."""

    name: str
    segments: pl.DataFrame
    curves: pl.DataFrame | None = None
    records: pl.DataFrame | None = None


class OpenCells(NamedTuple):
    """The cells of a source, and whether some of its files could not be read."""

    cells: Iterator[CellData]
    has_unreadable: bool


@contextmanager
def open_cells(
    source: Any, options: Mapping[str, Any], always_voltage: bool
) -> Iterator[OpenCells]:
    """Open a source. Cells without SOC come with their voltage, or all if ``always_voltage``."""
    with ExitStack() as stack:
        records: Iterable[tuple[str, pl.DataFrame]] = ()
        if not holds_results(source):
            records = _records_by_cell(source, options)
            # The fit takes the records and not the curves, whose correction is most of the work.
            options = {**options, "correct_current": False}
            if is_frame(source):
                source = analyze(source, **options)
            else:
                # Files may be larger than memory, and so may their curves.
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fastica-"))
                source = analyze_archive(source, Path(folder, "results"), **options)
            options = {}
        tables = open_source(source, None, options)
        cells = list_cells(tables.segments.lazy(), has_soc=HAS_SOC)
        each = chain(
            cells_of(tables, cells, records, always_voltage), _without_curve(tables, cells)
        )
        yield OpenCells(each, bool(tables.unreadable()))


def cells_of(
    tables: ResultTables,
    cells: pl.DataFrame,
    records: Iterable[tuple[str, pl.DataFrame]],
    always_voltage: bool,
) -> Iterator[CellData]:
    """Yield ``cells``, which are rows of `list_cells`. ``records`` are read only if needed."""
    waiting = {cell["cell"]: cell for cell in cells.iter_rows(named=True)}

    def load(name: str, log: pl.DataFrame | None) -> CellData:
        cell = waiting.pop(name)
        own = pl.col("segment").is_between(cell["first"], cell["first"] + cell["segments"] - 1)
        segments = tables.segments.lazy().filter(own).collect()
        if cell["has_soc"] and not always_voltage:
            return CellData(name, segments)
        if log is not None and not has_a_clock(log):
            # The fit then needs the curves after all, and with their correction.
            again = analyze(log, current_sign="charge")
            return CellData(name, again.segments, again.curves.select(_CURVE_COLUMNS))
        curves = tables.curves.lazy().filter(own).select(_CURVE_COLUMNS)
        return CellData(name, segments, curves.collect(), log)

    if always_voltage or not cells["has_soc"].all():
        yield from (load(name, log) for name, log in records if name in waiting)
    yield from (load(name, None) for name in list(waiting))


def _without_curve(tables: ResultTables, cells: pl.DataFrame) -> Iterator[CellData]:
    """Yield the cells that appear only in the problems."""
    named = tables.problems.lazy().select(pl.col("cell").drop_nulls().unique(maintain_order=True))
    others = named.collect().join(cells, on="cell", how="anti", maintain_order="left")["cell"]
    if cells.is_empty() and others.is_empty():
        causes = tables.unreadable() or ["the records are empty"]
        raise InputError(f"there is no cell to estimate the capacity of: {causes[0]}")
    yield from (CellData(name, pl.DataFrame()) for name in others)


def _records_by_cell(source: Any, options: Mapping[str, Any]) -> Iterator[tuple[str, pl.DataFrame]]:
    pack = options.get("pack")
    frames = cell_records(source, pack, options, warn=False)
    for name, parts in groupby(frames, key=lambda part: part[0]):
        log = pl.concat([frame for _, frame in parts], how="diagonal_relaxed")
        for records, cell in pack.split(log, name) if pack else [(log, name)]:
            yield cell, records
