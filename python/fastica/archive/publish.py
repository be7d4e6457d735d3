"""The last step of a run: deciding which parts make up the tables, and writing them.

The files of a table always hold exactly its rows. Usually they are in order and have their final
segment ids. But one more segment in the first cell would change the ids of all the others. So a
large archive whose cells grow is stored in *layers*: an append keeps the parts that are still
right, and adds new ones with unused ids. An `index` then gives the order and the final ids.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import NamedTuple

from fastica._batch import task
from fastica._batch.dataset import Dataset
from fastica._batch.manifest import Manifest, Part, SegmentRange
from fastica._batch.tables import assemble, is_in_place, is_whole_part, placed
from fastica.archive.folder import Checksums, Folder, final_name, is_published

# A part that is put together from others is held in memory, and Ctrl-C waits for it. It is closed
# at this many segments, or sooner if their files would take more than about this many bytes.
PART_SEGMENTS = 16_384
_PART_BYTES = 48 << 20
# The size of a segment in a store that does not give the sizes of files.
_USUAL_SEGMENT_BYTES = 500
# An append also rewrites the newest layers, up to this many times its own size. So the number of
# layers, and of times that a segment is written, grows only with the logarithm of the appends.
_LAYER_GROWTH = 2


class FinalPart(NamedTuple):
    """A part of the tables. Its ranges are placed at the ids with which it is stored.

    It is ``in_place`` if a stored part holds exactly that.
    """

    name: str
    ranges: list[SegmentRange]
    in_place: bool
    generation: int = 0

    @property
    def origin(self) -> str:
        """The stored part that has its first range."""
        return self.ranges[0].part

    @property
    def exists(self) -> bool:
        """Whether an earlier run has published it."""
        return self.name == self.origin


class Publication(NamedTuple):
    """The parts of the tables by name, and for each cell its ranges with their final ids."""

    parts: list[FinalPart]
    cells: list[list[SegmentRange]]
    is_layered: bool

    @property
    def is_append(self) -> bool:
        """Whether it adds a layer to parts that stay."""
        return any(part.generation and not part.exists for part in self.parts)


def plan_publication(dataset: Dataset) -> Publication:
    """Decide the parts. Results that an append will replace are kept apart from the others."""
    stored = dataset.manifest.parts
    results = list(dataset.results())
    segments = sum(one.segments for _, of_cell in results for one in of_cell.ranges)
    used = {one.part for _, of_cell in results for one in of_cell.ranges}
    size = sum(file[0] for part in used for file in stored[part].checksums)
    size = size or segments * _USUAL_SEGMENT_BYTES
    limit = max(1, min(PART_SEGMENTS, segments * _PART_BYTES // max(size, 1)))
    is_layered = size > task.MAX_REWRITTEN_BYTES and any(one.split_open()[1] for _, one in results)

    cells: list[list[SegmentRange]] = []
    settled: list[SegmentRange] = []
    still_open: list[SegmentRange] = []
    first = 0
    for cell, of_cell in results:
        before, after = of_cell.split_open() if is_layered else (of_cell.ranges, [])
        cells.append(placements := placed(cell, of_cell.by_member(before + after), first))
        for one in placements:
            (still_open if one.stored in after else settled).append(one)
        first += sum(one.segments for one in of_cell.ranges)

    kept = _kept_parts(settled, still_open, stored) if is_layered else []
    generation = 0
    if kept:
        generation = 1 + max(part.generation for part in kept)
        unused = max(one.new_first + one.segments for part in kept for one in part.ranges)
        names = {part.name for part in kept}
        groups = []
        for placements in (settled, still_open):
            new = _renumbered((one for one in placements if one.part not in names), unused)
            unused += sum(one.segments for one in new)
            groups += [(group, False) for group in _limited(new, limit)]
    else:
        groups = list(_groups(settled, stored, limit))
        groups += [(group, False) for group in _limited(still_open, limit)]
    parts = kept + list(_named(groups, generation, in_order=not is_layered))
    return Publication(sorted(parts, key=lambda part: part.name), cells, is_layered)


def write_part(part: FinalPart, folder: Folder) -> Checksums:
    """Write a final part, and return the checksums of any new content."""
    if part.in_place:
        folder.copy_part(part.origin, part.name)
        return ()
    return folder.write_part(part.name, partial(assemble, part.ranges, folder.load))


def published_manifest(
    dataset: Dataset, publication: Publication, checksums: Mapping[str, Checksums]
) -> Manifest:
    """Return a manifest of only the published parts, given the checksums of those just written."""
    old = dataset.manifest
    final = Manifest(verdicts=old.verdicts)
    moved: dict[SegmentRange, SegmentRange] = {}
    for part in publication.parts:
        for one in part.ranges:
            stored = one.stored
            moved[stored] = stored._replace(part=part.name, cell=one.new_cell, first=one.new_first)
    by_part: Counter[str] = Counter()
    for key, (cell, results), placements in zip(
        dataset.keys, dataset.results(), publication.cells, strict=True
    ):
        ranges = _joined(moved[one.stored] for one in placements)
        final.results[key] = results._replace(cell=cell, ranges=ranges)
        for one in ranges:
            by_part[one.part] += one.size
    for part in publication.parts:
        sums = old.parts[part.origin].checksums if part.in_place else checksums[part.name]
        final.parts[part.name] = Part(by_part[part.name], part.generation, sums)
    return final


def _kept_parts(
    settled: list[SegmentRange], still_open: list[SegmentRange], stored: Mapping[str, Part]
) -> list[FinalPart]:
    """Return the published parts whose rows are all still right, but for the newest small ones."""
    by_part: dict[str, list[SegmentRange]] = {}
    for one in settled + still_open:
        by_part.setdefault(one.part, []).append(one.placed(one.new_cell, one.first))
    kept = [
        FinalPart(name, placements, True, stored[name].generation)
        for name, placements in by_part.items()
        if is_published(name) and is_whole_part(placements, stored)
    ]
    sizes: Counter[int] = Counter()
    for part in kept:
        sizes[part.generation] += sum(one.segments for one in part.ranges)
    names = {part.name for part in kept}
    written = sum(one.segments for one in settled if one.part not in names)
    while written and sizes and sizes[max(sizes)] <= _LAYER_GROWTH * written:
        written += sizes.pop(max(sizes))
    return [part for part in kept if part.generation in sizes]


def _renumbered(placements: Iterable[SegmentRange], first: int) -> list[SegmentRange]:
    renumbered = []
    for one in placements:
        renumbered.append(one.placed(one.new_cell, first))
        first += one.segments
    return renumbered


def _groups(
    placements: list[SegmentRange], stored: Mapping[str, Part], limit: int
) -> Iterator[tuple[list[SegmentRange], bool]]:
    """Cut placed ranges into parts, and keep each stored part that is right as it is."""
    runs = (list(run) for _, run in groupby(placements, key=lambda one: one.part))
    for in_place, group in groupby(runs, key=lambda run: is_in_place(run, stored)):
        alike = list(group)
        groups = alike if in_place else _limited([one for run in alike for one in run], limit)
        yield from ((part, in_place) for part in groups)


def _limited(placements: list[SegmentRange], limit: int) -> Iterator[list[SegmentRange]]:
    group: list[SegmentRange] = []
    segments = 0
    for one in placements:
        if group and segments + one.segments > limit:
            yield group
            group, segments = [], 0
        group.append(one)
        segments += one.segments
    if group:
        yield group


def _named(
    groups: list[tuple[list[SegmentRange], bool]], generation: int, *, in_order: bool
) -> Iterator[FinalPart]:
    """Name the parts. If they are ``in_order``, their names sort as their rows do."""
    previous = ""
    for group, in_place in groups:
        name, rank = group[0].part, 0
        if not (in_place and is_published(name) and name > previous):
            # Only a part with no segment at all shares its first id with the next.
            while (name := final_name(group[0].new_first, rank)) <= previous:
                rank += 1
        yield FinalPart(name, group, in_place, generation)
        previous = name if in_order else ""


def _joined(ranges: Iterable[SegmentRange]) -> list[SegmentRange]:
    """Join the ranges of one cell that follow each other in one part."""
    joined: list[SegmentRange] = []
    for one in ranges:
        last = joined[-1] if joined else None
        if last and last[:3] == one[:3] and last.first + last.segments == one.first:
            with_rows = [part for part in (last, one) if part.stop_row > part.start_row] or [last]
            joined[-1] = last._replace(
                segments=last.segments + one.segments,
                start_row=with_rows[0].start_row,
                stop_row=with_rows[-1].stop_row,
            )
        else:
            joined.append(one)
    return joined
