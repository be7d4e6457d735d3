"""Selecting the segments that a chart shows, from result tables in memory or on disk."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from fastica._batch.queries import CURRENT_VARIES, DIRECTIONS
from fastica._batch.result import BaseResult
from fastica._util.arguments import one_of, whole
from fastica._util.units import CapacityUnit
from fastica.errors import InputError
from fastica.plot._select import as_list, one_cell

Result = BaseResult[Any]
Cycles = Iterable[int] | int | None


def cell_names(result: Result) -> pl.Series:
    """Return the name of each cell that has a curve."""
    return pl.Series(result._cells(), dtype=pl.String)


def unit_of(result: Result, rows: pl.DataFrame, unit: str | None) -> CapacityUnit:
    """Return the unit in which to draw these segments."""
    return result._sizes.unit_for(rows["cell"].unique(maintain_order=True).to_list(), unit)


def select_segments(
    result: Result, cells: list[str], direction: str | None, cycles: Cycles
) -> pl.DataFrame:
    """Return the segments that match a chart's options. There must be at least one."""
    rows = result.segments.lazy().filter(pl.col("cell").is_in(cells))
    if direction is not None:
        rows = rows.filter(direction=one_of("direction", direction, DIRECTIONS))
    found: pl.DataFrame = (
        rows.filter(in_cycles(cycles))
        .select(
            "segment",
            "cell",
            "cycle",
            "direction",
            total_ah="total_capacity_ah",
            varies=CURRENT_VARIES,
        )
        .collect()
    )
    if found.is_empty():
        where = "" if cycles is None else " in those cycles"
        raise InputError(
            f"{cells[0]!r} has no {direction or 'curve'}{where}; "
            "the segments table lists what there is"
        )
    return found


def segments_of_one_cell(
    result: Result, cell: str | None, direction: str | None, cycles: Cycles
) -> tuple[pl.DataFrame, str]:
    """Return the matching segments of one cell, and a title that names the cell."""
    name, title = one_cell(cell, cell_names(result))
    return select_segments(result, [name], direction, cycles), title


def one_direction(
    rows: pl.DataFrame, title: str, prefer: str = "charge"
) -> tuple[pl.DataFrame, str]:
    """Keep one direction and add it to the title, for a chart that cannot show both."""
    direction = prefer if prefer in rows["direction"] else rows["direction"][0]
    return rows.filter(direction=direction), f"{title}, {direction}"


def varying_current_note(rows: pl.DataFrame) -> str:
    """Return a note for the title if most curves also show the steps of the current."""
    return ", at a varying current" if 2 * rows["varies"].sum() > len(rows) else ""


def shown_of(shown: int, count: int, noun: str) -> str:
    """Return "60 of 900 curves", or "900 curves" if all are shown."""
    return f"{shown:,} of {count:,} {noun}" if shown < count else f"{count:,} {noun}"


def in_cycles(cycles: Cycles) -> pl.Expr:
    """Return whether a row belongs to the ``cycles`` option."""

    def number(cycle: Any) -> int:
        return whole("cycles", cycle, least=-(2**63))

    if cycles is None:
        return pl.lit(True)
    cycle = pl.col("cycle")
    if isinstance(cycles, range) and cycles:  # a range may be far too long to list
        low, high = sorted(map(number, (cycles[0], cycles[-1])))
        step = number(abs(cycles.step))
        return cycle.is_between(low, high) & (cycle % step == low % step)
    return cycle.is_in(list(map(number, as_list("cycles", cycles))))
