"""Zip and tar archives of data files, as one table."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from fastica.errors import InputError
from fastica.read._identifiers import Kind, cell_rank, kind_of
from fastica.read._listing import may_hold_records
from fastica.read.formats.compression import (
    check_size,
    is_ndax,
    is_tar,
    is_workbook,
    members,
    unpack,
    zip_members,
)
from fastica.read.inputs import Input, natural_key
from fastica.read.mapping import has_records, listed
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.table import RawTable, is_scalar

_UNPACK = "unpack the archive and read the folder"


def read_archive(
    content: bytes, size: int, options: ReadOptions, load: Callable[[bytes], RawTable]
) -> RawTable:
    """Read the only data file of an archive, or several with the same columns as a cell each.

    ``size`` is that of the file on disk, which limits all that is unpacked from it.
    """
    files, total = {}, 0
    for name, member in members(content, lambda path: may_hold_records(path.removeprefix("./"))):
        files[name] = unpacked = unpack(member)
        parts = zip_members(unpacked)
        if is_tar(unpacked) or (parts and not (is_workbook(parts) or is_ndax(parts))):
            raise InputError(f"the archive holds another archive, {name!r}; unpack both")
        check_size(total := total + len(unpacked) + sum(parts.values()), size)
    if not files:
        raise InputError("the archive has no data file")
    if len(files) == 1:
        return load(files.popitem()[1])
    tables, skipped = {}, []
    for name in sorted(files, key=natural_key):
        try:
            table = load(files.pop(name))
        except (InputError, pl.exceptions.PolarsError):
            table = None
        if table and has_records(table.frame.collect_schema().names(), options.columns or {}):
            tables[name] = table
        else:
            skipped.append(name)
    if not tables:
        raise InputError(f"none of {listed(skipped)} could be read; to see why, {_UNPACK}")
    table = next(iter(tables.values())) if len(tables) == 1 else _stack(tables)
    if skipped:
        message = f"no records were found in {listed(skipped)}; to see why, {_UNPACK}"
        table.notes.append(Note("files_skipped", message, surprising=True))
    return table


def _stack(tables: dict[str, RawTable]) -> RawTable:
    first = next(iter(tables.values()))
    frames = [table.frame.lazy().collect() for table in tables.values()]
    if len({(*t.frame.collect_schema(), *t.unit_row.values()) for t in tables.values()}) > 1:
        raise InputError(f"the files {listed(list(tables))} have different columns; {_UNPACK}")
    notes = list(dict.fromkeys(note for table in tables.values() for note in table.notes))
    if not _names_cells(frames):
        cells = [Input.at(name).cell for name in tables]
        if len(set(cells)) < len(cells):
            cells = list(tables)
        frames = [rows.with_columns(cell=pl.lit(c)) for rows, c in zip(frames, cells, strict=True)]
        message = (
            f"each of the {len(frames)} files in the archive was read as a cell; if several belong "
            f"to one cell, {_UNPACK}"
        )
        notes.append(Note("archive_cells", message, surprising=True))
    frame = pl.concat(frames, how="vertical_relaxed")
    return replace(first, frame=frame, notes=notes, preamble=(), started_s=None)


def _names_cells(frames: list[pl.DataFrame]) -> bool:
    """Whether a column names each file's cells. A channel that several files share does not."""
    for header, dtype in frames[0].schema.items():
        if cell_rank(header) is not None and is_scalar(dtype):
            labels = [set(frame[header].drop_nulls().unique()) for frame in frames]
            is_shared = len(set().union(*labels)) < sum(map(len, labels))
            if all(labels) and not (is_shared and kind_of(header) == Kind.SLOT):
                return True
    return False
