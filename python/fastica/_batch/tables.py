"""The four result tables: from the columns that Rust returns to their final order."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.lists import runs_of, split

_TYPES = {"float": pl.Float64, "int": pl.Int64, "text": pl.String}
# A table that is sorted from more stretches than this is copied, to keep its chunks few.
_MAX_STRETCHES = 256
PROBLEMS = pl.Schema(
    {
        "segment": pl.Int64(),
        "cell": pl.String(),
        "cycle": pl.Int64(),
        "file": pl.String(),
        "row": pl.Int64(),
        "time_s": pl.Float64(),
        "kind": pl.String(),
        "message": pl.String(),
        "direction": pl.String(),
        "total_capacity_ah": pl.Float64(),
        "energy_wh": pl.Float64(),
        "duration_s": pl.Float64(),
    }
)


class Tables(NamedTuple):
    """Results. Until `numbered`, ``segment`` counts within each cell, which ``curves`` names."""

    segments: pl.DataFrame
    curves: pl.DataFrame
    peaks: pl.DataFrame
    problems: pl.DataFrame


class RawResults(NamedTuple):
    """The results of one batch as Rust holds them, with the name of each cell by its number."""

    batch: _core.BatchResults
    cells: Mapping[int, str]


def build_tables(results: list[RawResults], thermal: bool) -> Tables:
    """Build the tables of several batches at once, because each column has a fixed cost."""
    parts = _core.tables([batch for batch, _ in results])
    cells = dict(sorted(item for _, names in results for item in names.items()))
    segments, curves, peaks, problems = (_frame(parts[name], cells) for name in Tables._fields)
    flat = [pl.Series("dqdv", parts["dqdv"])]
    if thermal:
        for name, values in zip(("dtdv", "dtdt"), parts["thermal"], strict=True):
            known = values if len(values) else np.full(len(flat[0]), np.nan)
            flat.append(pl.Series(name, known, nan_to_null=True))
    lists = split(pl.DataFrame(flat), curves["buckets"])
    curves = pl.DataFrame([*segments["segment", "cell"], *curves["start_v", "step_v"], *lists])
    no_file = pl.Series("file", dtype=pl.String).clear(len(problems))
    problems.insert_column(PROBLEMS.names().index("file"), no_file)
    return Tables(segments, curves, peaks, problems)


def no_results(thermal: bool) -> Tables:
    """Return the four tables with their columns and no rows."""
    return numbered([build_tables([], thermal)], (), 0)[0]


def concat(batches: Iterable[Tables]) -> Tables:
    """Join the tables of several batches, end to end."""
    return Tables(*map(stacked, zip(*batches, strict=True)))


def stacked(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Join frames end to end, without copying."""
    return reduce(pl.DataFrame.vstack, frames)


def numbered(
    batches: Iterable[Tables], cells: Iterable[str], first: int
) -> tuple[Tables, dict[str, tuple[int, int, int, int]]]:
    """Join batches, and count their segments from ``first`` by cell in the given order.

    Also returns, for each cell that has a row in any table, its first id, its number of segments,
    and the start and the stop of the records' rows that its problems name.
    """
    tables = concat(batches)
    own, rows = _own_numbers(tables.segments), _problem_rows(tables.problems)
    ranges, shifts = {}, {}
    for cell in cells:
        if cell in own or cell in rows:
            lowest, count = own.get(cell, (0, 0))
            ranges[cell], shifts[cell] = (first, count, *rows.get(cell, (0, 0))), first - lowest
            first += count
    if any(shifts.values()):
        tables = Tables(*(_shifted(table, shifts) for table in tables))
    tables.curves.drop_in_place("cell")
    problems = tables.problems
    if len(rows) > 1:
        problems = problems.sort(pl.col("cell").cast(pl.Enum(list(ranges))), maintain_order=True)
    segments, curves, peaks = map(by_segment, tables[:3])
    return Tables(segments, curves, peaks, problems), ranges


def _problem_rows(problems: pl.DataFrame) -> dict[str, tuple[int, int]]:
    if problems.is_empty():
        return {}
    ends = problems.group_by("cell").agg(start=pl.col("row").min(), stop=pl.col("row").max() + 1)
    return {cell: (start, stop) for cell, start, stop in ends.iter_rows()}


def _own_numbers(segments: pl.DataFrame) -> dict[str, tuple[int, int]]:
    """Return for each cell the number of its first segment here, and how many there are."""
    names, lengths = runs_of(segments["cell"])
    numbers, row = segments["segment"].to_numpy(), 0
    found: dict[str, tuple[int, int]] = {}
    for cell, length in zip(names, lengths, strict=True):
        lowest, count = found.get(cell, (int(numbers[row]), 0))
        found[cell] = lowest, count + length
        row += length
    return found


def _shifted(table: pl.DataFrame, shifts: Mapping[str, int]) -> pl.DataFrame:
    """Add to each ``segment`` the shift of its cell."""
    names, lengths = runs_of(table["cell"])
    by_row = np.repeat(np.array([shifts[cell] for cell in names], np.int64), lengths.to_numpy())
    return table.replace_column(0, table["segment"] + pl.Series(by_row))


def by_segment(table: pl.DataFrame) -> pl.DataFrame:
    """Sort a table by segment."""
    if table["segment"].is_sorted():
        return table
    order = np.argsort(table["segment"].to_numpy(), kind="stable")
    starts = np.flatnonzero(np.diff(order, prepend=-2) != 1)
    if len(starts) > _MAX_STRETCHES:
        return table[order]
    # While each cell's rows lie in a few stretches, those are put in order without a copy.
    lengths = np.diff(starts, append=len(order))
    return stacked(map(table.slice, order[starts].tolist(), lengths.tolist()))


def _frame(columns: Mapping[str, tuple[Any, ...]], cells: Mapping[int, str]) -> pl.DataFrame:
    """Build a table. ``cells`` ascends by number."""

    def series(name: str, kind: str, values: Any, labels: Any = None) -> pl.Series:
        if name == "cell":
            labels = list(cells.values())
            values = np.searchsorted(list(cells), values).astype(np.uint32)
        if labels is not None:
            picked: pl.Series = pl.Series(name, labels, dtype=pl.String)[values]
            return picked
        if kind == "date":
            return pl.Series(name, np.rint(values * 1e6).astype("datetime64[us]"))
        return pl.Series(name, values, dtype=_TYPES[kind], nan_to_null=True)

    return pl.DataFrame([series(name, *column) for name, column in columns.items()])
