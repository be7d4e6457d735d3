"""A fast path for small Parquet files and small frames.

The reader's checks cost ten times as much as decoding a file of one cycle. So such files are
decoded together and screened together, by a test that is stricter than those checks. The reader
would not change a file that passes. Any other file goes to the reader.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate, groupby

import numpy as np
import polars as pl

from fastica import _core
from fastica._batch.batch import Batch
from fastica._batch.chunks import chunks_of, needed_columns
from fastica._batch.manifest import Manifest
from fastica._batch.prefetch import in_parallel
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._util.lists import runs_of
from fastica._util.remote import PARALLEL_REQUESTS, Remote, StorageOptions
from fastica.read import ReadOptions
from fastica.read import names as n
from fastica.read._catalogue.conventions import DECISIVE_DRIFT_V
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.spans import Layout, Summary, strict_spans
from fastica.read._identifiers import SEPARATOR, Kind, clean_label, kind_of, looks_like_identifier
from fastica.read.response import VoltageResponse

# For a larger file, the reader's checks cost little beside the decoding.
MAX_FILE_BYTES = 1 << 20
# The size of a group of files that is decoded in one go.
MAX_GROUP_BYTES = 8 << 20
MAX_FILES = 1024
_MAX_GROUP_ROWS = 1 << 23
# For a larger frame, the reader's checks of a sample cost less than screening all rows.
MAX_FRAME_ROWS = 1 << 17

_NO_OPTIONS = ReadOptions()
# The number of rows in a Parquet footer, in Thrift's compact encoding: the end of the schema, the
# first 64-bit field, twice its value in groups of seven bits, and the list of row groups.
_ROW_COUNT = re.compile(rb"\x00\x16([\x80-\xff]{0,9}[\x00-\x7f])\x19")
# The screen has seen the voltage follow the current.
_RESPONSE = VoltageResponse(along=DECISIVE_DRIFT_V)


def grouped(sources: list[Source], settings: Settings) -> Iterator[list[Source]]:
    """Group neighbouring small files that can be decoded together. Other sources come alone."""
    group: list[Source] = []
    size, has_no_options = 0, len(sources) > 1 and _has_no_options(settings)
    for source in sources:
        is_small = 0 < source.size <= MAX_FILE_BYTES and source.is_parquet
        joins = has_no_options and is_small and not (source.start or source.overrides)
        if group and (not joins or size >= MAX_GROUP_BYTES or len(group) >= MAX_FILES):
            yield group
            group, size = [], 0
        if joins:
            group.append(source)
            size += source.size
        else:
            yield [source]
    if group:
        yield group


def read_together(sources: list[Source], settings: Settings, max_rows: int) -> list[Batch | Source]:
    """Return in order the records of the files that pass, and the other files.

    Raises an error if a file is damaged or empty, or has other columns than the first.
    """
    # Polars decodes bytes faster than it decodes files, and an object takes only one request.
    threads = PARALLEL_REQUESTS if sources[0].is_remote else 1
    reads = (partial(_content, source, settings.storage_options) for source in sources)
    contents = list(in_parallel(reads, threads))
    lengths = list(map(_stated_rows, contents))
    if not all(lengths) or sum(lengths) > _MAX_GROUP_ROWS:
        raise ValueError("a file has no rows, or the files have too many")
    scan = pl.scan_parquet(contents)
    schema = scan.collect_schema()
    if (layout := _plain_layout(tuple(schema.items()), settings.thermal)) is None:
        return list(sources)
    records = scan.select(*dict.fromkeys([*layout.identifiers, *needed_columns(schema)])).collect()
    if len(records) != sum(lengths):
        raise ValueError("a file's footer has a wrong number of rows")
    unfit = {
        index
        for index, (source, rows) in enumerate(zip(sources, lengths, strict=True))
        if rows >= max_rows or any(_is_record_key(key, schema) for key, _ in source.data.partitions)
    }
    return _screened(records, layout, sources, lengths, unfit)


def read_frame(source: Source, settings: Settings, max_rows: int) -> list[Batch | Source]:
    """Return the records of a small frame that passes, or else the frame."""
    frame = source.data
    if (
        isinstance(frame, pl.DataFrame)
        and 0 < len(frame) < min(MAX_FRAME_ROWS, max_rows)
        and _has_no_options(settings)
        and (layout := _plain_layout(tuple(frame.schema.items()), settings.thermal))
    ):
        return _screened(frame, layout, [source], [len(frame)], set())
    return [source]


def _content(source: Source, storage_options: StorageOptions) -> bytes:
    if source.is_remote:
        return Remote(source.data.path, storage_options).read()
    with open(source.data.path, "rb", buffering=0) as file:  # noqa: PTH123 - a Path is slow
        return file.readall()


def _stated_rows(parquet: bytes) -> int:
    """Return the number of rows in a file's footer, or 0. Asking polars takes a query per file."""
    footer_start = len(parquet) - 8 - int.from_bytes(parquet[-8:-4], "little")
    found = _ROW_COUNT.search(parquet, footer_start)
    groups_of_bits = enumerate(found[1] if found else b"")
    return sum((byte & 0x7F) << 7 * place for place, byte in groups_of_bits) // 2


def _has_no_options(settings: Settings) -> bool:
    read = settings.read
    return (
        settings.pack is None
        and (read if read.cell_from is None else replace(read, cell_from=None)) == _NO_OPTIONS
    )


@lru_cache(maxsize=16)
def _plain_layout(columns: tuple[tuple[str, pl.DataType], ...], thermal: bool) -> Layout | None:
    """Return the layout of these columns, unless some of them need the reader."""
    names = [name for name, _ in columns]
    needed = (*n.MEASURED, n.TEMPERATURE) if thermal else n.MEASURED
    if not (all(_is_plain(*column) for column in columns) and set(names) >= set(needed)):
        return None
    identifiers = sorted(filter(kind_of, names), key=lambda name: name != n.CELL)
    unused = [name for name in names if looks_like_identifier(name) and name not in identifiers]
    return Layout((*n.MEASURED, None), tuple(identifiers), tuple(unused))


def _screened(
    table: pl.DataFrame, layout: Layout, sources: list[Source], lengths: list[int], unfit: set[int]
) -> list[Batch | Source]:
    """Screen the rows of some sources, which lie end to end. The ``unfit`` ones fail anyway."""
    labels, mixed = _labels(list(map(table.get_column, layout.identifiers)), lengths)
    # Each of these calls is quicker than a query, which matters for a frame of one cycle.
    records, needed = table.clone(), needed_columns(table.columns)
    for column in table.get_columns():
        if column.name == n.CELL or column.name not in needed:
            records.drop_in_place(column.name)
        elif column.name != n.CYCLE and column.dtype != pl.Float64:
            records.replace_column(records.get_column_index(column.name), column.cast(pl.Float64))
    records = records.rechunk()
    (chunk,) = chunks_of(records, range(len(sources)), lengths)
    is_clean = _core.need_no_repair(chunk)
    for index in unfit | mixed:
        is_clean[index] = False
    about, starts = Summary(layout, response=_RESPONSE), list(accumulate(lengths, initial=0))
    pieces: list[Batch | Source] = []
    for passes, indices in groupby(range(len(sources)), key=is_clean.__getitem__):
        first, *_ = some = list(indices)
        part = slice(first, first + len(some))
        if not passes:
            pieces += sources[part]
            continue
        rows = records.slice(starts[part.start], starts[part.stop] - starts[part.start])
        batch = Batch(rows, [], Manifest())
        spans = strict_spans(rows, labels[part], lengths[part])
        for source, span in zip(sources[part], spans, strict=True):
            summary = batch.facts.summaries[source.key] = about.with_block(0, [span])
            summary.rows, summary.last_block = span.rows, 0
            batch.runs.append(Extent.of(source, span))
        pieces.append(batch)
    return pieces


def _labels(columns: list[pl.Series], lengths: list[int]) -> tuple[list[str | None], set[int]]:
    """Return the label of each file's first row, and the files with several labels or a null."""
    if not columns:
        return [None] * len(lengths), set()
    if len(lengths) == 1:  # a frame, for which each call to polars counts
        is_one = all(column.n_unique() == 1 and not column.has_nulls() for column in columns)
        label = SEPARATOR.join(str(column.item(0)) for column in columns)
        return [clean_label(label)], set() if is_one else {0}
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
    if name in n.MEASURED:
        return dtype.is_float() or dtype.is_integer()
    return dtype.is_float() if name == n.TEMPERATURE else not (n.matches(name) or kind_of(name))
