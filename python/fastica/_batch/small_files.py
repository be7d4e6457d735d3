"""A fast path for archives of many small Parquet files.

The reader's checks cost ten times as much as decoding a file of one cycle. So such files are
decoded together and screened together, by a test that is stricter than those checks. The reader
would not change a file that passes. Any other file goes to the reader.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica import _core
from fastica._batch.chunks import chunks_of, needed_columns
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._util.lists import runs_of
from fastica._util.remote import scan_parquet
from fastica.read import names as n
from fastica.read._catalogue.conventions import DECISIVE_DRIFT_V
from fastica.read._catalogue.spans import Layout, Summary
from fastica.read._identifiers import SEPARATOR, Kind, clean_label, kind_of, looks_like_identifier
from fastica.read.response import VoltageResponse

# For a larger file, the reader's checks cost little beside the decoding.
MAX_FILE_BYTES = 1 << 20
# The size of a group of files that is decoded in one go.
MAX_GROUP_BYTES = 8 << 20
MAX_FILES = 1024
_MAX_GROUP_ROWS = 1 << 23

_PATH = "fastica:path"
_MEASURED = (n.TIME, n.VOLTAGE, n.CURRENT)
# The screen has seen the voltage follow the current.
_RESPONSE = VoltageResponse(along=DECISIVE_DRIFT_V)


class SmallFiles(NamedTuple):
    """The records of several files, end to end, and for each file its label and its rows.

    ``about`` is the summary of each file that ``is_clean``, without its spans.
    """

    records: pl.DataFrame
    about: Summary
    labels: list[str | None]
    lengths: list[int]
    is_clean: list[bool]


def is_small_parquet(source: Source) -> bool:
    """Whether a source is a small Parquet file, going by its name and size."""
    is_small = 0 < source.size <= MAX_FILE_BYTES and not source.overrides
    return is_small and source.name is not None and source.name.endswith((".parquet", ".pq"))


def read_together(sources: list[Source], settings: Settings) -> SmallFiles | None:
    """Decode and screen files. Returns None if the first has columns that need the reader.

    Raises polars' errors if a file is damaged or empty, or has other columns than the first.
    """
    paths = [source.data.path for source in sources]
    scan = scan_parquet(paths, settings.storage_options, include_file_paths=_PATH)
    schema = scan.collect_schema()
    needed = (*_MEASURED, n.TEMPERATURE) if settings.thermal else _MEASURED
    is_plain = all(_is_plain(name, dtype) for name, dtype in schema.items() if name != _PATH)
    if not (is_plain and all(name in schema for name in needed)):
        return None
    identifiers = sorted(filter(kind_of, schema), key=lambda name: name != n.CELL)
    numbers = [name for name in needed_columns(schema) if name != n.CELL]
    scan = scan.select(*identifiers, *numbers, _PATH)
    scan = scan.cast({name: pl.Float64 for name in numbers if name != n.CYCLE})
    records = scan.head(_MAX_GROUP_ROWS).collect()
    lengths = runs_of(records[_PATH])[1].to_list()
    if len(lengths) != len(sources) or len(records) == _MAX_GROUP_ROWS:
        raise pl.exceptions.ShapeError("a file has no rows, or the files have too many")
    labels, not_clean = _labels([records[name] for name in identifiers], lengths)
    records = records[numbers].rechunk()
    (chunk,) = chunks_of(records, [None], [len(records)])
    is_clean = _core.need_no_repair((chunk.measured, chunk.cycles, list(enumerate(lengths))))
    for index, source in enumerate(sources):
        keys = source.data.partitions
        if index in not_clean or (keys and any(_is_record_key(k, schema) for k, _ in keys)):
            is_clean[index] = False
    unused = [name for name in schema if looks_like_identifier(name) and name not in identifiers]
    layout = Layout((*_MEASURED, None), tuple(identifiers), tuple(unused))
    return SmallFiles(records, Summary(layout, response=_RESPONSE), labels, lengths, is_clean)


def _labels(columns: list[pl.Series], lengths: list[int]) -> tuple[list[str | None], set[int]]:
    """Return the label of each file's first row, and the files with several labels or a null."""
    if not columns:
        return [None] * len(lengths), set()
    starts = list(accumulate(lengths, initial=0))
    changes = np.concatenate([runs_of(column)[1].cum_sum().to_numpy() for column in columns])
    others = set((np.searchsorted(starts, np.setdiff1d(changes, starts)) - 1).tolist())
    values = pl.DataFrame([column.gather(starts[:-1]) for column in columns])
    joined = values.select(pl.concat_str(pl.all(), separator=SEPARATOR)).to_series()
    others.update(joined.is_null().arg_true())
    return list(map(clean_label, joined.to_list())), others


def _is_record_key(key: str, schema: pl.Schema) -> bool:
    """Whether the reader would make a record column of a folder's key."""
    return key not in schema and bool(n.matches(key)) and kind_of(key) is None


def _is_plain(name: str, dtype: pl.DataType) -> bool:
    """Whether the reader takes a column as it is, or has no use for it."""
    if name == n.CELL or (kind_of(name) == Kind.CONTAINER and not n.matches(name)):
        return dtype in (pl.String, pl.Categorical, pl.Enum) or dtype.is_integer()
    if name in (n.CYCLE, n.STEP):
        return dtype.is_integer()
    if name in _MEASURED:
        return dtype.is_float() or dtype.is_integer()
    return dtype.is_float() if name == n.TEMPERATURE else not (n.matches(name) or kind_of(name))
