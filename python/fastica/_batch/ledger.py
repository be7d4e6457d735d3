"""What is known of the inputs, and which results have been made from them."""

import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

from fastica._batch.sources import Source

# An input's key, and the piece's place in it.
PieceId = tuple[str, int]


class Share(NamedTuple):
    """Consecutive segments of one cell in a part, which numbers them from ``first``."""

    part: str
    first: int
    segments: int


@dataclass
class Ledger:
    """Facts that stay true, so that ledgers may be merged in any order.

    Attributes
    ----------
    pieces : dict
        By input and piece, its cells in order of appearance.
    lengths : dict
        For each input that was read to its end, its pieces and its rows.
    notes : dict
        For each input, the reader's notes as (kind, message).
    results : dict
        By `recipe`, where the cell's results are.
    parts : dict
        For each part, how many cells have a share in it.
    failures : dict
        Why an input could not be read. These are not stored, so that each run tries again.
    """

    pieces: dict[str, dict[int, list[str]]] = field(default_factory=dict)
    lengths: dict[str, tuple[int, int]] = field(default_factory=dict)
    notes: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    results: dict[str, list[Share]] = field(default_factory=dict)
    parts: dict[str, int] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def merge(self, other: "Ledger") -> None:
        """Take in the facts of another ledger."""
        for key, pieces in other.pieces.items():
            self.pieces.setdefault(key, {}).update(pieces)
        self.lengths.update(other.lengths)
        self.notes.update(other.notes)
        self.results.update(other.results)
        self.parts.update(other.parts)
        self.failures.update(other.failures)

    def cells(self, sources: Iterable[Source]) -> dict[str, list[PieceId]]:
        """Return the known cells of the readable sources in their order, each with its pieces."""
        cells: dict[str, list[PieceId]] = {}
        for source in sources:
            if source.key not in self.failures:
                for index, names in sorted(self.pieces.get(source.key, {}).items()):
                    piece = source.key, index
                    for name in names:
                        cells.setdefault(name, []).append(piece)
        return cells

    def unread(self, source: Source) -> Iterator[tuple[int, int | None]]:
        """Yield the ranges of pieces that have yet to be read; None stands for the end."""
        if source.key in self.failures:
            return
        start = 0
        for index in sorted(self.pieces.get(source.key, ())):
            if index > start:
                yield start, index
            start = index + 1
        if source.key not in self.lengths or start < self.lengths[source.key][0]:
            yield start, None

    def where_stored(self, exists: Callable[[str], bool]) -> "Ledger":
        """Return the ledger without the results that need a part which no longer ``exists``."""
        exists = cache(exists)
        results = {
            name: shares
            for name, shares in self.results.items()
            if all(exists(share.part) for share in shares)
        }
        return replace(self, results=results)

    def stored(self) -> dict[str, Any]:
        """Return the facts as JSON takes them."""
        return {name: facts for name, facts in vars(self).items() if name != "failures"}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Ledger":
        """Undo `stored`."""
        pieces = {
            key: {int(index): list(map(sys.intern, names)) for index, names in by_index.items()}
            for key, by_index in stored["pieces"].items()
        }
        results = {key: [Share(*row) for row in rows] for key, rows in stored["results"].items()}
        return cls(pieces, stored["lengths"], stored["notes"], results, stored["parts"])


def recipe(cell: str, pieces: list[PieceId]) -> str:
    """Return the name of the results that a cell gives from these pieces, in this order."""
    return hashlib.blake2b(ascii((cell, pieces)).encode(), digest_size=12).hexdigest()
