"""Records, an analysis or a result folder as one kind of source."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica.analysis import Analysis, analyze
from fastica.archive import Results, open_results
from fastica.archive.folder import RUN, TABLES
from fastica.errors import FasticaWarning, InputError
from fastica.health.batches import CurveBatch
from fastica.methods import Method, as_method

# Curves held at a time: some tens of megabytes.
_BATCH = 16_384


@dataclass(frozen=True, eq=False)
class Source:
    """The four result tables, which are left on disk if they come from a folder.

    A query costs more than fitting a curve does, so the methods run none on a table in memory.
    """

    segments: pl.DataFrame | pl.LazyFrame
    curves: pl.DataFrame | pl.LazyFrame
    peaks: pl.DataFrame | pl.LazyFrame
    problems: pl.DataFrame | pl.LazyFrame
    method: Method

    def segment_columns(self, *names: str) -> pl.DataFrame:
        """Return ``segments`` with at least these columns."""
        segments = self.segments
        return segments.select(names).collect() if isinstance(segments, pl.LazyFrame) else segments

    def of_problems(self, kind: str, column: str) -> pl.Series:
        """Return a column of the problems of one kind."""
        if isinstance(self.problems, pl.LazyFrame):
            return self.problems.filter(kind=kind).select(column).collect().to_series()
        return self.problems[column].filter(self.problems["kind"] == kind)

    def unreadable(self) -> list[str]:
        """Return what is wrong with each file that could not be read."""
        return self.of_problems("unreadable", "message").to_list()

    def batches(
        self, segments: pl.Series, column: str
    ) -> Iterator[tuple[NDArray[np.intp], CurveBatch]]:
        """Yield the curves of ``segments``, a batch at a time, with their positions in it."""
        numbers = segments.to_numpy()  # a null is NaN, which is sorted last
        order = np.argsort(numbers)[: segments.count()]
        wanted = numbers[order].astype(np.int64)
        for curves in self._blocks(wanted, column) if len(wanted) else ():
            held = curves["segment"].to_numpy()
            places = np.searchsorted(wanted, held).clip(max=len(wanted) - 1)
            found = np.flatnonzero(wanted[places] == held)
            for start in range(0, len(found), _BATCH):
                rows = found[start : start + _BATCH]
                yield order[places[rows]], CurveBatch(curves, column, rows)

    def _blocks(self, wanted: NDArray[np.int64], column: str) -> Iterator[pl.DataFrame]:
        """Yield parts of ``curves`` that together hold the ``wanted`` segments."""
        if isinstance(self.curves, pl.DataFrame):
            yield self.curves
            return
        segment = pl.col("segment")
        curves = self.curves.select(segment, "start_v", "step_v", column)
        # A range of segments at a time, since a Parquet file can be read by range.
        for first in (np.unique(wanted // _BATCH) * _BATCH).tolist():
            yield curves.filter(segment >= first, segment < first + _BATCH).collect()


def open_source(
    source: Any,
    method: Method | str | None,
    read_options: Mapping[str, Any],
    *,
    default: Method | str | None = None,
    thermal: bool = False,
) -> Source:
    """Analyse records by ``method`` or else ``default``, or check that results came from it."""
    only = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if _is_result_folder(only):
        source = open_results(only)
    if not isinstance(source, Analysis | Results | Source):
        source = analyze(source, method or default, **{"thermal": thermal, **read_options})
    elif any(value is not None for value in read_options.values()):
        raise InputError("these are results, not records, so they take no options for reading")
    if method is not None and source.method != as_method(method):
        raise InputError(
            f"these curves were made by {source.method}, not by {as_method(method)}; "
            "pass the records, or analyse them again with that method"
        )
    if isinstance(source, Source):
        return source
    segments, curves, peaks, problems = (getattr(source, name) for name in TABLES)
    opened = Source(segments, curves, peaks, problems, source.method)
    if failed := opened.unreadable():
        others = f" (and {len(failed) - 1} more files)" if len(failed) > 1 else ""
        warnings.warn(f"left out {failed[0]}{others}", FasticaWarning, stacklevel=3)
    return opened


def _is_result_folder(source: Any) -> bool:
    try:
        return isinstance(source, str | os.PathLike) and Path(source, RUN).is_file()
    except OSError:  # the reader will say what is wrong with the path
        return False
