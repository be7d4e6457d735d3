"""Telling from the statistics of Parquet files, before they are decoded, that their rows overlap.

polars skips each row group whose statistics rule out a comparison, so the questions here cost an
archive that is in order next to nothing. The answers only save work: without them, the survey
analyses each cell until it meets a row out of order.
"""

import polars as pl

from fastica._batch.sources import Source
from fastica._util.remote import StorageOptions, scan_parquet
from fastica._util.sampling import evenly_spaced
from fastica.read import names as n
from fastica.read._identifiers import kind_of

# Below this size, the work that could be saved is less than that of looking.
MIN_BYTES = 32 << 20
# So many pairs of neighbouring files stand for all.
_PAIRS = 3


def look_scattered(sources: list[Source], storage_options: StorageOptions) -> bool:
    """Whether most files begin with a row that belongs before rows of the file before them."""
    is_large = sum(source.size for source in sources) >= MIN_BYTES
    return is_large and _most_have(sources, storage_options, only_later=True)


def share_cells(sources: list[Source], storage_options: StorageOptions) -> bool:
    """Whether most files begin with a cell that the file before them has too."""
    return _most_have(sources, storage_options, only_later=False)


def _most_have(sources: list[Source], options: StorageOptions, *, only_later: bool) -> bool:
    pairs = [sources[index : index + 2] for index in evenly_spaced(len(sources) - 1, _PAIRS)]
    found = sum(_has_cell_of(before, after, options, only_later) for before, after in pairs)
    return 2 * found > len(pairs)


def _has_cell_of(before: Source, after: Source, options: StorageOptions, only_later: bool) -> bool:
    """Whether ``before`` has rows, or later rows, of the cell of the first row of ``after``."""
    is_alike = before.is_parquet and after.is_parquet and _folders(before) == _folders(after)
    if not is_alike or before.key == after.key:
        return False
    earlier, later = (scan_parquet([one.data.path], options) for one in (before, after))
    try:
        headers = later.collect_schema().names()
        time, date, cycle = (n.best_match(headers, role) for role in (n.TIME, n.DATE, n.CYCLE))
        cell = [header for header in headers if kind_of(header)]
        if (time := date if time is None else time) is None or not (cell or _folders(after)):
            return False
        position = [headers[index] for index in (time, cycle) if index is not None]
        first = later.select(*cell, *position).head(1).collect().row(0, named=True)
        if None in first.values() or (only_later and isinstance(first[position[0]], str)):
            return False
        conditions = [pl.lit(True), *(pl.col(name) == first[name] for name in cell)]
        if only_later:
            conditions.append(pl.col(position[0]) > first[position[0]])
            conditions += (pl.col(name) >= first[name] for name in position[1:])
        return not earlier.filter(conditions).select(position[0]).head(1).collect().is_empty()
    except (OSError, IndexError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return False  # the survey will report the file


def _folders(source: Source) -> list[tuple[str, str]]:
    """Return the ``key=value`` folders that name a file's cell."""
    return [pair for pair in source.data.partitions if kind_of(pair[0])]
