"""The catalogue: which cell each row belongs to, and the order of each cell's rows.

It is decided once, from summaries of all the sources (`spans`). `identity` gives the rows to
cells, `order` joins each cell's files into one log, and `conventions` settles the sign and the
units. Rows are read again only where files overlap in time (`overlap`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

from fastica.read._catalogue import notes
from fastica.read._catalogue.filenames import name_order
from fastica.read._catalogue.identity import Namer
from fastica.read._catalogue.order import Arranger, Basis, Extent, join
from fastica.read._catalogue.spans import Listed, Summary
from fastica.read.inputs import natural_key
from fastica.read.options import ReadOptions


@dataclass(slots=True, eq=False)
class Life:
    """All the rows of one cell, as extents in order."""

    cell: str
    extents: list[Extent]
    basis: Basis = Basis.RECORDS

    @property
    def rows(self) -> int:
        """The number of rows, with any that repeat."""
        return sum(extent.rows for extent in self.extents)

    @property
    def needs_merge(self) -> bool:
        """Whether some of its rows overlap in time or are scattered, and must be sorted."""
        return any(extent.is_merged for extent in self.extents)


@dataclass(frozen=True)
class Catalogue:
    """The cells of a dataset in the order of the result tables, and notes on what was decided.

    ``identifiers`` are the columns and folder keys that name the cells.
    """

    lives: list[Life]
    notes: list[notes.CatalogueNote]
    identifiers: set[str]
    is_listed_in_order: bool


def build_catalogue(
    sources: Sequence[Listed],
    summaries: Mapping[str, Summary],
    options: ReadOptions,
    arranger: Arranger,
) -> Catalogue:
    """Decide the cells of ``sources``, each of which has a complete summary under its key."""
    extents = [
        one for source in sources for one in _extents(source, summaries[source.key], arranger)
    ]
    layouts = {source.key: summaries[source.key].layout for source in sources}
    namer = Namer(list(sources), layouts, options, arranger)
    appearance = {extent: index for index, extent in enumerate(extents)}
    lives, is_listed_in_order = [], True
    for cell, listed in namer.cells(extents).items():
        listed.sort(key=appearance.__getitem__)
        groups, basis = arranger.arrange(listed)
        lives.append(life := Life(cell, join(groups), basis))
        is_listed_in_order &= life.extents == listed and not life.needs_merge
    # Where the order of the rows had to be restored, the first row of a cell is there by chance.
    if is_listed_in_order:
        lives.sort(key=lambda life: appearance[life.extents[0]])
    else:
        lives.sort(key=lambda life: natural_key(life.cell))
    return Catalogue(lives, namer.notes + _order_notes(lives), namer.used, is_listed_in_order)


def _extents(source: Listed, summary: Summary, arranger: Arranger) -> list[Extent]:
    if len(summary.blocks) == 1:
        return [Extent.of(source, span) for span in summary.blocks[0]]
    by_label: dict[str | None, Extent] = {}
    for span in chain.from_iterable(spans for _, spans in sorted(summary.blocks.items())):
        if span.label in by_label:
            arranger.extend(by_label[span.label], span)
        else:
            by_label[span.label] = Extent.of(source, span)
    return list(by_label.values())


def _order_notes(lives: list[Life]) -> list[notes.CatalogueNote]:
    found = []
    for life in lives:
        if life.basis == Basis.CONFLICT:
            found.append(notes.files_conflict(life.extents, life.cell))
        elif life.basis == Basis.NAMES or (life.basis == Basis.LIST and _is_alphabetical(life)):
            found.append(notes.order_guessed(life.extents, life.cell, life.basis == Basis.NAMES))
    if merged := [life for life in lives if life.needs_merge]:
        examples = [extent for extent in merged[0].extents if extent.is_merged]
        found.append(notes.rows_merged(examples, len(merged)))
    restarts = (next((e for e in life.extents if e.cycle_offset), None) for life in lives)
    if renumbered := [extent for extent in restarts if extent is not None]:
        found.append(notes.cycles_renumbered(renumbered[0], len(renumbered)))
    return found


def _is_alphabetical(life: Life) -> bool:
    """Whether a list is in a shell's order, although the names suggest another order."""
    paths = [extent.source.name or "" for extent in life.extents]
    return paths == sorted(paths) and name_order(paths) != list(range(len(paths)))
