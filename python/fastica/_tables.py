"""The four result tables: from the columns that Rust returns to their final order."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastica._lists import split

_TYPES = {"float": pl.Float64, "int": pl.Int64, "text": pl.String}
_MOST_STRETCHES = 256
_ROW_BYTES = 150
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
    }
)


class Tables(NamedTuple):
    """Results. Until `numbered`, ``segment`` counts within each cell, which ``curves`` names."""

    segments: pl.DataFrame
    curves: pl.DataFrame
    peaks: pl.DataFrame
    problems: pl.DataFrame


class Columns(NamedTuple):
    """The results of one batch as Rust returns them, with the name of each cell by its number."""

    parts: Mapping[str, Any]
    cells: Mapping[int, str]
    thermal: bool

    @property
    def size(self) -> int:
        """Roughly the bytes of its tables; 0 if they have no row."""
        rows = sum(len(self.parts[name]["cell"][1]) for name in ("segments", "peaks", "problems"))
        return _ROW_BYTES * rows + 8 * len(self.parts["dqdv"]) * (3 if self.thermal else 1)

    def buckets(self) -> dict[str, Any]:
        """Return the values of the list columns of ``curves``, end to end."""
        flat = {"dqdv": self.parts["dqdv"]}
        if self.thermal:
            for name, values in zip(("dtdv", "dtdt"), self.parts["thermal"], strict=True):
                flat[name] = values if len(values) else np.full(len(flat["dqdv"]), np.nan)
        return flat


def built(batches: list[Columns]) -> Tables:
    """Build the tables of several batches at once, as each column has a cost of its own."""
    cells = {number: name for batch in batches for number, name in batch.cells.items()}
    segments, curves, peaks, problems = (
        _frame([batch.parts[name] for batch in batches], cells) for name in Tables._fields
    )
    buckets = [batch.buckets() for batch in batches]
    flat = [
        pl.Series(name, _joined([one[name] for one in buckets]), nan_to_null=name != "dqdv")
        for name in buckets[0]
    ]
    lists = split(pl.DataFrame(flat), curves["buckets"])
    curves = pl.DataFrame([*segments["segment", "cell"], *curves["start_v", "step_v"], *lists])
    problems.insert_column(
        3, pl.repeat(None, len(problems), dtype=pl.String, eager=True).alias("file")
    )
    return Tables(segments, curves, peaks, problems)


def concat(batches: Iterable[Tables]) -> Tables:
    """Join the tables of several batches, end to end."""
    return Tables(*(pl.concat(frames, rechunk=False) for frames in zip(*batches, strict=True)))


def numbered(
    batches: Iterable[Tables], cells: Iterable[str], first: int
) -> tuple[Tables, dict[str, tuple[int, int]]]:
    """Join batches, and count their segments from ``first`` by cell in the given order.

    Also returns, for each cell that has a row in any table, its first id and how many it has.
    """
    tables = concat(batches)
    own = pl.col("segment")
    by_cell = tables.segments.group_by("cell").agg(own.min(), pl.len())
    found = {cell: (least, count) for cell, least, count in by_cell.iter_rows()}
    found = dict.fromkeys(tables.problems["cell"].unique(), (0, 0)) | found
    spans, shifts = {}, {}
    for cell in filter(found.__contains__, cells):
        least, count = found[cell]
        spans[cell], shifts[cell] = (first, count), first - least
        first += count
    if any(shifts.values()):
        shift = pl.col("cell").replace_strict(shifts, return_dtype=pl.Int64)
        tables = Tables(*(table.with_columns(own + shift) for table in tables))
    return in_order(tables._replace(curves=tables.curves.drop("cell")), list(spans)), spans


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
    ids = table["segment"].to_numpy()
    # While each cell's rows lie in a few stretches, those are put in order without a copy.
    distinct = np.unique(ids)
    steps = np.diff(np.searchsorted(distinct, ids))
    starts = np.flatnonzero(np.r_[True, (steps != 0) & (steps != 1)])
    if len(starts) > _MOST_STRETCHES:
        return table.sort("segment", maintain_order=True)
    stretches = np.c_[starts, np.diff(np.r_[starts, len(ids)])][np.argsort(ids[starts])]
    return pl.concat([table.slice(*stretch) for stretch in stretches.tolist()], rechunk=False)


def _joined(values: list[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    return list(chain(*values)) if isinstance(values[0], list) else np.concatenate(values)


def _frame(batches: list[Mapping[str, tuple[Any, ...]]], cells: Mapping[int, str]) -> pl.DataFrame:
    def series(name: str, kind: str, values: Any, labels: Any = None) -> pl.Series:
        if name == "cell":
            numbers = sorted(cells)
            labels, values = [cells[number] for number in numbers], np.searchsorted(numbers, values)
        if labels is not None:
            picked: pl.Series = pl.Series(name, labels, dtype=pl.String)[values.astype(np.uint32)]
            return picked
        return pl.Series(name, values, dtype=_TYPES[kind], nan_to_null=True)

    return pl.DataFrame(
        [
            series(name, kind, _joined([batch[name][1] for batch in batches]), *labels)
            for name, (kind, _, *labels) in batches[0].items()
        ]
    )
