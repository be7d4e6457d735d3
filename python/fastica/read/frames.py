"""Data frames of polars and pandas as tables."""

from typing import Any

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read.table import RawTable

# A longer frame is checked on a sample, and repaired only as it is collected.
_MAX_ROWS_CHECKED = 4_000_000


def is_frame(source: object) -> bool:
    """Whether ``source`` is a polars or pandas frame."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(source).__mro__
    )


def frame_table(frame: Any) -> RawTable:
    """Wrap a frame. Numeric pandas columns are converted through NumPy, so without pyarrow."""
    if not is_frame(frame):
        raise InputError(f"expected a polars or pandas data frame, got {type(frame).__name__}")
    if isinstance(frame, pl.LazyFrame):
        return RawTable(frame, "frame")
    if not isinstance(frame, pl.DataFrame):
        frame = _from_pandas(frame)
    return RawTable(
        frame if len(frame) <= _MAX_ROWS_CHECKED else frame.lazy(), "frame", seekable=True
    )


def _from_pandas(frame: Any) -> pl.DataFrame:
    columns = [(str(name), values) for name, values in frame.items()]
    taken = {name for name, _ in columns}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        label = "timestamp" if name is None and values.dtype.kind in "mM" else name
        if label is not None and str(label) not in taken:
            columns.append((str(label), values.to_series()))
    return pl.DataFrame([_series(name, values) for name, values in columns])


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
