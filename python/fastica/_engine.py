"""Feeding frames of records to the Rust engine, as NumPy views of their chunks."""

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from fastica import _core, _tables
from fastica._arguments import whole
from fastica._tables import Tables
from fastica.methods import Method

_MEASURED = ("voltage_v", "time_s", "current_a", "capacity_ah", "temperature_c")
# Below this many rows for each chunk or each run of a cell, one copy beats many small views.
_WORTH_A_VIEW = 512


def needed_columns(available: Iterable[str], thermal: bool) -> list[str]:
    """Pick the record columns that an analysis reads, so that no other is decoded."""
    names = set(available)
    flow = ["time_s", "current_a"] if {"time_s", "current_a"} <= names else ["capacity_ah"]
    wanted = ["cell", "cycle", "voltage_v", *flow, *(["temperature_c"] if thermal else [])]
    return [name for name in wanted if name in names]


class Engine:
    """An analysis in progress. It takes rows in batches of any size, with the same results."""

    def __init__(self, method: Method, threads: int | None, thermal: bool) -> None:
        self._thermal = thermal
        count = None if threads is None else whole("threads", threads, least=1)
        self._stream = _core.Stream(method._compiled, count)
        self._numbers: dict[str, int] = {}
        self._names = pl.Series("cell", [], dtype=pl.String)
        self._last_cycle: dict[int, int] = {}

    @property
    def cells(self) -> list[str]:
        """Every cell so far, in order of first appearance."""
        return list(self._numbers)

    def push(self, frames: Iterable[tuple[pl.DataFrame, str]], ended: Iterable[str] = ()) -> Tables:
        """Take the next rows, and return the segments that they complete.

        Each frame comes with the cell of its rows that name none. The last cycle of a cell waits
        for more rows until the cell is among ``ended``.
        """
        chunks = [chunk for frame, cell in frames for chunk in self._chunks(frame, cell)]
        parts = self._stream.push(chunks, [self._number(name) for name in ended])
        if len(self._names) < len(self._numbers):
            self._names = pl.Series("cell", self.cells, dtype=pl.String)
        return _tables.from_core(parts, self._names, self._thermal)

    def _number(self, name: str) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def _chunks(self, frame: pl.DataFrame, cell: str) -> Iterator[Any]:
        lengths = frame["voltage_v"].chunk_lengths()
        if len(lengths) * _WORTH_A_VIEW > len(frame):
            lengths = [len(frame)]
        start = 0
        for length in filter(None, lengths):
            rows, runs = self._by_cell(frame.slice(start, length), cell)
            start += length
            measured = tuple(_view(rows, name) for name in _MEASURED)
            yield measured, self._cycles(rows, runs), runs

    def _by_cell(self, rows: pl.DataFrame, cell: str) -> tuple[pl.DataFrame, list[tuple[int, int]]]:
        """Return the rows, and their runs of one cell as (number, length)."""
        if "cell" not in rows.columns:
            return rows, [(self._number(cell), len(rows))]
        column = rows["cell"]
        if column.eq_missing(column[:1]).all():
            names, lengths = column[:1], [len(rows)]
        else:
            runs = column.rle()
            if len(runs) * _WORTH_A_VIEW > len(rows):
                first_row = pl.int_range(pl.len()).alias("first_row")
                rows = rows.with_columns(first_row)
                rows = rows.sort(pl.col("first_row").first().over("cell"), maintain_order=True)
                runs = rows["cell"].rle()
            names, lengths = runs.struct.field("value"), runs.struct.field("len").to_list()
        numbers = (self._number(cell if name is None else name) for name in names.cast(pl.String))
        return rows, list(zip(numbers, lengths, strict=True))

    def _cycles(self, rows: pl.DataFrame, runs: list[tuple[int, int]]) -> Any:
        """Return the cycle of each row; a null continues its cell's last cycle."""
        if "cycle" not in rows.columns:
            return None
        column = rows["cycle"]
        if column.dtype not in (pl.Int32, pl.Int64):
            column = column.cast(pl.Int64, strict=False)
        has_nulls = column.has_nulls()
        cycles = column.fill_null(0).to_numpy(writable=True) if has_nulls else column.to_numpy()
        end = 0
        for number, length in runs:
            start, end = end, end + length
            if has_nulls:
                filled = column[start:end].fill_null(strategy="forward")
                cycles[start:end] = filled.fill_null(self._last_cycle.get(number, 0)).to_numpy()
            self._last_cycle[number] = int(cycles[end - 1])
        return cycles


def _view(rows: pl.DataFrame, name: str) -> Any:
    return rows[name].to_numpy() if name in rows.columns else None
