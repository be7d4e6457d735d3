"""From the ledger to the jobs that are left to do."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fastica._batch.ledger import Ledger, PieceId, Share, recipe
from fastica._batch.sources import Source
from fastica.errors import InputError


class Span(NamedTuple):
    """Consecutive pieces of a source; a ``stop`` of None stands for its end."""

    source: Source
    start: int
    stop: int | None


@dataclass(frozen=True)
class Job:
    """Pieces to read in order, and the cells to analyse in them.

    Attributes
    ----------
    only : dict or None
        The cells to analyse, each with its last piece, if every piece is known. Otherwise it is
        all cells but those to ``skip``.
    first_segment : int
        A guess at the id of its first segment. If it is right, no part needs renumbering.
    """

    spans: list[Span]
    only: dict[str, PieceId] | None = None
    skip: frozenset[str] = field(default_factory=frozenset)
    first_segment: int = 0


class Plan:
    """The state of an analysis, as a ledger has it at one moment."""

    def __init__(self, sources: list[Source], ledger: Ledger) -> None:
        self._sources = sources
        self._cells = ledger.cells(sources)
        self.recipes = {cell: recipe(cell, pieces) for cell, pieces in self._cells.items()}
        self.done: dict[str, list[Share]] = {
            cell: ledger.results[name]
            for cell, name in self.recipes.items()
            if name in ledger.results
        }
        self._turns = list(_by_cell(sources))
        self.unread = [Span(one, *span) for one in self._turns for span in ledger.unread(one)]
        self.pending = self._by_neighbours([cell for cell in self._cells if cell not in self.done])

    def one_job(self) -> Job:
        """Return all that is left as one job."""
        segments = sum(share.segments for shares in self.done.values() for share in shares)
        if not self.unread:
            return self.job_for(self.pending, segments)
        known = self._spans(piece for cells in self.pending for piece in self._pieces(cells))
        places = {source: place for place, source in enumerate(self._turns)}
        spans = sorted(known + self.unread, key=lambda span: (places[span.source], span.start))
        return Job(_joined(spans), None, frozenset(self.done), segments)

    def job_for(self, groups: list[list[str]], first_segment: int = 0) -> Job:
        """Return the job that analyses these cells, a group at a time."""
        places = {source.key: place for place, source in enumerate(self._sources)}
        pieces = (
            piece
            for cells in groups
            for piece in sorted(self._pieces(cells), key=lambda p: (places[p[0]], p[1]))
        )
        only = {cell: self._cells[cell][-1] for cells in groups for cell in cells}
        return Job(_joined(self._spans(pieces)), only, first_segment=first_segment)

    def _pieces(self, cells: list[str]) -> set[PieceId]:
        return {piece for cell in cells for piece in self._cells[cell]}

    def _spans(self, pieces: Iterable[PieceId]) -> list[Span]:
        sources = {source.key: source for source in self._sources}
        return [Span(sources[key], index, index + 1) for key, index in pieces]

    def _by_neighbours(self, cells: list[str]) -> list[list[str]]:
        """Group the cells so that no two groups share a piece."""
        leaders = {cell: cell for cell in cells}

        def leader(cell: str) -> str:
            while leaders[cell] != cell:
                leaders[cell] = leaders[leaders[cell]]
                cell = leaders[cell]
            return cell

        first_in: dict[PieceId, str] = {}
        for cell in cells:
            for piece in self._cells[cell]:
                leaders[leader(cell)] = leader(first_in.setdefault(piece, cell))
        groups: dict[str, list[str]] = {}
        for cell in cells:
            groups.setdefault(leader(cell), []).append(cell)
        return list(groups.values())


def complete(
    sources: list[Source], ledger: Ledger, work: Callable[[Plan], Iterable[Ledger]]
) -> Plan:
    """Have ``work`` add to the ledger, round after round, until every cell is done."""
    before = None
    while (plan := Plan(sources, ledger)).unread or plan.pending:
        left = len(plan.unread), len(plan.done), len(ledger.failures)
        if left == before:
            raise InputError(
                "the input gives other rows each time it is read; wait until nothing writes to "
                "it, or collect a LazyFrame first"
            )
        before = left
        for facts in work(plan):
            ledger.merge(facts)
    if len(ledger.failures) == len(sources):
        first, others = sources[0], len(sources) - 1
        more = f" (and {others:,} more files cannot be read)" if others else ""
        raise InputError(f"{first.name or 'frame'}: {ledger.failures[first.key]}{more}")
    return plan


def _by_cell(sources: list[Source]) -> Iterator[Source]:
    """Bring together the files whose folders name the same cell, as under ``day=1/cell=a``."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        named = source.name is not None and source.data.partitions and source.data.cell_key
        groups.setdefault(source.data.cell if named else source, []).append(source)
    return (source for group in groups.values() for source in group)


def _joined(spans: list[Span]) -> list[Span]:
    """Join the spans that follow each other in one source, so that it is opened once."""
    joined: list[Span] = []
    for span in spans:
        if joined and joined[-1].source is span.source and joined[-1].stop == span.start:
            span = span._replace(start=joined.pop().start)
        joined.append(span)
    return joined
