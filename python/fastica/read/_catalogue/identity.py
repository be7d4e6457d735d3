"""Deciding which cell the rows of each source belong to."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property, lru_cache
from itertools import chain
from typing import TypeVar

from fastica.read._catalogue import filenames, notes
from fastica.read._catalogue.order import Arranger, Basis, Extent
from fastica.read._catalogue.spans import Layout, Listed
from fastica.read._identifiers import SEPARATOR, Kind, cell_rank, clean_label, kind_of, size_rank
from fastica.read.inputs import stem_of
from fastica.read.options import ReadOptions
from fastica.read.units import normalize

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
# Each identifier with its value, the main one first. A missing value is empty.
Ids = tuple[tuple[str, str], ...]
Cells = dict[str, list[Extent]]

_FRAME_CELL = "cell"
# Each cell is met once in every file, so what follows from its identifiers is remembered.
_CACHED_CELLS = 1 << 16


def ids_of(source: Listed, columns: tuple[str, ...], label: str | None, named: bool) -> Ids:
    """Return the identifiers of a label: those in the columns, and those in the folders."""
    folders: Ids = ()
    if source.name is not None and source.data.partitions and not (named and columns):
        folders = tuple(pair for pair in source.data.partitions if kind_of(pair[0]))
    return _ids(columns, label, folders, named)


@lru_cache(maxsize=_CACHED_CELLS)
def _ids(columns: tuple[str, ...], label: str | None, folders: Ids, named: bool) -> Ids:
    values = [""] * len(columns) if label is None else label.split(SEPARATOR, len(columns) - 1)
    ids = dict(zip(columns, values, strict=True))
    spellings = {normalize(column): column for column in columns}
    for key, value in sorted(folders, key=lambda pair: cell_rank(pair[0]) or 0):
        column = spellings.get(normalize(key), key)
        ids[column] = ids.get(column) or clean_label(value) or ""
    if named:
        return tuple(ids.items())
    return tuple(sorted(ids.items(), key=lambda pair: cell_rank(pair[0]) is None))


def likely_cell(source: Listed, layout: Layout, label: str | None) -> str:
    """Guess the name of a cell from one source alone. The catalogue may decide otherwise."""
    name, is_enough = _full_name(ids_of(source, layout.identifiers, label, named=False))
    if is_enough:
        return name
    file: str = _FRAME_CELL if source.name is None else source.data.cell
    return f"{file}/{name}" if name else file


@lru_cache(maxsize=_CACHED_CELLS)
def _full_name(ids: Ids) -> tuple[str, bool]:
    """Return the name that all identifiers give, and whether it is likely to be a cell's."""
    name = _name(ids, [key for key, _ in ids])
    return name, bool(name) and kind_of(ids[0][0]) != Kind.TEST


class Namer:
    """Gives each extent to a cell, and notes what it inferred and what it doubts."""

    def __init__(
        self,
        sources: list[Listed],
        layouts: Mapping[str, Layout],
        options: ReadOptions,
        arranger: Arranger,
    ) -> None:
        self._sources = sources
        self._layouts = layouts
        self._cell_from = options.cell_from
        self._named = options.names_cell_column
        self._arranger = arranger
        self.used: set[str] = set()
        self.notes: list[notes.CatalogueNote] = []

    def cells(self, extents: list[Extent]) -> Cells:
        """Return the extents of each cell. Rows without an identifier are left out."""
        by_ids = self._without_missing(_grouped(extents, self._ids_of))
        if self._cell_from is not None:
            return self._by_path(list(chain.from_iterable(by_ids.values())), self._cell_from)
        known = {ids: group for ids, group in by_ids.items() if self._has_cell_column(ids)}
        others = {ids: group for ids, group in by_ids.items() if ids not in known}
        return _add_cells(
            self._by_known_identifiers(known), self._inferred(others) if others else {}
        )

    def _ids_of(self, extent: Extent) -> Ids:
        columns = self._layouts[extent.source.key].identifiers
        return ids_of(extent.source, columns, extent.spans[0].label, self._named)

    def _has_cell_column(self, ids: Ids) -> bool:
        return bool(ids) and (self._named or cell_rank(ids[0][0]) is not None)

    def _without_missing(self, by_ids: dict[Ids, list[Extent]]) -> dict[Ids, list[Extent]]:
        """Drop the rows with no value for their main identifier, unless no row has one."""
        filled = {key for ids in by_ids for key, value in ids if value}
        kept: dict[Ids, list[Extent]] = {}
        for all_ids, group in by_ids.items():
            ids = tuple(pair for pair in all_ids if pair[0] in filled)
            required = ids if self._named else ids[:1]
            if empty := [key for key, value in required if not value]:
                self.notes += [notes.missing_id(extent, empty[0]) for extent in group]
            else:
                kept.setdefault(ids, []).extend(group)
        return kept

    # Identifiers in columns and folders

    def _by_known_identifiers(self, by_ids: dict[Ids, list[Extent]]) -> Cells:
        """Name cells by their main identifier, and by each other one that tells cells apart."""
        keys = [] if self._named else self._needed_keys(by_ids)
        if keys:
            main = next(ids[0][0] for ids in by_ids if keys[0] in dict(ids))
            self.notes.append(notes.several_identifiers(sorted([main, *keys], key=size_rank)))
        cells: Cells = {}
        shared: dict[str, str] = {}
        for ids, group in by_ids.items():
            name = "/".join(value for _, value in ids) if self._named else _name(ids, keys)
            cells.setdefault(name, []).extend(group)
            self.used.update(dict(ids) if self._named else [ids[0][0], *keys])
            if not self._named and kind_of(ids[0][0]) == Kind.SLOT:
                shared[name] = ids[0][0]
        for name, key in shared.items():
            if self._holds_several_cells(cells[name], key):
                group = cells.pop(name)
                self.notes.append(notes.shared_identifier(group, key, name))
                _add_cells(cells, self._by_file(group))
        return cells

    def _needed_keys(self, by_ids: dict[Ids, list[Extent]]) -> list[str]:
        needed: list[str] = []
        for key in sorted(dict.fromkeys(k for ids in by_ids for k, _ in ids[1:]), key=size_rank):
            for alike in _grouped(by_ids, lambda ids: _name(ids, needed)).values():
                if len({dict(ids).get(key) for ids in alike} - {None, ""}) < 2:
                    continue
                extents = [extent for ids in alike for extent in by_ids[ids]]
                if kind_of(key) == Kind.CONTAINER or self._are_different_cells(extents):
                    needed.append(key)
                    break
        return needed

    def _are_different_cells(self, extents: list[Extent]) -> bool:
        """Whether one source has several of these labels, or they are in conflict."""
        in_one_source = len({extent.source.key for extent in extents}) < len(extents)
        basis = self._basis(extents)
        return basis == Basis.CONFLICT or (in_one_source and basis != Basis.RECORDS)

    def _holds_several_cells(self, extents: list[Extent], key: str) -> bool:
        """Whether the files under a channel or a battery type are different cells."""
        if len(extents) < 2:
            return False
        basis = self._basis(extents)
        if basis == Basis.CONFLICT or key in self._layouts[extents[0].source.key].identifiers:
            return basis == Basis.CONFLICT
        if len({filenames.series_name(_path(extent)) for extent in extents}) == 1:
            return False
        # A clock that runs on from file to file shows one test. Dates do not: cells take turns.
        return basis != Basis.RECORDS or not _runs_on(extents)

    # No cell column

    def _inferred(self, by_ids: dict[Ids, list[Extent]]) -> Cells:
        """Name cells by the names of their files, by another identifier, or else by the file."""
        extents = list(chain.from_iterable(by_ids.values()))
        if len(extents) == 1:
            return self._by_file(extents)
        crowded = _sources_with_several(extents)
        cells = self._by_file_name(
            extent
            for ids, group in by_ids.items()
            if all(kind_of(key) == Kind.TEST for key, _ in ids)
            for extent in group
            if extent.source.key not in crowded
        )
        taken = set(chain.from_iterable(cells.values()))
        left = {ids: [e for e in group if e not in taken] for ids, group in by_ids.items()}
        alone = left.pop((), [])
        # An identifier that differs in each file changes nothing, so the files keep their names.
        is_useful = any(
            len(group) > 1 or extent.source.key in crowded or extent.label is None
            for group in left.values()
            for extent in group[:1]
        )
        used: dict[str, None] = {}
        for ids, group in left.items():
            is_test = kind_of(ids[0][0]) == Kind.TEST
            name = _name(ids, [key for key, _ in ids])
            if group and is_useful and self._basis(group) == Basis.RECORDS and name not in cells:
                cells[name] = group
                used |= dict.fromkeys(key for key, _ in ids)
            else:
                alone += group
                if len(group) > 1 and not is_test:
                    self.notes.append(notes.identifier_not_used(group, ids[0][0]))
        if used:
            self.used.update(used)
            self.notes.append(notes.inferred_identifier(list(used)))
        if related := self._related_files([e for e in alone if e.source.key not in crowded]):
            self.notes.append(notes.files_may_be_one_cell(related))
        return _add_cells(cells, self._by_file(alone, crowded))

    def _by_file_name(self, extents: Iterable[Extent]) -> Cells:
        cells: Cells = {}
        by_name = _grouped(extents, lambda extent: filenames.cell_in_name(_path(extent)))
        for found, group in by_name.items():
            if found is None or len(group) < 2:
                continue
            name, is_standard = found
            for cell, files in ({name: group} if is_standard else self._by_folder(group)).items():
                basis = self._basis(files)
                starts = {(*extent.first[:2], extent.first.date) for extent in files}
                is_one_log = basis == Basis.RECORDS and len(starts) > 1
                if is_one_log or (is_standard and basis != Basis.CONFLICT):
                    cells.setdefault(cell, []).extend(files)
                    self.notes.append(notes.inferred_from_names(files, cell))
        return cells

    def _related_files(self, extents: list[Extent]) -> list[Extent]:
        """Return files, each named as a cell of its own, that may be parts of one cell's life."""
        for group in _grouped(extents, lambda e: self._layouts[e.source.key].measured).values():
            if len(group) > 1 and (later := _continuation(group)):
                return later
        for group in _grouped(extents, _series).values():
            files = {(filenames.folder_of(path), stem_of(path)) for path in map(_path, group)}
            if len(files) > 1 and any(extent.first.date is None for extent in group):
                return group
        return []

    # Paths

    def _by_path(self, extents: list[Extent], cell_from: str) -> Cells:
        """Name cells as ``cell_from`` says. A file with several labels still has several cells."""
        if cell_from == "file" or self._sources[0].name is None:
            return self._by_file(extents)
        if cell_from == "folder":
            by_path = self._by_folder(extents)
        else:
            names = _grouped(extents, lambda extent: _matched(cell_from, _path(extent)))
            by_path = {name: group for name, group in names.items() if name is not None}
            if unmatched := names.get(None):
                self.notes.append(notes.pattern_does_not_match(unmatched, cell_from))
                _add_cells(by_path, _grouped(unmatched, self._file_name))
        cells: Cells = {}
        for name, group in by_path.items():
            has_labels = bool(_sources_with_several(group))
            for extent in group:
                cells.setdefault(_with_label(name, extent, has_labels), []).append(extent)
        return cells

    def _by_folder(self, extents: list[Extent]) -> Cells:
        """Name cells by their folder. Folders of one name are one cell if their records agree."""
        folders = _grouped(extents, lambda extent: filenames.folder_of(_path(extent)))
        cells: Cells = {}
        for name, namesakes in _grouped(folders, filenames.last_name).items():
            together = [extent for folder in namesakes for extent in folders[folder]]
            if len(namesakes) == 1 or self._basis(together) == Basis.RECORDS:
                _add_cells(cells, {name: together})
            else:
                tails = filenames.without_shared_folder(namesakes)
                _add_cells(
                    cells, {t: folders[one] for t, one in zip(tails, namesakes, strict=True)}
                )
        return cells

    def _by_file(self, extents: list[Extent], crowded: set[str] | None = None) -> Cells:
        crowded = _sources_with_several(extents) if crowded is None else crowded
        return _grouped(
            extents, lambda e: _with_label(self._file_name(e), e, e.source.key in crowded)
        )

    def _file_name(self, extent: Extent) -> str:
        return self._file_names.get(extent.source.key, _FRAME_CELL)

    @cached_property
    def _file_names(self) -> dict[str, str]:
        paths = {source.key: source.name for source in self._sources if source.name is not None}
        return dict(zip(paths, filenames.file_names(list(paths.values())), strict=True))

    def _basis(self, extents: list[Extent]) -> Basis:
        return self._arranger.arrange(extents)[1]


def _grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _add_cells(cells: Cells, more: Cells) -> Cells:
    """Add ``more`` to ``cells``. Two rules may give the same name, and neither's rows get lost."""
    for name, extents in more.items():
        cells.setdefault(name, []).extend(extents)
    return cells


def _name(ids: Ids, other_keys: list[str]) -> str:
    pairs = [pair for index, pair in enumerate(ids) if index == 0 or pair[0] in other_keys]
    return "/".join(value for _, value in sorted(pairs, key=lambda p: size_rank(p[0])) if value)


def _with_label(name: str, extent: Extent, has_labels: bool) -> str:
    label = extent.label if has_labels else None
    return name if label is None else f"{name}/{label.replace(SEPARATOR, '/')}"


def _path(extent: Extent) -> str:
    return extent.source.name or ""


def _sources_with_several(extents: list[Extent]) -> set[str]:
    by_source = _grouped(extents, lambda extent: extent.source.key)
    return {key for key, group in by_source.items() if len(group) > 1}


def _matched(pattern: str, path: str) -> str | None:
    """Return the groups of a pattern in the file's name, or else in its whole path."""
    path = path.replace("\\", "/")
    found = re.search(pattern, path.rpartition("/")[2]) or re.search(pattern, path)
    return (found and "/".join(filter(None, map(clean_label, found.groups())))) or None


def _series(extent: Extent) -> Hashable:
    path = _path(extent)
    if (found := filenames.cell_in_name(path)) is not None:
        return found, filenames.folder_of(path)
    # Files that are only numbered are usually different cells.
    return path if stem_of(path).isdecimal() else filenames.series_name(path)


def _runs_on(extents: list[Extent]) -> bool:
    """Whether the cycle numbers, or a clock that is no date, run on from file to file."""
    starts = {e.first.cycle if e.first.date == e.first.time else e.first[:2] for e in extents}
    return len(starts) > 1 and all(
        e.first.date is None or e.first.cycle is not None for e in extents
    )


def _continuation(extents: list[Extent]) -> list[Extent]:
    """Find a file that begins after the middle of another, as the next part of a log does."""

    def middle(one: float | None, other: float | None) -> float:
        return ((one or 0) + (other or 0)) / 2

    if all(e.first.date is not None and e.last.date is not None for e in extents):
        starts = [e.first.date or 0 for e in extents]
        middles = [middle(e.first.date, e.last.date) for e in extents]
    elif len({e.first.major for e in extents}) > 2 or any(
        e.first.major > extents[0].first.major + 1 for e in extents
    ):
        starts = [e.first.major for e in extents]
        middles = [middle(e.first.major, e.last.major) for e in extents]
    else:
        starts = [e.first.time for e in extents]
        middles = [middle(e.first.time, max(e.first.time, e.last.time)) for e in extents]
    if max(starts) <= min(middles):
        return []
    return [extents[middles.index(min(middles))], extents[starts.index(max(starts))]]
