"""Records as the engine takes them: NumPy views of polars' chunks, in runs of one cell."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import polars as pl

from fastica import _core
from fastica.packs import STRING_CURRENT, STRING_VOLTAGE
from fastica.read._catalogue.dates import DATE
from fastica.read._catalogue.placing import CYCLE_OFFSET
from fastica.read._catalogue.spans import MIN_VIEW_ROWS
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
    in_order = [columns.get(name) for name in (*_MEASURED, "cycle")]
    sizes = columns["voltage_v"].chunk_lengths()
    if len(sizes) * MIN_VIEW_ROWS > len(records):
        sizes = [len(records)]
    ends = list(accumulate(lengths))
    for start, stop in pairwise(accumulate(filter(None, sizes), initial=0)):
        *measured, cycles = (
            column if column is None else _rows(column, start, stop).to_numpy()
            for column in in_order
        )
        first, last = bisect_right(ends, start), bisect_left(ends, stop)
        parts = [end - begin for begin, end in pairwise([start, *ends[first:last], stop])]
        yield tuple(measured), cycles, list(zip(cells[first : last + 1], parts, strict=True))


def _rows(column: pl.Series, start: int, stop: int) -> pl.Series:
    return column if stop - start == len(column) else column.slice(start, stop - start)


def as_whole_numbers(cycles: pl.Series) -> pl.Series:
    """Return cycle numbers as the engine takes them."""
    if cycles.dtype in (pl.Int32, pl.Int64) and not cycles.has_nulls():
        return cycles
    return cycles.cast(pl.Int64, strict=False).fill_null(_core.BLANK_CYCLE)
