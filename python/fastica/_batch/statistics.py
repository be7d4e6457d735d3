"""Telling from the statistics of Parquet files, before they are decoded, that their rows overlap.

This only saves work. Without it, the survey analyses each cell until it meets a row out of order.
"""

from itertools import pairwise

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
    if len(sources) < 2 or sum(source.size for source in sources) < MIN_BYTES:
        return False
    pairs = list(pairwise(sources))
    pairs = [pairs[index] for index in evenly_spaced(len(pairs), _PAIRS)]
    left = len(pairs) // 2 + 1
    for asked, pair in enumerate(pairs, 1):
        left -= _goes_back(*pair, storage_options)
        if not left or left > len(pairs) - asked:
            break
    return not left


def _goes_back(before: Source, after: Source, storage_options: StorageOptions) -> bool:
    """Whether ``before`` has later rows of the cell of the first row of ``after``."""
    if not (before.is_parquet and after.is_parquet) or before.key == after.key:
        return False
    earlier, later = (scan_parquet([one.data.path], storage_options) for one in (before, after))
    try:
        headers = later.collect_schema().names()
        time, date, cycle = (n.best_match(headers, role) for role in (n.TIME, n.DATE, n.CYCLE))
        time = date if time is None else time
        cell = [header for header in headers if kind_of(header)]
        if time is None or _folders(before) != _folders(after) or not (cell or _folders(after)):
            return False
        position = [headers[index] for index in (time, cycle) if index is not None]
        first = later.select(pl.selectors.by_name(*cell, *position)).head(1).collect()
        # polars skips each row group whose statistics rule out one of these comparisons. In an
        # archive that is in order, that leaves few or none.
        same_cell = (pl.col(name) == first[name][0] for name in cell)
        is_later = pl.col(position[0]) > first[position[0]][0]
        same_cycle_or_later = (pl.col(name) >= first[name][0] for name in position[1:])
        if first.null_count().row(0) != (0,) * first.width or first[position[0]].dtype == pl.String:
            return False
        found = earlier.filter(is_later, *same_cell, *same_cycle_or_later).select(position[0])
        return not found.head(1).collect().is_empty()
    except (OSError, IndexError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return False  # the survey will report the file


def _folders(source: Source) -> list[tuple[str, str]]:
    """Return the ``key=value`` folders that name a file's cell."""
    return [pair for pair in source.data.partitions if kind_of(pair[0])]
