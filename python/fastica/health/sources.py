"""Records, an analysis or a result folder as one kind of source, and the small tables beside it."""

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
from fastica.read import is_frame
from fastica.read.frames import frame_table
from fastica.read.opening import blame

# Curves held at a time: a row group of a result folder, which is some tens of megabytes.
_BATCH = 16_384


@dataclass(frozen=True, eq=False)
class Source:
    """The four result tables, which may be far larger than memory."""

    segments: pl.LazyFrame
    curves: pl.LazyFrame
    peaks: pl.LazyFrame
    problems: pl.LazyFrame
    method: Method

    def batches(
        self, segments: pl.Series, column: str
    ) -> Iterator[tuple[NDArray[np.intp], CurveBatch]]:
        """Yield the curves of ``segments`` a few at a time, with their positions in it."""
        numbers = segments.fill_null(-1).to_numpy()
        order = np.argsort(numbers)[segments.null_count() :]
        ascending = numbers[order]
        segment = pl.col("segment")
        curves = self.curves.select(segment, "start_v", "step_v", column)
        # A range of segments at a time, since a Parquet file can be read by range.
        for block in np.unique(ascending // _BATCH).tolist():
            ends = block * _BATCH, (block + 1) * _BATCH
            wanted = ascending[slice(*np.searchsorted(ascending, ends))]
            frame = curves.filter(segment >= ends[0], segment < ends[1]).collect()
            frame = frame.filter(np.isin(frame["segment"].to_numpy(), wanted))
            rows = order[np.searchsorted(ascending, frame["segment"].to_numpy())]
            yield rows, CurveBatch(frame, column)

    def unreadable(self) -> list[str]:
        """Return what is wrong with each file that could not be read."""
        failed = self.problems.filter(pl.col("kind") == "unreadable")
        return failed.select("message").collect().to_series().to_list()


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
    segments, curves, peaks, problems = (getattr(source, name).lazy() for name in TABLES)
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


def read_table(name: str, table: Any, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """Return the columns of ``schema`` from a frame, or from a CSV or Parquet file."""
    if not (is_frame(table) or isinstance(table, str | os.PathLike)):
        raise InputError(f"{name} must be a data frame or a path, got {type(table).__name__}")
    with blame(name):
        if is_frame(table):
            frame = frame_table(table).frame.lazy().collect()
        elif Path(table).suffix.lower() in (".parquet", ".pq"):
            frame = pl.read_parquet(Path(table), glob=False)
        else:
            # As text, so that a cell named 007 keeps its name.
            frame = pl.read_csv(Path(table).read_bytes(), infer_schema=False)
        if missing := [column for column in schema if column not in frame.columns]:
            raise InputError(f"there is no column {missing[0]!r}; it needs {', '.join(schema)}")
    return pl.DataFrame(
        [_converted(name, frame[column], dtype) for column, dtype in schema.items()]
    )


def _converted(name: str, values: pl.Series, dtype: pl.DataType) -> pl.Series:
    with blame(name):
        if values.dtype == dtype or dtype == pl.String:
            return values.cast(dtype)
        text = values.dtype == pl.String
        numbers = (values.str.strip_chars() if text else values).cast(pl.Float64, strict=False)
        wrong = values.is_not_null() & numbers.is_null()
        if dtype.is_integer():
            numbers = numbers.fill_nan(None)
            wrong |= numbers.ne_missing(numbers.cast(dtype, strict=False))
        if wrong.any():
            kind = "whole numbers" if dtype.is_integer() else "numbers"
            raise InputError(f"{values.name} must hold {kind}, got {values.filter(wrong)[0]!r}")
        return numbers.cast(dtype)
