"""What is known about the sources, and where the results made from them are stored."""

from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple

import polars as pl

from fastica._batch.sources import Source
from fastica.read._catalogue.spans import Layout, Row, Span, Summary

_OTHER_FACTS = attrgetter(*(one.name for one in fields(Summary)[2:]))


class SegmentRange(NamedTuple):
    """Consecutive results of one cell in one part.

    The part has them under the name ``cell`` and numbers the segments from ``first``. Their
    problems lie in the cell's rows from ``start_row`` to ``stop_row``. ``member`` is the end of the
    name, if the log is of a pack with several cells.

    Once it is `placed`, it also has its name and its first id in the final tables.
    """

    part: str
    cell: str
    member: str
    first: int
    segments: int
    start_row: int
    stop_row: int
    new_cell: str = ""
    new_first: int = 0

    def placed(self, cell: str, first: int) -> "SegmentRange":
        """Return the range with its place in the final tables."""
        return SegmentRange(*self[:7], cell, first)

    @property
    def stored(self) -> "SegmentRange":
        """The range without its place."""
        return self.placed("", 0)

    @property
    def size(self) -> int:
        """A measure that falls if any result is cut off, and is 0 if none is left."""
        return self.segments + self.stop_row - self.start_row


class Snapshot(NamedTuple):
    """A row of a cell's log from which its analysis can go on, with the engine's state there.

    ``segments`` counts those before that row; it and ``states`` are by member. The states depend
    on the rows up to the position ``horizon``, which lie in the first ``extents`` of the cell.
    ``key`` is the cache key of those extents.
    """

    row: int
    segments: dict[str, int]
    position: tuple[int, float]
    horizon: tuple[int, float]
    states: dict[str, str]
    extents: int = 0
    key: str = ""


class CellResults(NamedTuple):
    """The results of one cell's log. ``is_growing`` if more files are likely to be added to it."""

    cell: str
    ranges: list[SegmentRange]
    snapshots: list[Snapshot]
    is_growing: bool = False

    def split_at(self, snapshot: Snapshot) -> tuple[list[SegmentRange], list[SegmentRange]]:
        """Return the ranges before a snapshot, and those from it on."""
        before, after, left = [], [], Counter(snapshot.segments)
        for whole in self.ranges:
            count = min(left[whole.member], whole.segments)
            row = min(max(snapshot.row, whole.start_row), whole.stop_row)
            before.append(whole._replace(segments=count, stop_row=row))
            rest = whole.segments - count
            after.append(whole._replace(first=whole.first + count, segments=rest, start_row=row))
            left[whole.member] -= count
        return [one for one in before if one.size], [one for one in after if one.size]

    def by_member(self, ranges: list[SegmentRange]) -> list[SegmentRange]:
        """Sort some ranges, which are in order of time, so that each member's come together."""
        members = dict.fromkeys(one.member for one in self.ranges)
        ranks = {member: rank for rank, member in enumerate(members)}
        return sorted(ranges, key=lambda one: ranks[one.member])

    def split_open(self) -> tuple[list[SegmentRange], list[SegmentRange]]:
        """Return the ranges that an append will leave as they are, and those it will replace."""
        if self.is_growing and self.snapshots:
            return self.split_at(self.snapshots[-1])
        return self.ranges, []


class Part(NamedTuple):
    """Some rows of each of the four tables.

    ``size`` is the sum over its ranges, ``generation`` counts the appends before it, and
    ``checksums`` has the bytes and the CRC of each table, if the store gives them. While it is in
    memory, ``table`` returns a table by its name.
    """

    size: int
    generation: int = 0
    checksums: tuple[tuple[int, int], ...] = ()
    table: Callable[[str], pl.DataFrame] | None = None


@dataclass
class Manifest:
    """Facts that stay true, so that manifests can be merged in any order.

    Attributes
    ----------
    summaries : dict
        By the key of a source.
    verdicts : dict
        For the overlaps that were compared, whether they are parts of one log.
    results : dict
        By the `key_of` their rows.
    parts : dict
        By name.
    failures : dict
        Why a source could not be read. These are not stored, so that each run tries again.
    """

    summaries: dict[str, Summary] = field(default_factory=dict)
    verdicts: dict[str, bool] = field(default_factory=dict)
    results: dict[str, CellResults] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def merge(self, other: "Manifest") -> None:
        """Add the facts of another manifest, which must not be used afterwards."""
        for key, summary in other.summaries.items():
            if (known := self.summaries.setdefault(key, summary)) is not summary:
                known.blocks.update(summary.blocks)
                if summary.last_block is not None:
                    known.rows, known.last_block = summary.rows, summary.last_block
        self.verdicts.update(other.verdicts)
        self.results.update(other.results)
        self.parts.update(other.parts)
        self.failures.update(other.failures)

    def unread_blocks(self, source: Source) -> Iterator[Source]:
        """Yield the ranges of a source's blocks that have no summary."""
        if source.key in self.failures:
            return
        if (summary := self.summaries.get(source.key)) is None:
            yield source
            return
        start = 0
        for index in sorted(summary.blocks):
            if index > start:
                yield source.blocks(start, index)
            start = index + 1
        if summary.last_block is None or start <= summary.last_block:
            yield source.blocks(start, None)

    def keep_parts(self, intact: Container[str]) -> None:
        """Forget all other parts, and the results that need any of them."""
        self.parts = {name: part for name, part in self.parts.items() if name in intact}
        self.results = {
            key: results
            for key, results in self.results.items()
            if all(one.part in intact for one in results.ranges)
        }

    def to_json(self) -> dict[str, Any]:
        """Return the facts as JSON takes them."""
        summaries = {
            key: (one.layout, [*one.blocks.items()], *_OTHER_FACTS(one))
            for key, one in self.summaries.items()
        }
        others = {"verdicts": self.verdicts, "results": self.results, "parts": self.parts}
        return {"summaries": summaries, **others}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Manifest":
        """Undo `to_json`."""
        summaries = {key: _summary(*facts) for key, facts in stored["summaries"].items()}
        results = {key: _cell_results(*facts) for key, facts in stored["results"].items()}
        parts = {
            name: Part(size, generation, tuple(map(tuple, checksums)))
            for name, (size, generation, checksums, _) in stored["parts"].items()
        }
        return cls(summaries, stored["verdicts"], results, parts)


def _summary(layout: Any, blocks: Any, *others: Any) -> Summary:
    row = Row._make
    spans = {
        index: [
            Span(index, label, count, order, row(first), row(last))
            for _, label, count, order, first, last in stored
        ]
        for index, stored in blocks
    }
    return Summary(Layout._make(map(tuple, layout)), spans, *others)


def _cell_results(cell: str, ranges: Any, snapshots: Any, is_growing: bool) -> CellResults:
    restored = [
        Snapshot(row, segments, tuple(position), tuple(horizon), *rest)
        for row, segments, position, horizon, *rest in snapshots
    ]
    return CellResults(cell, list(map(SegmentRange._make, ranges)), restored, is_growing)
