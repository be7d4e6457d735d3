"""The result tables of any source: records, an analysis or a result folder."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica.analysis import Analysis, analyze
from fastica.archive import Results, open_results
from fastica.archive.folder import RUN
from fastica.errors import FasticaWarning, InputError
from fastica.health.batches import CurveBatch
from fastica.methods import Method, as_method

# This many curves are in memory at a time, which is some tens of megabytes.
_BATCH_CURVES = 16_384


class ResultTables:
    """The tables of an analysis or a result folder. Those of a folder stay on disk.

    A lazy query takes longer than the fit of one curve, so tables in memory are used directly.
    """

    def __init__(self, results: Analysis | Results) -> None:
        self.results, self.method = results, results.method
        self.segments, self.curves = results.segments, results.curves
        self.problems = results.problems

    def segment_columns(self, *names: str) -> dict[str, NDArray[Any]]:
        """Return some columns of ``segments``."""
        table = self.segments
        table = table.select(names).collect() if isinstance(table, pl.LazyFrame) else table
        return {name: table.get_column(name).to_numpy() for name in names}

    def problem_column(self, kind: str, column: str) -> pl.Series:
        """Return a column of the problems of one kind."""
        if isinstance(self.problems, pl.DataFrame) and self.problems.is_empty():
            return self.problems[column]
        return self.problems.lazy().filter(kind=kind).select(column).collect().to_series()

    def unreadable(self) -> list[str]:
        """Return the error message of each file that could not be read."""
        return self.problem_column("unreadable", "message").to_list()

    def batches(
        self, segments: NDArray[Any], column: str
    ) -> Iterator[tuple[NDArray[np.intp], CurveBatch]]:
        """Yield the curves of ``segments`` in batches, with their positions. NaN is skipped."""
        order = np.argsort(segments)[: np.isfinite(segments).sum()]
        wanted = segments[order].astype(np.int64)
        for curves in self._blocks(wanted, column) if len(wanted) else ():
            stored = curves["segment"].to_numpy()
            places = np.searchsorted(wanted, stored).clip(max=len(wanted) - 1)
            found = np.flatnonzero(wanted[places] == stored)
            for start in range(0, len(found), _BATCH_CURVES):
                rows = found[start : start + _BATCH_CURVES]
                some = curves if len(rows) == len(curves) else curves[rows]
                yield order[places[rows]], CurveBatch(some, column)

    def _blocks(self, wanted: NDArray[np.int64], column: str) -> Iterator[pl.DataFrame]:
        """Yield parts of ``curves`` that together hold the ``wanted`` segments."""
        if isinstance(self.curves, pl.DataFrame):
            yield self.curves[:, ["segment", "start_v", "step_v", column]]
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
    tables = ResultTables(source)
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
