"""Records as the engine takes them: NumPy views of polars' chunks, in runs of one cell."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import polars as pl

from fastica import _core
from fastica._util.lists import runs_of
from fastica.read.names import RECORD_COLUMNS

# In the order of the fields of the Rust records.
_MEASURED = (
    "voltage_v",
    "time_s",
    "current_a",
    "capacity_ah",
    "temperature_c",
    "energy_wh",
    "soc_percent",
)
# Below this many rows for each chunk or each run of a cell, one copy beats many small views.
_WORTH_A_VIEW = 512


class Chunk(NamedTuple):
    """Contiguous records, in runs of one cell each."""

    measured: tuple[Any, ...]
    cycles: Any
    cells: list[str]
    lengths: list[int]

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.measured[0])


def needed_columns(available: Container[str]) -> list[str]:
    """Pick the record columns that an analysis reads, so that no other is decoded."""
    wanted = ("cell", "cycle", *_MEASURED)
    return [name for name in wanted if name in available and name in RECORD_COLUMNS]


def chunks_of(records: pl.DataFrame, unnamed: str) -> Iterator[Chunk]:
    """Cut records into chunks. ``unnamed`` is the cell of the rows that name none."""
    if "cell" not in records.columns or records.is_empty():
        return chunks_of_runs(records, [unnamed], [len(records)])
    names, lengths = runs_of(records["cell"])
    if len(names) * _WORTH_A_VIEW > len(records) and names.n_unique() < len(names):
        # The cells take turns.
        first_row = pl.col("row").first().over("cell")
        records = records.with_row_index("row").sort(first_row, maintain_order=True)
        names, lengths = runs_of(records["cell"])
    cells = [unnamed if name is None else name for name in names.cast(pl.String).to_list()]
    return chunks_of_runs(records, cells, lengths.to_list())


def chunks_of_runs(records: pl.DataFrame, cells: list[str], lengths: list[int]) -> Iterator[Chunk]:
    """Cut records into chunks, where the cell and the length of each run are known."""
    columns = records.to_dict()
    if "cycle" in columns:
        columns["cycle"] = _as_whole_numbers(columns["cycle"])
    in_order = [columns.get(name) for name in (*_MEASURED, "cycle")]
    sizes = columns["voltage_v"].chunk_lengths()
    if len(sizes) * _WORTH_A_VIEW > len(records):
        sizes = [len(records)]
    ends = list(accumulate(lengths))
    for start, stop in pairwise(accumulate(filter(None, sizes), initial=0)):
        *measured, cycles = (
            None if column is None else column.slice(start, stop - start).to_numpy()
            for column in in_order
        )
        first, last = bisect_right(ends, start), bisect_left(ends, stop)
        shares = [to - since for since, to in pairwise([start, *ends[first:last], stop])]
        yield Chunk(tuple(measured), cycles, cells[first : last + 1], shares)


def _as_whole_numbers(cycles: pl.Series) -> pl.Series:
    if cycles.dtype in (pl.Int32, pl.Int64) and not cycles.has_nulls():
        return cycles
    return cycles.cast(pl.Int64, strict=False).fill_null(_core.BLANK_CYCLE)
