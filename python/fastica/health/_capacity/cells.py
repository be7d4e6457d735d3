"""Go through a source one cell at a time, with all that its capacity is estimated from."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from polars.selectors import by_name

from fastica._batch.queries import batches_of, list_cells, rows_of
from fastica.analysis import analyze
from fastica.archive import Results, analyze_archive
from fastica.errors import InputError
from fastica.health._electrodes.charge_logs import LOG_COLUMNS, has_a_clock
from fastica.health._records import cell_records, inputs_are_unchanged, inputs_of
from fastica.health.sources import ResultTables, holds_results, open_source, opened
from fastica.read._catalogue.dates import DATE
from fastica.read.frames import is_frame

HAS_SOC = pl.col("bms_capacity_ah").count() > 0
_CURVE_COLUMNS = ("segment", "start_v", "step_v", "dqdv")


class CellData(NamedTuple):
    """One cell. If its voltage is to be fitted, it has its ``records`` or else its ``curves``."""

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
        if holds_results(source):
            records = records_behind(source := opened(source))
            options = {**options, "threads": None}  # they are for the fit, not for reading
        else:
            # The fit takes the records and not the curves, whose correction is most of the work.
            uncorrected = {**options, "correct_current": False}
            if is_frame(source):
                results: Any = analyze(source, **uncorrected)
            else:
                # Files may be larger than memory, and so may their curves.
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fastica-"))
                results = analyze_archive(source, Path(folder, "results"), **uncorrected)
            records, source, options = _records_by_cell(source, options, results), results, {}
        tables = open_source(source, None, options)
        cells = list_cells(tables.segments.lazy(), has_soc=HAS_SOC).collect(engine="streaming")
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
    waiting = dict(cells.select("cell", "has_soc").iter_rows())
    batches = list(batches_of(cells))
    batch_of = {name: k for k, (batch, _) in enumerate(batches) for name in batch["cell"]}

    # A query for each cell would open every file of a result folder each time.
    @lru_cache(maxsize=2)
    def segments_in(batch: int) -> dict[tuple[Any, ...], pl.DataFrame]:
        rows = tables.segments.lazy().filter(batches[batch][1]).drop("fit", strict=False)
        return rows.collect().partition_by("cell", as_dict=True)

    def load(name: str, log: pl.DataFrame | None) -> CellData:
        segments = segments_in(batch_of[name])[name,]
        if waiting.pop(name) and not always_voltage:
            return CellData(name, segments)
        if log is None:
            curves = rows_of(tables.curves.lazy().select(_CURVE_COLUMNS), segments["segment"])
            return CellData(name, segments, curves)
        if has_a_clock(log):
            return CellData(
                name, segments, records=log.select(by_name(LOG_COLUMNS, require_all=False))
            )
        # The fit then needs the curves after all, and with their correction.
        again = analyze(log.rename({DATE: "date"}, strict=False), current_sign="charge")
        return CellData(name, again.segments, again.curves.select(_CURVE_COLUMNS))

    if always_voltage or not all(waiting.values()):
        yield from (load(name, log) for name, log in records if name in waiting)
    yield from (load(name, None) for name in list(waiting))


def records_behind(results: Any) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the records of each cell of a result folder, if its input files are unchanged.

    Unlike the curves, they show each step of the current and each rest.
    """
    if isinstance(results, Results) and inputs_are_unchanged(results):
        yield from _records_by_cell(*inputs_of(results), results)


def _without_curve(tables: ResultTables, cells: pl.DataFrame) -> Iterator[CellData]:
    """Yield the cells that appear only in the problems."""
    named = tables.problems.lazy().select(pl.col("cell").drop_nulls().unique(maintain_order=True))
    others = named.collect().join(cells, on="cell", how="anti", maintain_order="left")["cell"]
    if cells.is_empty() and others.is_empty():
        causes = tables.unreadable() or ["the records are empty"]
        raise InputError(f"there is no cell to estimate the capacity of: {causes[0]}")
    yield from (CellData(name, pl.DataFrame()) for name in others)


def _records_by_cell(
    source: Any, options: Mapping[str, Any], analysed: Any
) -> Iterator[tuple[str, pl.DataFrame]]:
    pack = options.get("pack")
    frames = cell_records(source, options, analysed)
    for name, parts in groupby(frames, key=lambda part: part[0]):
        log = pl.concat([frame for _, frame in parts], how="diagonal_relaxed")
        for records, cell in pack.split(log, name) if pack else [(log, name)]:
            yield cell, records
