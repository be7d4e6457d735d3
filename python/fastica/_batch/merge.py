"""Putting the scattered rows of one cell in order of time, in bounded memory. polars sorts."""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.cache import Cache, Columns, SpanId, columns_of, joined
from fastica._util.arguments import Floats
from fastica.read import names as n
from fastica.read._catalogue.overlap import FIRST_DATE_S
from fastica.read._catalogue.placing import SORT_KEYS, positions
from fastica.read.sample import as_floats, changes

# The rows that are sorted at a time. That takes about three copies, at about 32 bytes a row.
PARTITION_ROWS = 1 << 21

_MAJOR, _MINOR = SORT_KEYS[1:]


def in_time_order(records: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by their position, and drop repeated messages. Equal positions keep their order."""
    major, minor = keys = _key_columns(records)
    if minor not in records.columns:
        records = _with_keys(records)
    # Usually the time alone puts the cycles in order too, and one key is much faster than two.
    ordered = records[_rough_order(as_floats(records[minor]))]
    present = [key for key in keys if key is not None]
    if not all(ordered[key].is_sorted() for key in present):
        ordered = records.sort(present, maintain_order=True)
    times = ordered[minor].to_numpy()
    if (is_tied := times[1:] == times[:-1]).any():
        is_tied &= major is None or ~changes(ordered[major])
        ordered = _without_repeats(ordered, np.r_[False, is_tied])
    return ordered.drop(_MAJOR, _MINOR) if major == _MAJOR else ordered


def in_ranges_of_time(
    frames: Iterable[pl.DataFrame], rows: int, cache: Cache
) -> Iterator[pl.DataFrame]:
    """Cut ``rows`` that exceed memory into consecutive ranges, each ready for `in_time_order`.

    Each frame is sorted and put in the cache in pages. Pages are then loaded by their first row.
    """
    token, page_rows = secrets.token_hex(8), max(1, PARTITION_ROWS**2 // rows)
    pages: list[tuple[complex, int, SpanId]] = []
    for number, frame in enumerate(frames):
        frame = _with_keys(frame).sort(_MAJOR, _MINOR, maintain_order=True)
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


def _key_columns(records: pl.DataFrame) -> tuple[str | None, str]:
    """Name the columns with the two halves of the position. Usually no new one is needed."""
    if (
        _MINOR not in records.columns
        and n.TIME in records.columns
        and not records[n.TIME].has_nulls()
    ):
        time = as_floats(records[n.TIME])
        if n.CYCLE not in records.columns or time.min() >= FIRST_DATE_S:
            return None, n.TIME
        if time.max() < FIRST_DATE_S and not records[n.CYCLE].has_nulls():
            return n.CYCLE, n.TIME
    return _MAJOR, _MINOR


def _with_keys(records: pl.DataFrame) -> pl.DataFrame:
    major, minor = positions(records.columns)
    return records.with_columns(major.alias(_MAJOR), minor.fill_null(0).alias(_MINOR))


def _positions(page: Columns) -> NDArray[np.complex128]:
    """Return both keys as one number. NumPy orders complex numbers by the real part first."""
    return np.column_stack([page[_MAJOR], page[_MINOR]]).view(np.complex128).ravel()


def _rough_order(times: Floats) -> pl.Series:
    """Return the rows in order of time, unless two times are too close for about 40 bits.

    Each row's number goes into the low bits of its time. Sorting such plain integers is three
    times as fast as sorting rows by a key, and keeps the order of equal times.
    """
    bits, low = len(times).bit_length(), times.min()
    with np.errstate(all="ignore"):
        keys = ((times - low) * (2.0 ** (62 - bits) / (times.max() - low))).astype(np.int64)
    keys <<= bits
    keys |= np.arange(len(times))
    rows = pl.Series(keys).sort(multithreaded=False).to_numpy().astype(np.uint32)
    return pl.Series(rows & np.uint32((1 << bits) - 1))


def _without_repeats(rows: pl.DataFrame, is_tied: NDArray[np.bool_]) -> pl.DataFrame:
    """Drop each sorted row that has the position, voltage and current of an earlier one."""
    # Hashing every row would cost more than the sort, so look only at those with equal keys.
    tied = np.flatnonzero(is_tied | np.roll(is_tied, -1))
    measured = rows.select(name for name in (n.VOLTAGE, n.CURRENT) if name in rows)
    messages = measured[tied].with_columns(position=np.cumsum(~is_tied[tied]))
    keep = np.ones(len(rows), dtype=np.bool_)
    keep[tied] = messages.to_struct().is_first_distinct().to_numpy()
    return rows if keep.all() else rows.filter(keep)
