"""Tables in memory: polars and pandas frames, Arrow streams and dicts of columns."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read.table import RawTable, unique_names

# A longer frame is checked on a sample, and repaired only as it is collected.
_MAX_ROWS_CHECKED = 4_000_000


def is_frame(source: object) -> bool:
    """Whether ``source`` is a table in memory, as opposed to paths.

    That is a polars or pandas frame, a dict of columns, or a table with an Arrow stream, such as
    pyarrow's and DuckDB's.
    """
    if isinstance(source, pl.DataFrame | pl.LazyFrame) or _is_pandas(source):
        return True
    if isinstance(source, Mapping):
        return any(_is_column(values) for values in source.values())
    # A series has an Arrow stream too, and may hold paths.
    kind = type(source)
    return hasattr(kind, "__arrow_c_stream__") and any(
        hasattr(kind, name) for name in ("schema", "columns")
    )


def as_frame(source: Any) -> pl.DataFrame | pl.LazyFrame:
    """Convert any table in memory to polars. Numeric pandas columns need no pyarrow."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source
    if not is_frame(source):
        raise InputError(f"expected a data frame, got {type(source).__name__}")
    if _is_pandas(source):
        return _from_pandas(source)
    if not isinstance(source, Mapping):
        return pl.DataFrame(source)
    lengths = {str(key): len(values) for key, values in source.items() if _is_column(values)}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the columns must have the same length, got {lengths}")
    columns = {
        str(k): _series(str(k), v) if hasattr(v, "factorize") else v for k, v in source.items()
    }
    return pl.DataFrame(columns, strict=False)


def frame_table(source: Any) -> RawTable:
    """Wrap a table in memory."""
    frame = as_frame(source)
    if isinstance(frame, pl.LazyFrame):
        return RawTable(frame, "frame")
    return RawTable(
        frame if len(frame) <= _MAX_ROWS_CHECKED else frame.lazy(), "frame", seekable=True
    )


def _is_column(values: object) -> bool:
    return (
        isinstance(values, Sized)
        and not isinstance(values, str | bytes)
        and getattr(values, "ndim", 1) > 0
    )


def _is_pandas(source: object) -> bool:
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(source).__mro__
    )


def _from_pandas(frame: Any) -> pl.DataFrame:
    columns = [(str(name), values) for name, values in frame.items()]
    taken = {name for name, _ in columns}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        label = "timestamp" if name is None and values.dtype.kind in "mM" else name
        if label is not None and str(label) not in taken:
            columns.append((str(label), values.to_series()))
    names = [name for name, _ in columns]
    if len(set(names)) < len(names):
        names = unique_names(names)
    return pl.DataFrame(
        [_series(name, values) for name, (_, values) in zip(names, columns, strict=False)]
    )


def _series(name: str, values: Any) -> pl.Series:
    dtype = values.dtype
    if getattr(dtype, "tz", None) is not None:
        return _series(name, values.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return pl.Series(name, values.to_numpy().astype(f"{dtype.kind}8[us]"))
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return pl.Series(name, values.to_numpy())
    if dtype.kind == "f":
        return pl.Series(name, values.to_numpy(dtype=np.float64, na_value=np.nan))
    # Labels repeat, so only the distinct ones are converted one by one.
    try:
        codes, distinct = values.factorize()
    except TypeError:  # lists and other unhashable objects
        codes, distinct = values.astype(str).factorize()
    labels = pl.Series(name, [*distinct.tolist(), None], strict=False)
    return labels.gather(np.where(codes < 0, len(distinct), codes))
