"""From the parts that tasks made to the final tables: stale rows out, segments in order."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._batch.manifest import CellResults, Part, SegmentRange
from fastica._batch.tables import Tables, by_segment, stacked

Load = Callable[[str, str, pl.Expr], pl.DataFrame]


class Placement(NamedTuple):
    """A stored range, with the name of its cell and the id of its first segment in the tables."""

    range: SegmentRange
    cell: str
    first: int


def placed(cell: str, ranges: Iterable[SegmentRange], first: int) -> list[Placement]:
    """Count the segments of one log from ``first``."""
    placements = []
    for one in ranges:
        placements.append(Placement(one, cell + one.member, first))
        first += one.segments
    return placements


def placements_of(results: Iterable[tuple[str, CellResults]]) -> list[Placement]:
    """Count the segments from zero, by cell in the given order and then by time."""
    placements: list[Placement] = []
    for cell, of_cell in results:
        first = placements[-1].first + placements[-1].range.segments if placements else 0
        placements += placed(cell, of_cell.ranges, first)
    return placements


def is_whole_part(placements: list[Placement], parts: Mapping[str, Part]) -> bool:
    """Whether the placements are all that one part holds, under the names that it has."""
    part = placements[0].range.part
    is_alike = all(one.range.part == part and one.range.cell == one.cell for one in placements)
    return is_alike and sum(one.range.size for one in placements) == parts[part].size


def is_in_place(placements: list[Placement], parts: Mapping[str, Part]) -> bool:
    """Whether the placements leave one part exactly as it is."""
    keep_ids = all(one.range.first == one.first for one in placements)
    # Cells without a segment have the same id in any order, but their problems have an order.
    empty = [one.first for one in placements if not one.range.segments]
    return keep_ids and len(set(empty)) == len(empty) and is_whole_part(placements, parts)


def assemble(placements: list[Placement], load: Load) -> Tables:
    """Gather the ranges of all four tables; see `assemble_table`."""
    return Tables(*(assemble_table(table, placements, load) for table in Tables._fields))


def assemble_table(table: str, placements: list[Placement], load: Load) -> pl.DataFrame:
    """Gather the ranges of one table under their final ids and names.

    ``load(table, part, condition)`` returns the rows of a part that meet a condition. It may leave
    out columns, but not ``segment``, nor the ``cell`` and ``row`` of problems.
    """
    by_part: dict[str, list[Placement]] = {}
    for one in placements:
        by_part.setdefault(one.range.part, []).append(one)
    rows = stacked(_from_part(table, part, its, load) for part, its in by_part.items())
    if table != "problems":
        return by_segment(rows)
    cells = pl.Enum(list(dict.fromkeys(one.cell for one in placements)))
    return rows.sort(pl.col("cell").cast(cells), "row", maintain_order=True)


def from_memory(parts: Mapping[str, Tables]) -> Load:
    """Return the ``load`` of parts that are in memory."""
    return lambda table, part, condition: getattr(parts[part], table).filter(condition)


def _from_part(
    table: str,
    part: str,
    placements: list[Placement],
    load: Load,
) -> pl.DataFrame:
    low = min(one.range.first for one in placements)
    stop = max(one.range.first + one.range.segments for one in placements)
    ids = np.full(stop - low, -1, dtype=np.int64)
    for stored, _, first in placements:
        ids[stored.first - low :][: stored.segments] = np.arange(first, first + stored.segments)
    if table == "problems":
        rows = load(table, part, _in_row_ranges([one.range for one in placements]))
    else:
        rows = load(table, part, pl.col("segment").is_between(low, stop, closed="left"))
    rows = rows.with_columns(pl.Series("segment", ids).gather(rows["segment"] - low))
    if table != "problems" and (ids < 0).any():
        rows = rows.filter(pl.col("segment") >= 0)
    renamed = {one.range.cell: one.cell for one in placements if one.range.cell != one.cell}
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
