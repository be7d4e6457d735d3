"""Opening one file or frame as records."""

from typing import Any

import polars as pl

from fastica.errors import InputError
from fastica.read.inputs import Input
from fastica.read.options import ReadOptions, column_option
from fastica.read.reading import Reading


def open_input(
    input: Input, options: ReadOptions, *, storage_options: dict[str, Any] | None = None
) -> Reading:
    """Open one file or remote object."""
    try:
        if input.path.endswith(".parquet"):
            table = pl.scan_parquet(input.path, glob=False, storage_options=storage_options)
            return _understand(table, options, input.path, "parquet", input.cell)
        table = pl.read_csv(input.path, glob=False).lazy()
        return _understand(table, options, input.path, "text", input.cell)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{input.path}: {str(error).splitlines()[0]}") from None


def is_frame(source: object) -> bool:
    """Whether ``source`` is a polars or pandas frame."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(source).__mro__
    )


def open_frame(frame: Any, options: ReadOptions) -> Reading:
    """Open a polars or pandas frame."""
    table = frame if isinstance(frame, pl.DataFrame | pl.LazyFrame) else pl.from_pandas(frame)
    return _understand(table.lazy(), options, "frame", "frame", "cell")


def _understand(
    table: pl.LazyFrame, options: ReadOptions, name: str, kind: str, cell: str
) -> Reading:
    table = table.with_columns(**{role: pl.col(c) for role, c in (options.columns or {}).items()})
    names = table.collect_schema().names()
    if "voltage_v" not in names:
        raise InputError(f"{name}: no voltage column; name it with {column_option('voltage_v')}")
    floats = ("time_s", "voltage_v", "current_a", "temperature_c", "capacity_ah")
    columns = {role: role for role in floats if role in names}
    records = table.with_columns(pl.col(list(columns)).cast(pl.Float64))
    return Reading(records, [], name, kind, cell, columns, {})
