"""MATLAB and HDF5 files: vectors of equal length are the columns of a table."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.extras import require
from fastica.errors import InputError
from fastica.read.formats.compression import check_size
from fastica.read.mapping import has_records, listed
from fastica.read.options import ReadOptions, option
from fastica.read.reading import Note
from fastica.read.table import RawTable

# The way to an array: the names of structs or groups, and the indices in struct arrays.
_Path = tuple[str | int, ...]
# An array, with the unit that its attributes give.
_Leaf = tuple[_Path, NDArray[Any], str]

# A matrix with more columns is a map or an image, not a log.
_MAX_MATRIX_COLUMNS = 20
# The length of the header of a MATLAB file, and the type of a compressed variable.
_MATLAB_HEADER_BYTES, _MATLAB_COMPRESSED = 128, 15
_UNIT_ATTRIBUTES = ("unit", "units", "Unit", "Units")


def read_matlab(content: bytes, options: ReadOptions) -> RawTable:
    """Read a ``.mat`` file up to version 7. Version 7.3 is HDF5."""
    scipy_io = require("scipy.io", extra="matlab", purpose="reading a MATLAB file")
    check_size(sum(_matlab_sizes(content)), len(content))
    variables = scipy_io.loadmat(io.BytesIO(content), simplify_cells=True)
    return _choose_table(_matlab_leaves(variables, ()), "matlab", options)


def _matlab_sizes(content: bytes) -> Iterator[int]:
    """Yield the size that each compressed variable states for its content."""
    start = _MATLAB_HEADER_BYTES
    tag = struct.Struct("<II" if content[start - 2 : start] == b"IM" else ">II")
    while start + tag.size < len(content):
        kind, length = tag.unpack_from(content, start)
        start += tag.size
        if kind == _MATLAB_COMPRESSED:
            packed = memoryview(content)[start : start + length]
            yield tag.unpack(zlib.decompressobj().decompress(packed, tag.size))[1]
        start += length


def read_hdf5(content: bytes, options: ReadOptions) -> RawTable:
    """Read an HDF5 file."""
    h5py = require("h5py", extra="matlab", purpose="reading an HDF5 or MATLAB 7.3 file")
    leaves: list[_Leaf] = []
    total = 0

    def visit(name: str, item: Any) -> None:
        nonlocal total
        # MATLAB keeps the content of cell arrays under "#refs#". Other files are never opened.
        is_dataset = isinstance(item, h5py.Dataset) and not name.startswith("#")
        if not is_dataset or item.external or item.is_virtual:
            return
        check_size(total := total + item.nbytes, len(content))
        path, values = tuple(name.split("/")), np.squeeze(item[()])
        unit = next((item.attrs[key] for key in _UNIT_ATTRIBUTES if key in item.attrs), "")
        if values.dtype.names:
            leaves.extend(((*path, field), values[field], "") for field in values.dtype.names)
        else:
            leaves.append((path, values, unit.decode() if isinstance(unit, bytes) else str(unit)))

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(visit)
    return _choose_table(iter(leaves), "hdf5", options)


def _matlab_leaves(value: Any, path: _Path) -> Iterator[_Leaf]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _matlab_leaves(item, (*path, name))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _matlab_leaves(item, (*path, index))
    elif isinstance(value, np.ndarray):
        yield path, value, ""


def _choose_table(leaves: Iterator[_Leaf], format: str, options: ReadOptions) -> RawTable:
    """Return the only table of records, or the one that the option ``sheet`` names."""
    groups: dict[tuple[_Path, int], dict[str, pl.Series]] = {}
    units = {}
    for path, values, unit in leaves:
        is_matrix = values.ndim == 2 and 1 < min(values.shape) <= _MAX_MATRIX_COLUMNS
        if is_matrix and values.dtype.kind in "fiu":
            vectors = enumerate(values if len(values) < values.shape[1] else values.T, 1)
            groups[path, max(values.shape)] = {f"column_{k}": _series(v) for k, v in vectors}
        elif values.ndim == 1 and len(values) > 1 and _is_plain(values):
            groups.setdefault((path[:-1], len(values)), {})[str(path[-1])] = _series(values)
            units[str(path[-1])] = unit
    named = options.columns or {}
    tables = {key: columns for key, columns in groups.items() if has_records(list(columns), named)}
    if not tables and groups:  # a matrix without names, or the table for the error to describe
        largest = max(groups, key=lambda key: key[1] * len(groups[key]) ** 2)
        tables = {key: g for key, g in groups.items() if g.keys() == groups[largest].keys()}
    # The elements of a struct array are the steps of one test.
    by_name: dict[str, list[pl.DataFrame]] = {}
    for (path, _), columns in tables.items():
        name = "/".join(part for part in path if isinstance(part, str)) or "/"
        by_name.setdefault(name, []).append(pl.DataFrame(columns))
    name = _chosen(list(by_name), options.sheet)
    parts = by_name[name]
    if len(parts) > 1:
        parts = [part.with_columns(step=k) for k, part in enumerate(parts, start=1)]
    notes = [Note("sheet", f"the records were read from {name!r}")] if len(groups) > 1 else []
    return RawTable(pl.concat(parts, how="diagonal_relaxed"), format, notes, units)


def _chosen(names: list[str], sheet: str | None) -> str:
    if not names:
        raise InputError(
            "the file has no vectors of numbers; a MATLAB table or a pandas frame cannot be read "
            "from it, so save that as csv or Parquet"
        )
    if sheet is not None and sheet not in names:
        raise InputError(
            f"no table {sheet!r} among {listed(names)}; correct {option('sheet', 'NAME')}"
        )
    if sheet is None and len(names) > 1:
        raise InputError(
            f"the file has several tables: {listed(names)}; "
            f"choose one with {option('sheet', names[0])}"
        )
    return sheet or names[0]


def _is_plain(values: NDArray[Any]) -> bool:
    kind = values.dtype.kind
    return kind in "biufSU" or (kind == "O" and all(isinstance(v, str | bytes) for v in values))


def _series(values: NDArray[Any]) -> pl.Series:
    if values.dtype.kind in "biuf":
        return pl.Series(values.astype(values.dtype.newbyteorder("=")))
    return pl.Series(
        [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    )
