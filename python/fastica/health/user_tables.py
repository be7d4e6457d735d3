"""The small tables that a user passes beside the records: labels and half-cell curves."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fastica.errors import InputError
from fastica.read import is_frame
from fastica.read.frames import frame_table
from fastica.read.opening import error_context

_COLUMNS_NAMED = 8


def read_table(name: str, table: Any, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    """Return the columns of ``schema`` from a frame, or from a CSV or Parquet file."""
    if not (is_frame(table) or isinstance(table, str | os.PathLike)):
        raise InputError(f"{name} must be a data frame or a path, got {type(table).__name__}")
    with error_context(name):
        frame = _frame(table)
        if missing := [column for column in schema if column not in frame.columns]:
            raise InputError(
                f"there is no column {missing[0]!r} among {frame.columns[:_COLUMNS_NAMED]!s:.200}; "
                f"it needs {', '.join(schema)}"
            )
        return pl.DataFrame([_converted(frame[column], dtype) for column, dtype in schema.items()])


def is_parquet(path: str | os.PathLike[str]) -> bool:
    """Tell by its name whether a small table is Parquet; any other is CSV."""
    return Path(path).suffix.lower() in (".parquet", ".pq")


def _frame(table: Any) -> pl.DataFrame:
    if is_frame(table):
        frame = frame_table(table).frame
        return frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    if is_parquet(table):
        return pl.read_parquet(Path(table), glob=False)
    # As text, so that a cell named 007 keeps its name.
    return pl.read_csv(Path(table).read_bytes(), infer_schema=False)


def _converted(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    if values.dtype.is_nested() or values.dtype.is_temporal():
        raise InputError(f"{values.name} must hold numbers or text, got {values.dtype}")
    if values.dtype == dtype or dtype == pl.String:
        return values.cast(dtype)
    if not values.dtype.is_numeric():  # a category stands for its text, not for its code
        values = values.cast(pl.String).str.strip_chars()
    numbers = values.cast(pl.Float64, strict=False)
    wrong = values.is_not_null() & numbers.is_null()
    if dtype.is_integer():
        numbers = numbers.fill_nan(None)
        wrong |= numbers.ne_missing(numbers.cast(dtype, strict=False))
    if wrong.any():
        kind = "whole numbers" if dtype.is_integer() else "numbers"
        raise InputError(f"{values.name} must hold {kind}, got {values.filter(wrong)[0]!r}")
    return numbers.cast(dtype)
