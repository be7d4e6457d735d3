"""A short cut for archives of many small Parquet files.

The reader's checks cost ten times as much as decoding a file of one cycle. So such files are
decoded together and screened together, by a test that is stricter than those checks. A file that
passes is one that the reader would leave as it is; any other goes to the reader.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastica import _core
from fastica._batch.chunks import chunks_of_runs, needed_columns
from fastica._batch.sources import Source
from fastica._util.lists import runs_of
from fastica.read.names import matches

# A larger file pays for its checks. Each lot of files is decoded in one go.
MAX_FILE_BYTES = 1 << 20
MAX_LOT_BYTES = 8 << 20
MAX_LOT_FILES = 1024
_MAX_LOT_ROWS = 1 << 23

_PATH = "fastica:path"
_MEASURED = ("time_s", "voltage_v", "current_a")
_LABELS = ("cycle", "step")


class Lot(NamedTuple):
    """The records of several files, end to end. File ``k`` starts at row ``starts[k]``."""

    records: pl.DataFrame
    starts: list[int]
    cells: list[str | None]
    is_orderly: list[bool]

    def rows(self, place: int) -> int:
        """Count the rows of one file."""
        return self.starts[place + 1] - self.starts[place]


def may_be_orderly(source: Source) -> bool:
    """Whether a source is a small Parquet file, going by its name and size."""
    return 0 < source.size <= MAX_FILE_BYTES and source.data.path.endswith((".parquet", ".pq"))


def read_lot(
    sources: list[Source], thermal: bool, storage_options: dict[str, Any] | None
) -> Lot | None:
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
    if not all(name in schema for name in _MEASURED) or (thermal and "temperature_c" not in schema):
        return None
    known = needed_columns(schema)
    scan = scan.select(*known, _PATH).cast(dict.fromkeys({*known} - {"cell", "cycle"}, pl.Float64))
    records = scan.head(_MAX_LOT_ROWS).collect()
    lengths = runs_of(records.drop_in_place(_PATH))[1].to_list()
    if len(lengths) != len(sources) or len(records) == _MAX_LOT_ROWS:
        raise pl.exceptions.ShapeError("a file has no rows, or the files have too many")
    starts = list(accumulate(lengths, initial=0))
    cells, of_several = _cells(records.drop_in_place("cell") if "cell" in known else None, starts)
    records = records.rechunk()
    (chunk,) = chunks_of_runs(records, [""], [len(records)])
    is_orderly = _core.need_no_repair((chunk.measured, chunk.cycles, list(enumerate(lengths))))
    for place in of_several:
        is_orderly[place] = False
    for place, source in enumerate(sources):
        added = (key for key, _ in source.data.partitions if key not in schema)
        if any(matches(key) and key != source.data.cell_key for key in added):
            is_orderly[place] = False
    return Lot(records, starts, cells, is_orderly)


def _cells(column: pl.Series | None, starts: list[int]) -> tuple[list[str | None], set[int]]:
    """Return the first cell that each file names, and the files that name several."""
    if column is None:
        return [None] * (len(starts) - 1), set()
    changes = runs_of(column)[1].cum_sum().to_numpy()
    inside = np.searchsorted(starts, np.setdiff1d(changes, starts)) - 1
    return column.gather(starts[:-1]).cast(pl.String).to_list(), set(inside.tolist())


def _is_plain(name: str, dtype: pl.DataType) -> bool:
    """Whether the reader takes a column as it is, or has no use for it."""
    if name == "cell":
        return dtype in (pl.String, pl.Categorical, pl.Enum) or dtype.is_integer()
    if name in _LABELS:
        return dtype.is_integer()
    if name in _MEASURED:
        return dtype.is_float() or dtype.is_integer()
    return dtype.is_float() if name == "temperature_c" else not matches(name)
