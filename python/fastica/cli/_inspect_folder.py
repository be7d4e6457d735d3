"""``fastica inspect FOLDER``: which files make which cell, and in what order."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

import polars as pl

from fastica._batch.dataset import Dataset
from fastica.cli.console import counted, say, show
from fastica.read._catalogue import Life
from fastica.read._catalogue.filenames import without_shared_folder
from fastica.read._catalogue.notes import DOUBTS
from fastica.read._catalogue.order import Extent
from fastica.read._identifiers import looks_like_identifier
from fastica.read.options import column_option

# A fleet's listing would otherwise have a line for each of many thousand files.
_MAX_CELLS, _MAX_DETAILED_CELLS, _MAX_FILES = 100, 20, 100
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def show_catalogue(label: str, dataset: Dataset) -> None:
    """Print the cells, the files of each in order, and what was inferred."""
    lives, paths = dataset.catalogue.lives, [source.name or "" for source in dataset.sources]
    names = dict(zip(paths, without_shared_folder(paths), strict=True))
    say(f"{label}: {counted(len(paths), 'file')}, {counted(len(lives), 'cell')}\n")
    cells = (
        {"cell": life.cell, "files": _files(life, names), **_reach(life.extents)} for life in lives
    )
    _show(cells, _MAX_CELLS)
    several = [life for life in lives if len(life.extents) > 1]
    for life in several[:_MAX_DETAILED_CELLS]:
        say(f"\ncell {life.cell}, in the order of {life.basis.value}:")
        _show((_file_row(extent, names) for extent in life.extents), _MAX_FILES)
    if len(several) > _MAX_DETAILED_CELLS:
        say(f"\n... and the files of {counted(len(several) - _MAX_DETAILED_CELLS, 'more cell')}")
    _show_notes(dataset.file_problems())
    show_unused_identifiers(dataset)


def show_unused_identifiers(dataset: Dataset) -> None:
    """Print the columns and folder keys that look like an identifier but name no cell."""
    found: dict[str, None] = {}
    for source in dataset.sources:
        if (summary := dataset.manifest.summaries.get(source.key)) is not None:
            keys = (key for key, _ in source.data.partitions if looks_like_identifier(key))
            layout = summary.layout
            found |= dict.fromkeys([*layout.identifiers, *layout.unused_identifiers, *keys])
    if unused := [name for name in found if name not in dataset.catalogue.identifiers]:
        say(f"\nnot used, although they look like identifiers: {', '.join(unused)}")
        say(f"to name the cells by one, set {column_option('cell')}")


def _show(rows: Iterable[dict[str, object]], limit: int) -> None:
    """Print a table without the columns that are empty."""
    table = pl.DataFrame(list(rows), infer_schema_length=None)
    show(table[[column.name for column in table if column.null_count() < len(table)]], most=limit)


def _files(life: Life, names: dict[str, str]) -> str:
    count = len({extent.source.key for extent in life.extents})
    return names[life.extents[0].source.name or ""] if count == 1 else counted(count, "file")


def _file_row(extent: Extent, names: dict[str, str]) -> dict[str, object]:
    own = _range(extent.first.cycle, extent.last.cycle) if extent.cycle_offset else None
    return {
        "file": names[extent.source.name or ""],
        **_reach([extent]),
        "in the file": own,
        "note": "overlaps" if extent.is_merged else None,
    }


def _reach(extents: list[Extent]) -> dict[str, object]:
    """Describe the rows, the dates and the cycles of some extents."""
    ends = [(extent, row) for extent in extents for row in (extent.first, extent.last)]
    dates = [row.date for _, row in ends if row.date is not None]
    cycles = [row.cycle + extent.cycle_offset for extent, row in ends if row.cycle is not None]
    return {
        "rows": sum(extent.rows for extent in extents),
        "from": _date(min(dates, default=None)),
        "to": _date(max(dates, default=None)),
        "cycles": _range(min(cycles, default=None), max(cycles, default=None)),
    }


def _date(seconds: float | None) -> str | None:
    try:
        return None if seconds is None else f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M}"
    except OverflowError:  # a damaged time
        return "?"


def _range(first: int | None, last: int | None) -> str | None:
    if first is None or last is None:
        return None
    return str(first) if first == last else f"{first}-{last}"


def _show_notes(problems: pl.DataFrame) -> None:
    """Print each message once, with the file or the number of files that it is about."""
    notes = problems.group_by("kind", "message", maintain_order=True).agg("file")
    say(f"\ninferences and doubts:{'' if len(notes) else ' none'}")
    for kind, message, files in notes.head(_MAX_FILES).iter_rows():
        where = counted(len(files), "file") if len(files) > 1 else files[0]
        prefix = "" if where is None or where in message else f"{where}: "
        say(f"- {'warning' if kind in (*DOUBTS, 'unreadable') else 'note'}: {prefix}{message}")
    if len(notes) > _MAX_FILES:
        say(f"... and {len(notes) - _MAX_FILES:,} more")
