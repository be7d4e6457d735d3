"""Putting the scattered rows of one cell in order of time, in bounded memory. polars sorts."""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.cache import Cache, Columns, SpanId, columns_of, joined
from fastica.read import names as n
from fastica.read._catalogue.placing import SORT_KEYS, positions

# The rows that are sorted at a time. That takes about three copies, at about 32 bytes a row.
PARTITION_ROWS = 1 << 21

_MAJOR, _MINOR = SORT_KEYS[1:]


def in_time_order(records: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by their position, and drop repeated messages. Equal positions keep their order."""
    major, minor = _keys(records)
    records = records.drop(_MAJOR, _MINOR, strict=False)
    order = _order_of(minor)
    ordered = records[order]
    # Usually the time alone puts the cycles in order too, and one key is much faster than two.
    if major.min() != major.max() and not major[order].is_sorted():
        order = order[_order_of(major[order])]
        ordered = records[order]
    times = minor[order].to_numpy()
    if not (is_tied := times[1:] == times[:-1]).any():
        return ordered
    majors = major[order].to_numpy()
    return _without_repeats(ordered, np.r_[False, is_tied & (majors[1:] == majors[:-1])])


def in_ranges_of_time(
    frames: Iterable[pl.DataFrame], rows: int, cache: Cache
) -> Iterator[pl.DataFrame]:
    """Cut ``rows`` that exceed memory into consecutive ranges, each ready for `in_time_order`.

    Each frame is sorted and put in the cache in pages. Pages are then loaded by their first row.
    """
    token, page_rows = secrets.token_hex(8), max(1, PARTITION_ROWS**2 // rows)
    pages: list[tuple[complex, int, SpanId]] = []
    for number, frame in enumerate(frames):
        frame = frame.with_columns(_keys(frame)).sort(_MAJOR, _MINOR, maintain_order=True)
        of_frame: dict[SpanId, Columns] = {}
        for page in map(columns_of, frame.iter_slices(page_rows)):
            of_frame[span := (token, number, str(len(pages)))] = page
            pages.append((_positions(page)[0], len(pages), span))
        cache.add(of_frame)
    pages.sort(key=lambda page: (page[0].real, page[0].imag))
    held: dict[int, Columns] = {}
    step = max(1, PARTITION_ROWS // page_rows)
    for start in range(0, len(pages), step):
        held |= {rank: cache.take(span) for _, rank, span in pages[start : start + step]}
        # All rows before the first of the next page are now here.
        limit = pages[start + step][0] if start + step < len(pages) else complex(np.inf, np.inf)
        ready = []
        for rank in sorted(held):
            count = int(np.searchsorted(_positions(page := held.pop(rank)), limit))
            ready.append({name: values[:count] for name, values in page.items()})
            if count < len(page[_MINOR]):
                held[rank] = {name: values[count:] for name, values in page.items()}
        if len(records := joined(ready)):
            yield records


def _keys(records: pl.DataFrame) -> list[pl.Series]:
    if _MINOR not in records.columns:
        major, minor = positions(records.columns)
        records = records.with_columns(major.alias(_MAJOR), minor.fill_null(0).alias(_MINOR))
    return [records[_MAJOR], records[_MINOR]]


def _positions(page: Columns) -> NDArray[np.complex128]:
    """Return both keys as one number. NumPy orders complex numbers by the real part first."""
    return np.column_stack([page[_MAJOR], page[_MINOR]]).view(np.complex128).ravel()


def _order_of(key: pl.Series) -> pl.Series:
    """Return the rows in the order of a key. Those with equal keys keep theirs."""
    return key.to_frame("key").select(pl.arg_sort_by("key", maintain_order=True)).to_series()


def _without_repeats(rows: pl.DataFrame, is_tied: NDArray[np.bool_]) -> pl.DataFrame:
    """Drop each sorted row that has the position, voltage and current of an earlier one."""
    # Hashing every row would cost more than the sort, so look only at those with equal keys.
    tied = np.flatnonzero(is_tied | np.roll(is_tied, -1))
    measured = rows.select(name for name in (n.VOLTAGE, n.CURRENT) if name in rows)
    messages = measured[tied].with_columns(position=np.cumsum(~is_tied[tied]))
    keep = np.ones(len(rows), dtype=np.bool_)
    keep[tied] = messages.to_struct().is_first_distinct().to_numpy()
    return rows if keep.all() else rows.filter(keep)
