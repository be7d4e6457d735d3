"""The four result tables: from the columns that Rust returns to their final order."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.lists import runs_of, split

_TYPES = {"float": pl.Float64, "int": pl.Int64, "text": pl.String}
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


class Found(NamedTuple):
    """The results of one batch as Rust holds them, with the name of each cell by its number."""

    batch: _core.BatchResults
    cells: Mapping[int, str]


def build_tables(found: list[Found], thermal: bool) -> Tables:
    """Build the tables of several batches at once, as each column has a cost of its own."""
    parts = _core.tables([batch for batch, _ in found])
    cells = dict(sorted(item for _, names in found for item in names.items()))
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
    return Tables(*(reduce(pl.DataFrame.vstack, frames) for frames in zip(*batches, strict=True)))


def numbered(
    batches: Iterable[Tables], cells: Iterable[str], first: int
) -> tuple[Tables, dict[str, tuple[int, int]]]:
    """Join batches, and count their segments from ``first`` by cell in the given order.

    Also returns, for each cell that has a row in any table, its first id and how many it has.
    """
    tables = concat(batches)
    found = dict.fromkeys(tables.problems["cell"].unique(), (0, 0)) | _own_spans(tables.segments)
    spans, shifts = {}, {}
    for cell in filter(found.__contains__, cells):
        least, count = found[cell]
        spans[cell], shifts[cell] = (first, count), first - least
        first += count
    if any(shifts.values()):
        tables = Tables(*(_shifted(table, shifts) for table in tables))
    tables.curves.drop_in_place("cell")
    return in_order(tables, list(spans)), spans


def _own_spans(segments: pl.DataFrame) -> dict[str, tuple[int, int]]:
    """Return for each cell the number of its first segment here, and how many there are."""
    names, lengths = runs_of(segments["cell"])
    numbers, row = segments["segment"].to_numpy(), 0
    spans: dict[str, tuple[int, int]] = {}
    for cell, length in zip(names, lengths, strict=True):
        least, count = spans.get(cell, (int(numbers[row]), 0))
        spans[cell] = least, count + length
        row += length
    return spans


def _shifted(table: pl.DataFrame, shifts: Mapping[str, int]) -> pl.DataFrame:
    """Add to each ``segment`` the shift of its cell."""
    names, lengths = runs_of(table["cell"])
    by_row = np.repeat(np.array([shifts[cell] for cell in names], np.int64), lengths.to_numpy())
    return table.replace_column(0, table["segment"] + pl.Series(by_row))


def in_order(tables: Tables, cells: list[str]) -> Tables:
    """Sort the tables by segment, and the problems by cell in the given order."""
    problems = tables.problems
    if len(problems) and len(cells) > 1:
        problems = problems.sort(pl.col("cell").cast(pl.Enum(cells)), maintain_order=True)
    segments, curves, peaks = map(_by_segment, tables[:3])
    return Tables(segments, curves, peaks, problems)


def _by_segment(table: pl.DataFrame) -> pl.DataFrame:
    if table["segment"].is_sorted():
        return table
    order = np.argsort(table["segment"].to_numpy(), kind="stable")
    starts = np.flatnonzero(np.diff(order, prepend=-2) != 1)
    if len(starts) > _MAX_STRETCHES:
        return table[order]
    # While each cell's rows lie in a few stretches, those are put in order without a copy.
    lengths = np.diff(starts, append=len(order))
    return reduce(pl.DataFrame.vstack, map(table.slice, order[starts].tolist(), lengths.tolist()))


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
