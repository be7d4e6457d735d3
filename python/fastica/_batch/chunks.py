"""Records as the engine takes them: NumPy views of polars' chunks, in runs of one cell."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import polars as pl

from fastica import _core
from fastica._util.lists import MIN_VIEW_ROWS
from fastica.packs import STRING_CURRENT, STRING_VOLTAGE
from fastica.read._catalogue.dates import DATE
from fastica.read._catalogue.placing import CYCLE_OFFSET
from fastica.read.names import RECORD_COLUMNS

if TYPE_CHECKING:
    from fastica._core import _Chunk

# In the order of the fields of the Rust records.
_MEASURED = (
    "voltage_v",
    "time_s",
    "current_a",
    "capacity_ah",
    "temperature_c",
    "energy_wh",
    "soc_percent",
    DATE,
    CYCLE_OFFSET,
    STRING_VOLTAGE,
    STRING_CURRENT,
)


def needed_columns(available: Container[str]) -> list[str]:
    """Pick the record columns that an analysis reads, so that no other is decoded."""
    wanted = ("cell", "cycle", *_MEASURED)
    return [name for name in wanted if name in available and name in RECORD_COLUMNS]


def chunks_of(
    records: pl.DataFrame, cells: Sequence[int | None], lengths: list[int]
) -> Iterator["_Chunk"]:
    """Cut records into chunks, given the length of each run and its cell. None skips a run."""
    columns = {name: records.get_column(name) for name in records.columns}
    if "cycle" in columns:
        columns["cycle"] = as_whole_numbers(columns["cycle"])
    sizes = columns["voltage_v"].chunk_lengths()
    if len(sizes) * MIN_VIEW_ROWS > len(records):
        sizes = [len(records)]
    views = [_views(columns.get(name), sizes) for name in (*_MEASURED, "cycle")]
    ends = list(accumulate(lengths))
    edges = pairwise(accumulate(sizes, initial=0))
    for (start, stop), *measured, cycles in zip(edges, *views, strict=True):
        if start == stop:
            continue
        first, last = bisect_right(ends, start), bisect_left(ends, stop)
        parts = [end - begin for begin, end in pairwise([start, *ends[first:last], stop])]
        yield tuple(measured), cycles, list(zip(cells[first : last + 1], parts, strict=True))


def _views(column: pl.Series | None, sizes: list[int]) -> list[Any]:
    """Cut a column into arrays of these sizes, which are usually those of its own chunks."""
    if column is None:
        return [None] * len(sizes)
    if len(sizes) == 1:
        return [column.to_numpy()]
    if column.chunk_lengths() == sizes:
        return [chunk.to_numpy() for chunk in column.get_chunks()]
    parts = map(column.slice, accumulate(sizes, initial=0), sizes)
    return [part.to_numpy() for part in parts]


def as_whole_numbers(cycles: pl.Series) -> pl.Series:
    """Return cycle numbers as the engine takes them."""
    if cycles.dtype in (pl.Int32, pl.Int64) and not cycles.has_nulls():
        return cycles
    return cycles.cast(pl.Int64, strict=False).fill_null(_core.BLANK_CYCLE)
