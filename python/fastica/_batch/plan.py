"""From the catalogue and the manifest to the tasks that are left to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import cast

from fastica._batch.blocks import BlockRange
from fastica._batch.manifest import CellResults, Manifest, Snapshot, cache_key, fingerprint
from fastica._batch.sources import Source
from fastica.read._catalogue import Life
from fastica.read._catalogue.identity import likely_cell
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.spans import Span

BlockId = tuple[Source, int]


@dataclass(slots=True)
class PendingCell:
    """A cell without results, and what is left to read of it.

    If it has ``earlier`` results, their last snapshot is where the analysis goes on.
    """

    life: Life
    key: str
    earlier: CellResults | None
    spans: list[tuple[Extent, Span]]

    @property
    def rows(self) -> int:
        """The number of its rows that must be read."""
        return sum(span.rows for _, span in self.spans)

    def blocks(self) -> list[BlockId]:
        """Return the blocks that must be read, in the order of its log."""
        return [(cast("Source", extent.source), span.block) for extent, span in self.spans]


@dataclass(frozen=True)
class Task:
    """Blocks to read in order, and the cells to analyse in them.

    Attributes
    ----------
    cells : list of PendingCell, or None
        None makes it a survey, which analyses every cell that it meets but the ``known`` ones.
    merge : bool
        Whether the rows must be sorted before they are analysed.
    first_segment : int
        A guess at the id of its first segment. If it is right, no part needs renumbering.
    """

    ranges: list[BlockRange]
    cells: list[PendingCell] | None = None
    known: frozenset[str] = frozenset()
    merge: bool = False
    first_segment: int = 0


def survey_task(sources: list[Source], manifest: Manifest) -> Task | None:
    """Return the task that reads every block without a summary, if there is any."""
    unread = [
        BlockRange(source, *ends) for source in sources for ends in manifest.unread_blocks(source)
    ]
    if not unread:
        return None
    known = frozenset(
        likely_cell(source, summary.layout, span.label)
        for source in sources
        if (summary := manifest.summaries.get(source.key))
        for spans in summary.blocks.values()
        for span in spans
    )
    done = (results for results in manifest.results.values() if results.cell in known)
    segments = sum(one.segments for results in done for one in results.ranges)
    return Task(_by_folder_cell(unread), known=known, first_segment=segments)


def _by_folder_cell(ranges: list[BlockRange]) -> list[BlockRange]:
    """Bring together the files whose folders name the same cell, as under ``day=1/cell=a``."""
    groups: dict[object, list[BlockRange]] = {}
    for one in ranges:
        file = one.source.data
        is_named = one.source.name is not None and file.partitions and file.cell_key
        groups.setdefault(file.cell if is_named else one.source, []).append(one)
    return [one for group in groups.values() for one in group]


def key_of(extents: list[Extent]) -> str:
    """Return the key of the results of a whole log."""
    merged = [f"merged{extent.group}" for extent in extents if extent.is_merged]
    return cache_key([*map(fingerprint, extents), *merged])


def pending_cells(lives: list[Life], keys: list[str], manifest: Manifest) -> list[PendingCell]:
    """Return the cells without results, each with the most that can be kept of earlier ones."""
    missing = [pair for pair in zip(lives, keys, strict=True) if pair[1] not in manifest.results]
    by_cell: dict[str, list[CellResults]] = {}
    for results in manifest.results.values() if missing else ():
        by_cell.setdefault(results.cell, []).append(results)
    pending = []
    for life, key in missing:
        earlier = _reusable(life.extents, by_cell.get(life.cell, []))
        spans = [(extent, span) for extent in life.extents for span in extent.spans]
        if earlier is not None:
            spans = _from_position(spans, earlier.snapshots[-1].position)
        pending.append(PendingCell(life, key, earlier, spans))
    return pending


def keyed_snapshots(snapshots: list[Snapshot], extents: list[Extent]) -> list[Snapshot]:
    """Note in each snapshot which extents it depends on."""
    fingerprints = list(map(fingerprint, extents))
    starts = [extent.position(extent.first) for extent in extents]
    keyed = []
    for snapshot in snapshots:
        count = len(starts)
        while count > 1 and starts[count - 1] > snapshot.horizon:
            count -= 1
        keyed.append(snapshot._replace(extents=count, key=cache_key(fingerprints[:count])))
    return keyed


def _reusable(extents: list[Extent], candidates: list[CellResults]) -> CellResults | None:
    """Return the earlier results up to the last snapshot before which no row has changed."""
    fingerprints = list(map(fingerprint, extents)) if candidates else []
    snapshots = [(one, results) for results in candidates for one in results.snapshots]
    for snapshot, results in sorted(snapshots, key=lambda pair: -pair[0].row):
        later = extents[snapshot.extents :]
        if (
            all(extent.position(extent.first) > snapshot.horizon for extent in later)
            and cache_key(fingerprints[: snapshot.extents]) == snapshot.key
        ):
            kept = [one for one in results.snapshots if one.row <= snapshot.row]
            return results._replace(ranges=results.split_at(snapshot)[0], snapshots=kept)
    return None


def _from_position(
    spans: list[tuple[Extent, Span]], position: tuple[int, float]
) -> list[tuple[Extent, Span]]:
    """Leave out the first spans, as long as all their rows come before a position."""
    start = 0
    # The next span is checked too, because the time of a span's last row may be wrong.
    for (extent, span), (next_extent, following) in pairwise(spans):
        if extent.position(span.last) >= position:
            break
        if next_extent.position(following.first) > position and not extent.is_merged:
            break
        start += 1
    return spans[start:]


def analysis_tasks(cells: list[PendingCell]) -> list[Task]:
    """Return a task for the cells whose rows can be read in order, and one for the others."""
    in_order: list[PendingCell] = []
    to_merge = [cell for cell in cells if any(extent.is_merged for extent, _ in cell.spans)]
    order: list[BlockId] = []
    merged = {cell.key for cell in to_merge}
    for group in sharing_blocks([cell for cell in cells if cell.key not in merged]):
        if (reading_order := _reading_order(group)) is None:
            to_merge += group
        else:
            in_order += group
            order += reading_order
    tasks = [Task(_as_ranges(order), in_order)] if in_order else []
    if to_merge:
        by_source: dict[Source, set[int]] = {}
        for source, index in (block for cell in to_merge for block in cell.blocks()):
            by_source.setdefault(source, set()).add(index)
        needed = ((source, k) for source, indices in by_source.items() for k in sorted(indices))
        tasks.append(Task(_as_ranges(needed), to_merge, merge=True))
    return tasks


def sharing_blocks(cells: list[PendingCell]) -> list[list[PendingCell]]:
    """Group the cells so that no two groups need the same block."""
    leaders = list(range(len(cells)))

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    first_reader: dict[BlockId, int] = {}
    for index, cell in enumerate(cells):
        for other in {first_reader.setdefault(block, index) for block in cell.blocks()}:
            leaders[leader(index)] = leader(other)
    groups: dict[int, list[PendingCell]] = {}
    for index, cell in enumerate(cells):
        groups.setdefault(leader(index), []).append(cell)
    return list(groups.values())


def _reading_order(cells: list[PendingCell]) -> list[BlockId] | None:
    """Order the blocks so that every cell gets its own in order; None if no order does that."""
    earlier: dict[BlockId, dict[BlockId, None]] = {}
    for cell in cells:
        needed = cell.blocks()
        if len(set(needed)) < len(needed):  # two labels of one block make up the cell
            return None
        earlier.setdefault(needed[0], {})
        for before, after in pairwise(needed):
            earlier.setdefault(after, {})[before] = None
    if len(cells) == 1:
        return list(earlier)
    try:
        return list(TopologicalSorter(earlier).static_order())
    except CycleError:
        return None


def _as_ranges(needed: Iterable[BlockId]) -> list[BlockRange]:
    """Join the blocks that follow each other in one source, so that it is opened once."""
    ranges: list[BlockRange] = []
    for source, index in needed:
        goes_on = ranges and ranges[-1].source is source and ranges[-1].stop == index
        ranges.append(BlockRange(source, ranges.pop().start if goes_on else index, index + 1))
    return ranges
