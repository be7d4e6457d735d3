"""From the parts that jobs made to the final tables: stale rows out, segments in order."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._batch.ledger import Ledger, Share
from fastica._batch.sources import Source
from fastica._batch.tables import PROBLEMS, Tables, concat, in_order


class Move(NamedTuple):
    """A cell's share, and the final id of its first segment."""

    cell: str
    share: Share
    first: int


def moves_of(done: Mapping[str, list[Share]]) -> list[Move]:
    """Count the segments from zero, by cell in the given order and then by time."""
    moves, first = [], 0
    for cell, shares in done.items():
        for share in shares:
            moves.append(Move(cell, share, first))
            first += share.segments
    return moves


def is_in_place(moves: list[Move], parts: Mapping[str, int]) -> bool:
    """Whether the moves are all of one part, and leave it as it is."""
    part = moves[0].share.part
    return len(moves) == parts.get(part) and all(
        move.share.part == part and move.share.first == move.first for move in moves
    )


def assemble(moves: list[Move], load: Callable[[str, int, int], Tables]) -> Tables:
    """Gather the shares under their final ids.

    ``load(part, first, stop)`` gives at least the part's segments in that range, and its problems.
    """
    by_part: dict[str, list[Move]] = {}
    for move in moves:
        by_part.setdefault(move.share.part, []).append(move)
    tables = concat(_moved(part, its, load) for part, its in by_part.items())
    return in_order(tables, list(dict.fromkeys(move.cell for move in moves)))


def _moved(part: str, moves: list[Move], load: Callable[[str, int, int], Tables]) -> Tables:
    low = min(move.share.first for move in moves)
    stop = max(move.share.first + move.share.segments for move in moves)
    ids = np.full(stop - low, -1, dtype=np.int64)
    for _, share, first in moves:
        ids[share.first - low :][: share.segments] = np.arange(first, first + share.segments)
    new_ids = pl.Series("segment", ids)

    def renumbered(table: pl.DataFrame) -> pl.DataFrame:
        return table.with_columns(new_ids.gather(table["segment"] - low))

    loaded = load(part, low, stop)
    in_range = pl.col("segment").is_between(low, stop, closed="left")
    segments, curves, peaks = (
        renumbered(table.filter(in_range)).filter(pl.col("segment") >= 0) for table in loaded[:3]
    )
    problems = loaded.problems.filter(pl.col("cell").is_in([move.cell for move in moves]))
    return Tables(segments, curves, peaks, renumbered(problems))


def file_problems(sources: Iterable[Source], ledger: Ledger) -> pl.DataFrame:
    """Return the rows of ``problems`` that are about whole inputs."""
    rows = []
    for source in sources:
        notes = ledger.notes.get(source.key, [])
        if source.key in ledger.failures:
            notes = [("unreadable", f"{source.name}: {ledger.failures[source.key]}")]
        rows += [{"file": source.name, "kind": kind, "message": text} for kind, text in notes]
    return pl.DataFrame(rows, schema=PROBLEMS)
