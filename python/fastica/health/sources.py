"""The result tables of any source: records, an analysis or a result folder."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.tables import TABLES
from fastica.analysis import Analysis, analyze
from fastica.archive import Results, open_results
from fastica.archive.folder import RUN
from fastica.errors import FasticaWarning, InputError
from fastica.health.batches import CurveBatch
from fastica.methods import Method, as_method

# This many curves are in memory at a time, which is some tens of megabytes.
_BATCH_CURVES = 16_384


@dataclass(frozen=True, eq=False)
class ResultTables:
    """The four result tables. Those of a result folder stay on disk.

    A lazy query takes longer than the fit of one curve, so tables in memory are used directly.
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

    def problem_column(self, kind: str, column: str) -> pl.Series:
        """Return a column of the problems of one kind."""
        if isinstance(self.problems, pl.LazyFrame):
            return self.problems.filter(kind=kind).select(column).collect().to_series()
        return self.problems[column].filter(self.problems["kind"] == kind)

    def unreadable(self) -> list[str]:
        """Return the error message of each file that could not be read."""
        return self.problem_column("unreadable", "message").to_list()

    def batches(
        self, segments: pl.Series, column: str
    ) -> Iterator[tuple[NDArray[np.intp], CurveBatch]]:
        """Yield the curves of ``segments``, a batch at a time, with their positions in it."""
        numbers = segments.to_numpy()  # a null is NaN, which is sorted last
        order = np.argsort(numbers)[: segments.count()]
        wanted = numbers[order].astype(np.int64)
        for curves in self._blocks(wanted, column) if len(wanted) else ():
            stored = curves["segment"].to_numpy()
            places = np.searchsorted(wanted, stored).clip(max=len(wanted) - 1)
            found = np.flatnonzero(wanted[places] == stored)
            for start in range(0, len(found), _BATCH_CURVES):
                rows = found[start : start + _BATCH_CURVES]
                yield order[places[rows]], CurveBatch(curves, column, rows)

    def _blocks(self, wanted: NDArray[np.int64], column: str) -> Iterator[pl.DataFrame]:
        """Yield parts of ``curves`` that together hold the ``wanted`` segments."""
        if isinstance(self.curves, pl.DataFrame):
            yield self.curves
            return
        segment = pl.col("segment")
        curves = self.curves.select(segment, "start_v", "step_v", column)
        # Filter by range, which lets the Parquet reader skip row groups.
        for first in (np.unique(wanted // _BATCH_CURVES) * _BATCH_CURVES).tolist():
            yield curves.filter(segment >= first, segment < first + _BATCH_CURVES).collect()


def open_source(
    source: Any,
    method: Method | str | None,
    read_options: Mapping[str, Any],
    *,
    default: Method | str | None = None,
    thermal: bool = False,
) -> ResultTables:
    """Analyse records with ``method`` (or ``default``), or check that results were made with it."""
    source = opened(source)
    if not isinstance(source, Analysis | Results | ResultTables):
        source = analyze(source, method or default, **{"thermal": thermal, **read_options})
    elif any(value is not None for value in read_options.values()):
        raise InputError(
            "options for reading apply only to records, and this source holds results; "
            "remove the options"
        )
    if method is not None and source.method != as_method(method):
        raise InputError(
            f"these curves were made by {source.method}, not by {as_method(method)}; "
            "pass the records, or analyse them again with that method"
        )
    if isinstance(source, ResultTables):
        return source
    segments, curves, peaks, problems = (getattr(source, name) for name in TABLES)
    tables = ResultTables(segments, curves, peaks, problems, source.method)
    if failed := tables.unreadable():
        others = f" (and {len(failed) - 1} more files)" if len(failed) > 1 else ""
        warnings.warn(f"skipped {failed[0]}{others}", FasticaWarning, stacklevel=3)
    return tables


def opened(source: Any) -> Any:
    """Open a source if it is the path of a result folder, and return any other as it is."""
    return open_results(_unlisted(source)) if _is_result_folder(_unlisted(source)) else source


def holds_results(source: Any) -> bool:
    """Return whether a source is an analysis or a result folder, and not records."""
    is_open = isinstance(source, Analysis | Results | ResultTables)
    return is_open or _is_result_folder(_unlisted(source))


def _unlisted(source: Any) -> Any:
    return source[0] if isinstance(source, list | tuple) and len(source) == 1 else source


def _is_result_folder(source: Any) -> bool:
    try:
        return isinstance(source, str | os.PathLike) and Path(source, RUN).is_file()
    except OSError:  # the reader will say what is wrong with the path
        return False
