"""What the catalogue tells the user: each inference, and each doubt with its remedy."""

from collections.abc import Iterable
from typing import NamedTuple

from fastica.read import names as n
from fastica.read._catalogue.filenames import without_shared_folder
from fastica.read._catalogue.order import Extent
from fastica.read.options import column_option, option

# These kinds of problem put the results of whole cells in doubt, so they are warnings too.
DOUBTS = (
    "cell_doubtful",
    "order_guessed",
    "files_conflict",
    "missing_cell_id",
    "archive_cells",
    "files_skipped",
    "unit_doubtful",
)

_FILES_SHOWN = 3
_BY_FOLDER, _BY_FILE = option("cell_from", "folder"), option("cell_from", "file")
_BY_PATTERN = "a pattern with a group, such as cell_from='(cell_\\d+)'"


class CatalogueNote(NamedTuple):
    """A row of ``problems``. ``file`` is the first file that it is about, if it is about any."""

    file: str | None
    kind: str
    message: str


def summarize_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Return the first message of each kind, with the number of others of that kind."""
    by_kind: dict[str, list[str]] = {}
    for kind, message in notes:
        by_kind.setdefault(kind, []).append(message)
    return [
        first + (f" ({len(others):,} more of the kind {kind})" if others else "")
        for kind, (first, *others) in by_kind.items()
    ]


def missing_id(extent: Extent, key: str) -> CatalogueNote:
    """Note rows that name no cell."""
    where = f" of {extent.source.name}" if extent.source.name else ""
    return CatalogueNote(
        extent.source.name,
        "missing_cell_id",
        f"{extent.rows:,} rows{where} have no value for {key!r}, and were left out. Fill in the "
        f"values, or name another column with {column_option(n.CELL)}",
    )


def several_identifiers(keys: list[str]) -> CatalogueNote:
    """Note that one identifier is not enough."""
    return CatalogueNote(
        None,
        "cell_inferred",
        f"cells are named by {_and(keys)} together, because different cells share a value of one "
        f"of them. To name them otherwise, set {column_option(n.CELL)}",
    )


def inferred_identifier(keys: list[str]) -> CatalogueNote:
    """Note that a column or folder key of a less usual name was used."""
    return CatalogueNote(
        None,
        "cell_inferred",
        f"cells are named by {_and(keys)}, because the rows of each value run forward in time. "
        f"To name them otherwise, set {column_option(n.CELL)} or {_BY_FILE}",
    )


def inferred_from_names(extents: list[Extent], cell: str) -> CatalogueNote:
    """Note that files were joined by their names."""
    return _about(
        extents,
        "cell_inferred",
        f"were read as one cell, {cell!r}, because of their names and the times in them. "
        f"If each file is a cell of its own, set {_BY_FILE}",
    )


def shared_identifier(extents: list[Extent], key: str, value: str) -> CatalogueNote:
    """Note that the files with one value of an identifier were kept apart."""
    return _about(
        extents,
        "cell_doubtful",
        f"all have {key}={value}, but they do not form one log, so each was read as a cell of "
        f"its own. If that is right, set {_BY_FILE}. If they are one cell, set {_BY_FOLDER}",
    )


def identifier_not_used(extents: list[Extent], key: str) -> CatalogueNote:
    """Note that an identifier was passed over."""
    return _about(
        extents,
        "cell_doubtful",
        f"have the same {key!r}, but their times overlap, so each was read as a cell of its own. "
        f"If that is right, set {_BY_FILE}. If {key!r} names the cell, set {column_option(n.CELL)}",
    )


def files_may_be_one_cell(extents: list[Extent]) -> CatalogueNote:
    """Note that files which were kept apart look related."""
    return _about(
        extents,
        "cell_doubtful",
        "were read as different cells, but their names or times suggest parts of one cell's life. "
        f"If each file is a cell, set {_BY_FILE}. Otherwise set {_BY_FOLDER}, or {_BY_PATTERN}",
    )


def pattern_does_not_match(extents: list[Extent], pattern: str) -> CatalogueNote:
    """Note the files in whose paths the user's pattern finds no name."""
    return CatalogueNote(
        extents[0].source.name,
        "cell_doubtful",
        f"the pattern of {option('cell_from', pattern)} does not match {_files(extents)}. "
        "Each such file was read as a cell of its own",
    )


def order_guessed(extents: list[Extent], cell: str, by_names: bool) -> CatalogueNote:
    """Note that the order of a cell's files does not come from their records."""
    basis = "in the order of their names" if by_names else "in the order given, unlike their names"
    return _about(
        extents,
        "order_guessed",
        f"of cell {cell!r} have no dates that show their order, so they were read {basis}. To "
        f"set the order, list the files one by one. If they are different cells, set {_BY_FILE}",
    )


def files_conflict(extents: list[Extent], cell: str) -> CatalogueNote:
    """Note that a cell has two different logs for the same dates."""
    return _about(
        extents,
        "files_conflict",
        f"of cell {cell!r} hold different records for the same dates, and were read one after "
        f"the other. If they are different cells, set {_BY_FILE} or {column_option(n.CELL)}",
    )


def rows_merged(extents: list[Extent], cells: int) -> CatalogueNote:
    """Note that rows were sorted, and repeated ones dropped."""
    return CatalogueNote(
        extents[0].source.name,
        "rows_merged",
        f"the rows of {_cells(cells)} overlap in time or are out of order, as in "
        f"{_files(extents)}. They were sorted by time, and repeated rows count once",
    )


def cycles_renumbered(extent: Extent, cells: int) -> CatalogueNote:
    """Note that cycle numbers were changed."""
    return CatalogueNote(
        extent.source.name,
        "cycles_renumbered",
        f"the cycle numbers of {_cells(cells)} restart in a new file, as in {_files([extent])}. "
        "They were renumbered to keep increasing, and source_cycle has the file's own number",
    )


def _about(extents: list[Extent], kind: str, rest: str) -> CatalogueNote:
    return CatalogueNote(extents[0].source.name, kind, f"the files {_files(extents)} {rest}")


def _files(extents: list[Extent]) -> str:
    names = list(dict.fromkeys(extent.source.name or "the frame" for extent in extents))
    names[1:] = without_shared_folder(names)[1:]
    if len(names) > _FILES_SHOWN:
        return f"{', '.join(names[:_FILES_SHOWN])} and {len(names) - _FILES_SHOWN:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _and(keys: list[str]) -> str:
    return " and ".join(map(repr, keys))


def _cells(count: int) -> str:
    return "1 cell" if count == 1 else f"{count:,} cells"
