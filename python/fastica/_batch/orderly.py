"""A short cut for archives of many small Parquet files.

The reader's checks cost ten times as much as decoding a file of one cycle. So such files are
decoded together and screened together, by a test that is stricter than those checks. A file that
passes is one that the reader would leave as it is; any other goes to the reader.
"""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._arguments import Floats
from fastica._batch.sources import Source
from fastica.read.names import matches

# A larger file pays for its checks. Each lot of files is decoded in one go.
MOST_FILE_BYTES = 1 << 20
MOST_LOT_BYTES = 8 << 20
MOST_LOT_FILES = 1024
_MOST_LOT_ROWS = 1 << 23

_PATH = "fastica:path"
_MEASURED = ("time_s", "voltage_v", "current_a")
_LABELS = ("cycle", "step")
_HIGHEST_V = 1500.0
# Under a steady current the voltage must move this far with it, and hardly against it.
_LEAST_SWING = 0.03
_MOST_AGAINST = 0.1
# Steps of the voltage beyond this many times the mean might be left out of the reader's count.
_LARGE_STEP = 5.0


class Lot(NamedTuple):
    """The records of several files, end to end. File ``k`` starts at row ``starts[k]``."""

    records: pl.DataFrame
    starts: list[int]
    is_orderly: list[bool]

    def rows(self, place: int) -> int:
        """Count the rows of one file."""
        return self.starts[place + 1] - self.starts[place]


def may_be_orderly(source: Source) -> bool:
    """Whether a source is a small Parquet file, going by its name and size."""
    return 0 < source.size <= MOST_FILE_BYTES and source.data.path.endswith((".parquet", ".pq"))


def read_lot(sources: list[Source], storage_options: dict[str, Any] | None) -> Lot | None:
    """Decode and screen files; None if the first has columns that take more to understand.

    Raises polars' errors if a file is damaged or empty, or has other columns than the first.
    """
    scan = pl.scan_parquet(
        [source.data.path for source in sources],
        glob=False,
        hive_partitioning=False,
        include_file_paths=_PATH,
        storage_options=storage_options,
    )
    schema = scan.collect_schema()
    if not all(_is_plain(name, dtype) for name, dtype in schema.items() if name != _PATH):
        return None
    if not all(name in schema for name in _MEASURED):
        return None
    known = [name for name in ("cell", "cycle", *_MEASURED, "temperature_c") if name in schema]
    records = scan.select(*known, _PATH).head(_MOST_LOT_ROWS).collect()
    lengths = records[_PATH].rle().struct.field("len").to_numpy().astype(np.intp)
    if len(lengths) != len(sources) or len(records) == _MOST_LOT_ROWS:
        raise pl.exceptions.ShapeError("a file has no rows, or the files have too many")
    records = records.drop(_PATH).cast({pl.selectors.float(): pl.Float64})
    records = records.cast(dict.fromkeys(_MEASURED, pl.Float64)).rechunk()
    starts = np.r_[0, np.cumsum(lengths)]
    with np.errstate(all="ignore"):
        is_orderly = _screen(records, starts[:-1]).tolist()
    for place, source in enumerate(sources):
        added = (key for key, _ in source.data.partitions if key not in schema)
        if any(matches(key) and key != source.data.cell_key for key in added):
            is_orderly[place] = False
    return Lot(records, starts.tolist(), is_orderly)


def _is_plain(name: str, dtype: pl.DataType) -> bool:
    """Whether the reader takes a column as it is, or has no use for it."""
    if name == "cell":
        return dtype in (pl.String, pl.Categorical, pl.Enum) or dtype.is_integer()
    if name in _LABELS:
        return dtype.is_integer()
    if name in _MEASURED:
        return dtype.is_float() or dtype.is_integer()
    return dtype.is_float() if name == "temperature_c" else not matches(name)


def _screen(records: pl.DataFrame, starts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Pass the files of one cell, in order, in volts, whose voltage follows the current's sign."""
    time, voltage, current = (records[name].to_numpy() for name in _MEASURED)

    def change(values: Floats) -> Floats:
        """Return each row less the one before it in its file."""
        changes = np.empty(len(values))
        np.subtract(values[1:], values[:-1], out=changes[1:], dtype=np.float64)
        changes[starts] = 0
        return changes

    follows = np.ones(len(records), dtype=np.bool_)
    follows[starts] = False
    is_sound = np.isfinite(time) & np.isfinite(current) & (voltage > 0) & (voltage < _HIGHEST_V)
    if "cycle" in records.columns:
        cycles = change(records["cycle"].to_numpy())
        is_sound &= cycles >= 0
        follows &= cycles == 0
    is_sound &= ~follows | (change(time) > 0)
    if "cell" in records.columns:
        runs = records["cell"].rle().struct.field("len").to_numpy()
        is_sound[np.setdiff1d(np.cumsum(runs[:-1], dtype=np.intp), starts)] = False
    passes: NDArray[np.bool_] = np.logical_and.reduceat(is_sound, starts)

    steady = follows & (np.abs(change(current)) < 0.1 * np.abs(current))
    rise = change(voltage) * np.sign(current) * steady
    size = np.abs(rise)
    usual = np.add.reduceat(size, starts) / np.add.reduceat(size > 0, starts, dtype=np.intp)
    is_small = size <= np.repeat(_LARGE_STEP * usual, np.diff(starts, append=len(size)))
    breaks = np.flatnonzero(~steady)
    first_breaks = np.searchsorted(breaks, starts)
    # The reader counts no run of a few rows, so here they count against a file but not for it.
    is_long = np.diff(breaks, append=len(size)) > 5
    least = _LEAST_SWING * np.maximum(np.maximum.reduceat(voltage, starts), 3.5)
    for steps in (rise, rise * is_small):
        drifts = np.add.reduceat(steps, breaks)
        along = np.add.reduceat(np.maximum(drifts, 0) * is_long, first_breaks)
        against = np.add.reduceat(np.maximum(-drifts, 0), first_breaks)
        passes &= (along > least) & (against < _MOST_AGAINST * along)
    return passes
