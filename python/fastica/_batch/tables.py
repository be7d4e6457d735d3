"""From the parts that tasks made to the final tables: stale rows out, segments in order."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import numpy as np
import polars as pl

from fastica import _core
from fastica._batch.manifest import CellResults, Part, SegmentRange

TABLES = ("segments", "curves", "peaks", "problems")
# A table that is sorted from more stretches than this is copied, to keep its chunks few.
_MAX_STRETCHES = 256

# Given a table, a part and a condition, it returns the rows that meet the condition.
Load = Callable[[str, str, pl.Expr], pl.DataFrame]


def empty_table(table: str, *, thermal: bool = False) -> pl.DataFrame:
    """Return one of `TABLES` with its columns and no rows."""
    return pl.DataFrame(_core.Tables([], [], 0, thermal).table(table))


def placed(cell: str, ranges: Iterable[SegmentRange], first: int) -> list[SegmentRange]:
    """Count the segments of one log from ``first``."""
    in_order = []
    for one in ranges:
        in_order.append(one.placed(cell + one.member, first))
        first += one.segments
    return in_order


def all_placed(results: Iterable[tuple[str, CellResults]]) -> list[SegmentRange]:
    """Count the segments from zero, by cell in the given order and then by time."""
    ranges: list[SegmentRange] = []
    for cell, of_cell in results:
        first = ranges[-1].new_first + ranges[-1].segments if ranges else 0
        ranges += placed(cell, of_cell.ranges, first)
    return ranges


def is_whole_part(ranges: list[SegmentRange], parts: Mapping[str, Part]) -> bool:
    """Whether placed ranges are all that one part holds, under the names that it has."""
    part = ranges[0].part
    is_alike = all(one.part == part and one.cell == one.new_cell for one in ranges)
    return is_alike and sum(one.size for one in ranges) == parts[part].size


def is_in_place(ranges: list[SegmentRange], parts: Mapping[str, Part]) -> bool:
    """Whether placed ranges leave one part exactly as it is."""
    keep_ids = all(one.first == one.new_first for one in ranges)
    # Cells without a segment have the same id in any order, but their problems have an order.
    empty = [one.first for one in ranges if not one.segments]
    return keep_ids and len(set(empty)) == len(empty) and is_whole_part(ranges, parts)


def from_memory(parts: Mapping[str, Part]) -> Load:
    """Return the `Load` of parts that are in memory."""

    def load(table: str, part: str, condition: pl.Expr) -> pl.DataFrame:
        table_of = parts[part].table
        assert table_of is not None
        return table_of(table).filter(condition)

    return load


def assemble(ranges: list[SegmentRange], load: Load, table: str) -> pl.DataFrame:
    """Gather placed ranges of one table, under their final ids and names."""
    by_part: dict[str, list[SegmentRange]] = {}
    for one in ranges:
        by_part.setdefault(one.part, []).append(one)
    rows = _stacked(_from_part(table, of_part, load) for of_part in by_part.values())
    if table != "problems":
        return _by_segment(rows)
    cells = pl.Enum(list(dict.fromkeys(one.new_cell for one in ranges)))
    return rows.sort(pl.col("cell").cast(cells), "row", maintain_order=True)


def _from_part(table: str, ranges: list[SegmentRange], load: Load) -> pl.DataFrame:
    low = min(one.first for one in ranges)
    stop = max(one.first + one.segments for one in ranges)
    ids = np.full(stop - low, -1, dtype=np.int64)
    for one in ranges:
        ids[one.first - low :][: one.segments] = one.new_first + np.arange(one.segments)
    if table == "problems":
        rows = load(table, ranges[0].part, _in_row_ranges(ranges))
    else:
        rows = load(table, ranges[0].part, pl.col("segment").is_between(low, stop, closed="left"))
    rows = rows.with_columns(pl.Series("segment", ids).gather(rows["segment"] - low))
    if table != "problems" and (ids < 0).any():
        rows = rows.filter(pl.col("segment") >= 0)
    renamed = {one.cell: one.new_cell for one in ranges if one.cell != one.new_cell}
    if renamed and "cell" in rows.columns:
        rows = rows.with_columns(pl.col("cell").replace(renamed))
    return rows


def _in_row_ranges(ranges: list[SegmentRange]) -> pl.Expr:
    """Return whether a problem belongs to one of the ranges. Those of one cell are adjacent."""
    starts = {one.cell: one.start_row for one in reversed(ranges)}
    stops = {one.cell: one.stop_row for one in ranges}
    start, stop = (
        pl.col("cell").replace_strict(rows, default=0, return_dtype=pl.Int64)
        for rows in (starts, stops)
    )
    return pl.col("row").is_between(start, stop, closed="left")


def _stacked(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Join frames end to end, without copying."""
    return reduce(pl.DataFrame.vstack, frames)


def _by_segment(table: pl.DataFrame) -> pl.DataFrame:
    if table["segment"].is_sorted():
        return table
    order = np.argsort(table["segment"].to_numpy(), kind="stable")
    starts = np.flatnonzero(np.diff(order, prepend=-2) != 1)
    if len(starts) > _MAX_STRETCHES:
        return table[order]
    # While each cell's rows lie in a few stretches, those are put in order without a copy.
    lengths = np.diff(starts, append=len(order))
    return _stacked(map(table.slice, order[starts].tolist(), lengths.tolist()))
