"""Feeding frames of records to the Rust engine, as NumPy views of their chunks."""

from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import polars as pl

from fastica import _core, _tables
from fastica._tables import Columns, Tables
from fastica.methods import Method

_MEASURED = ("voltage_v", "time_s", "current_a", "capacity_ah", "temperature_c")
# Below this many rows for each chunk or each run of a cell, one copy beats many small views.
_WORTH_A_VIEW = 512


class Chunk(NamedTuple):
    """Contiguous records, in runs of one cell each."""

    measured: tuple[Any, ...]
    cycles: pl.Series | None
    cells: list[str]
    lengths: list[int]

    @classmethod
    def of(cls, records: pl.DataFrame, cells: list[str], lengths: list[int]) -> "Chunk":
        """View records whose runs are known."""
        columns = records.to_dict()
        measured = tuple(columns[n].to_numpy() if n in columns else None for n in _MEASURED)
        cycles = columns.get("cycle")
        if cycles is not None and cycles.dtype not in (pl.Int32, pl.Int64):
            cycles = cycles.cast(pl.Int64, strict=False)
        return cls(measured, cycles, cells, lengths)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.measured[0])


def needed_columns(available: Iterable[str], thermal: bool) -> list[str]:
    """Pick the record columns that an analysis reads, so that no other is decoded."""
    names = set(available)
    flow = ["time_s", "current_a"] if {"time_s", "current_a"} <= names else ["capacity_ah"]
    wanted = ["cell", "cycle", "voltage_v", *flow, *(["temperature_c"] if thermal else [])]
    return [name for name in wanted if name in names]


def chunks_of(records: pl.DataFrame, cell: str) -> Iterator[Chunk]:
    """Cut records into chunks. ``cell`` is the cell of the rows that name none."""
    if records.is_empty():
        return
    lengths = records["voltage_v"].chunk_lengths()
    if len(lengths) * _WORTH_A_VIEW > len(records):
        lengths = [len(records)]
    start = 0
    for length in filter(None, lengths):
        rows = records.slice(start, length)
        if "cell" not in rows.columns:
            yield Chunk.of(rows, [cell], [length])
        elif not _take_turns(runs := _runs(rows["cell"])):
            yield _chunk(rows, runs, cell)
        else:
            # The more rows are sorted together, the longer each cell's run.
            rows = records.slice(start).with_row_index("row")
            rows = rows.sort(pl.col("row").first().over("cell"), maintain_order=True)
            yield _chunk(rows, _runs(rows["cell"]), cell)
            return
        start += length


def _runs(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the value and the length of each run."""
    # A column that polars knows to be sorted need only be compared at its end.
    compared = cells[-1:] if cells.flags["SORTED_ASC"] else cells
    if not cells.has_nulls() and (compared == cells[:1]).all():
        return cells[:1], pl.Series([len(cells)])
    runs = cells.rle().struct
    return runs.field("value"), runs.field("len")


def _take_turns(runs: tuple[pl.Series, pl.Series]) -> bool:
    names, lengths = runs
    return len(names) * _WORTH_A_VIEW > lengths.sum() and names.n_unique() < len(names)


def _chunk(rows: pl.DataFrame, runs: tuple[pl.Series, pl.Series], unnamed: str) -> Chunk:
    names, lengths = runs
    cells = [unnamed if name is None else name for name in names.cast(pl.String).to_list()]
    return Chunk.of(rows, cells, lengths.to_list())


class Engine:
    """An analysis in progress. It takes rows in batches of any size, with the same results."""

    def __init__(
        self, method: Method, threads: int | None, thermal: bool, correct_current: bool = True
    ) -> None:
        self._thermal = thermal
        self._stream = _core.Stream(method._recipe(correct_current), threads)
        self._numbers: dict[str, int] = {}
        self._issued = 0
        self._last_cycle: dict[int, int] = {}

    def waiting_rows(self) -> int:
        """Count the rows that are held until their cycle is complete."""
        return self._stream.waiting_rows()

    def push(self, chunks: list[Chunk], wanted: Container[str], ended: list[str]) -> Columns:
        """Take the next rows of the ``wanted`` cells, and return the segments that they complete.

        The last cycle of a cell waits for more rows until the cell is among ``ended``.
        """
        names: dict[int, str] = {}
        fed = []
        for chunk in chunks:
            numbers = [self._number(c, names) if c in wanted else None for c in chunk.cells]
            runs = list(zip(numbers, chunk.lengths, strict=True))
            fed.append((chunk.measured, self._cycles(chunk.cycles, runs), runs))
        parts = self._stream.push(fed, [self._number(cell, names) for cell in ended])
        for cell in ended:
            self._last_cycle.pop(self._numbers.pop(cell), None)
        return Columns(parts, names, self._thermal)

    def _number(self, cell: str, names: dict[int, str]) -> int:
        """Return the number that the stream knows a cell by, and add it to ``names``."""
        if cell not in self._numbers:
            self._numbers[cell] = self._issued
            self._issued += 1
        names[self._numbers[cell]] = cell
        return self._numbers[cell]

    def _cycles(self, column: pl.Series | None, runs: list[tuple[int | None, int]]) -> Any:
        """Return the cycle of each row; a null continues its cell's last cycle."""
        if column is None:
            return None
        has_nulls = column.has_nulls()
        cycles = column.fill_null(0).to_numpy(writable=True) if has_nulls else column.to_numpy()
        end = 0
        for number, length in runs:
            start, end = end, end + length
            if number is None:
                continue
            if has_nulls:
                filled = column[start:end].fill_null(strategy="forward")
                cycles[start:end] = filled.fill_null(self._last_cycle.get(number, 0)).to_numpy()
            self._last_cycle[number] = int(cycles[end - 1])
        return cycles


def no_results(method: Method, thermal: bool) -> Tables:
    """Return the four tables with their columns and no rows."""
    return _tables.numbered([_tables.built([Engine(method, 1, thermal).push([], (), [])])], (), 0)[
        0
    ]
