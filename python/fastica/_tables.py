"""The four result tables: from the columns that Rust returns to their final order."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

_TYPES = {"float": pl.Float64, "int": pl.Int64, "text": pl.String}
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
    """Results whose ``segment`` still counts within each cell; so ``curves`` has a ``cell`` too."""

    segments: pl.DataFrame
    curves: pl.DataFrame
    peaks: pl.DataFrame
    problems: pl.DataFrame


def from_core(parts: Mapping[str, Any], cells: pl.Series, thermal: bool) -> Tables:
    """Build the tables of one batch. ``cells`` holds the name of each cell by its number."""
    segments, curves, peaks, problems = (_frame(parts[name], cells) for name in Tables._fields)
    buckets = curves["buckets"].to_numpy()
    # polars builds a list column from offsets only through pyarrow; a sorted grouping is as quick.
    owner = pl.Series("owner", np.repeat(np.arange(len(buckets), dtype=np.uint32), buckets))
    flat = [pl.Series("dqdv", parts["dqdv"])]
    if thermal:
        for name, values in zip(("dtdv", "dtdt"), parts["thermal"], strict=True):
            known = values if len(values) else np.full(len(owner), np.nan)
            flat.append(pl.Series(name, known, nan_to_null=True))
    grouped = pl.DataFrame([owner.set_sorted(), *flat]).group_by("owner", maintain_order=True)
    lists = grouped.agg(pl.all()).drop("owner")
    curves = pl.DataFrame([*segments["segment", "cell"], *curves["start_v", "step_v"], *lists])
    problems.insert_column(
        3, pl.repeat(None, len(problems), dtype=pl.String, eager=True).alias("file")
    )
    return Tables(segments, curves, peaks, problems)


def file_problems(rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """Build rows of the problems table; the columns that a row lacks are null."""
    return pl.DataFrame(list(rows), schema=PROBLEMS)


def concat(batches: Iterable[Tables]) -> Tables:
    """Join the tables of several batches, end to end."""
    return Tables(*(pl.concat(frames, rechunk=False) for frames in zip(*batches, strict=True)))


def numbered(tables: Tables, cells: Iterable[str]) -> Tables:
    """Count the segments from zero, by cell in the given order and then by time, and sort."""
    counts = dict(tables.segments.group_by("cell").len().iter_rows())
    names = list(cells)
    firsts = np.cumsum([0, *(counts.get(name, 0) for name in names)], dtype=np.int64)[:-1]

    def by_cell(values: Any) -> pl.Expr:
        return pl.col("cell").replace_strict(names, values, default=None, return_dtype=pl.Int64)

    segments, curves, peaks, problems = (
        table.with_columns(pl.col("segment") + by_cell(firsts)) if names else table
        for table in tables
    )
    if names:
        problems = problems.sort(by_cell(np.arange(len(names))), "row", maintain_order=True)
    return Tables(_in_order(segments), _in_order(curves.drop("cell")), _in_order(peaks), problems)


def _in_order(table: pl.DataFrame) -> pl.DataFrame:
    return table if table["segment"].is_sorted() else table.sort("segment", maintain_order=True)


def _frame(columns: Mapping[str, tuple[Any, ...]], cells: pl.Series) -> pl.DataFrame:
    def series(name: str, kind: str, values: Any, labels: Any = None) -> pl.Series:
        if name == "cell":
            return cells.gather(values).alias(name)
        if kind == "label":
            return pl.Series(name, labels).gather(values)
        return pl.Series(name, values, dtype=_TYPES[kind], nan_to_null=True)

    return pl.DataFrame([series(name, *column) for name, column in columns.items()])
