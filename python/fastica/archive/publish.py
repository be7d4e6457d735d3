"""The last step of a run: its parts become the tables, with their final segment ids."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from fastica._batch.assemble import Move, assemble, is_in_place, moves_of
from fastica._batch.ledger import Share
from fastica._batch.plan import Plan
from fastica._batch.sources import Source
from fastica.archive.folder import Checksums, Folder, files_of, final_name, is_final
from fastica.archive.journal import StoredLedger

# A part that is put together from others is held in memory, and Ctrl-C waits for it. It is closed
# at this many segments, or sooner if their files would take more than about this many bytes.
PART_SEGMENTS = 16_384
_PART_BYTES = 48 << 20


class FinalPart(NamedTuple):
    """A part of the tables and its shares; ``in_place`` if a stored part has just those."""

    name: str
    moves: list[Move]
    in_place: bool

    @property
    def origin(self) -> str:
        """The stored part that has its first share."""
        return self.moves[0].share.part

    @property
    def exists(self) -> bool:
        """Whether an earlier run has made it."""
        return self.name == self.origin


def publish(
    sources: list[Source],
    plan: Plan,
    ledger: StoredLedger,
    make_all: Callable[[list[FinalPart]], list[Checksums]],
) -> StoredLedger:
    """Make the final parts, and return a ledger of just those, in their order."""
    moves = moves_of(plan.done)
    parts = list(_final_parts(moves, ledger.parts, _most_segments(moves, ledger.checksums)))
    keys = [source.key for source in sources if source.key not in ledger.failures]
    final = StoredLedger(
        pieces={key: ledger.pieces[key] for key in keys},
        lengths={key: ledger.lengths[key] for key in keys},
        notes={key: ledger.notes[key] for key in keys if key in ledger.notes},
        results={name: [] for name in plan.recipes.values()},
    )
    for checksums in make_all([part for part in parts if not part.exists]):
        final.checksums |= checksums
    for part in parts:
        if part.in_place:
            files = zip(files_of([part.name]), files_of([part.origin]), strict=True)
            known = ledger.checksums
            final.checksums |= {new: known[old] for new, old in files if old in known}
        for cell, of_cell in groupby(part.moves, key=lambda move: move.cell):
            firsts, counts = zip(*((one.first, one.share.segments) for one in of_cell), strict=True)
            final.results[plan.recipes[cell]].append(Share(part.name, firsts[0], sum(counts)))
            final.parts[part.name] = final.parts.get(part.name, 0) + 1
    return final


def make_part(part: FinalPart, folder: Folder) -> Checksums:
    """Write a final part, and return the checksums of any new content."""
    if part.in_place:
        folder.copy_part(part.origin, part.name)
        return {}
    return folder.write_part(part.name, assemble(part.moves, folder.read_part))


def _most_segments(moves: list[Move], checksums: Checksums) -> int:
    files = files_of({move.share.part for move in moves})
    stored = sum(checksums[file].bytes for file in files if file in checksums)
    segments = sum(move.share.segments for move in moves)
    return min(PART_SEGMENTS, segments * _PART_BYTES // stored) if stored else PART_SEGMENTS


def _final_parts(moves: list[Move], sizes: Mapping[str, int], most: int) -> Iterator[FinalPart]:
    previous = ""
    for group, in_place in _groups(moves, sizes, most):
        name, first = group[0].share.part, group[0].first
        if not (in_place and is_final(name) and name > previous):
            # Only parts with no segment at all share their first id with the next.
            place = 0
            while (name := final_name(first, place)) <= previous:
                place += 1
        yield FinalPart(name, group, in_place)
        previous = name


def _groups(
    moves: Iterable[Move], sizes: Mapping[str, int], most: int
) -> Iterator[tuple[list[Move], bool]]:
    """Cut the moves into parts, keeping each part that is right as it is."""
    loose: list[Move] = []
    for _, of_one_part in groupby(moves, key=lambda move: move.share.part):
        group = list(of_one_part)
        if is_in_place(group, sizes):
            if loose:
                yield loose, False
            yield group, True
            loose = []
            continue
        for move in group:
            if loose and move.first + move.share.segments - loose[0].first > most:
                yield loose, False
                loose = []
            loose.append(move)
    if loose:
        yield loose, False
