"""The public ``read`` and ``scan``."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl

from fastica.errors import FasticaWarning, InputError
from fastica.read._catalogue.notes import DOUBTS, summarize_notes
from fastica.read._catalogue.records import OpenSource, catalogue_of, in_order, placed_records
from fastica.read.frames import as_frame, is_frame
from fastica.read.inputs import find_inputs
from fastica.read.names import CELL, RECORD_COLUMNS
from fastica.read.opening import open_frame, open_input
from fastica.read.options import ReadOptions
from fastica.read.table import is_scalar


def read(
    source: Any,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: dict[str, Any] | None = None,
    cell_from: str | None = None,
) -> pl.DataFrame:
    """Read cycler exports or tables as records.

    The format, the columns, the units and the sign of the current are inferred from the content
    and checked against physics. Options are needed only for an ambiguous file, and the error then
    names the option to set.

    The files of one cell are put in order and joined into one log. If its cycles had to be
    renumbered, ``source_cycle`` has each file's own numbers.

    Parameters
    ----------
    source : path, glob, folder, URL, list of these, or a table in memory
        The records. A table is a polars or pandas frame, a dict of columns, or any object with an
        Arrow stream, such as a pyarrow table or a DuckDB relation.
    columns : mapping, optional
        The source's column for a record name, as in ``{"voltage": "U"}``. Several columns
        may name the cell together: ``{"cell": ["vin", "module"]}`` gives names such as ``V1/2``.
    units : mapping, optional
        The unit of a quantity in the source, as in ``{"current": "mA"}``.
    current_sign : {"charge", "discharge"}, optional
        Which of the two has positive current in the source.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in a date such as 01/02/2024.
    encoding : str, optional
        The text encoding, such as ``"cp1252"``.
    sheet : str, optional
        The sheet of a workbook, or the struct or group of a MATLAB or HDF5 file.
    storage_options : dict, optional
        Passed to polars for a URL.
    cell_from : {"file", "folder"} or str, optional
        What names a cell: its file, its folder, or the group of a regular expression in its path,
        such as ``"(CS2_[0-9]+)"``. By default it is a column or a ``key=value`` folder. Without
        one it is inferred from the names and times of the files, or else it is the file.

    Returns
    -------
    polars.DataFrame
        ``cell``, ``voltage_v`` and, where known, ``cycle``, ``step``, ``time_s``, ``current_a``
        (positive on charge), ``temperature_c``, ``capacity_ah`` (a net counter that falls on
        discharge), ``soc_percent`` and ``energy_wh`` (a net counter too). The source's other
        columns follow.

    Raises
    ------
    InputError
        If an input cannot be read or is ambiguous.

    Warns
    -----
    FasticaWarning
        If values were changed from what the file says, for example the sign of the current, or if
        it is in doubt which cell some rows belong to, or in which order they come.

    Examples
    --------
    >>> export = pl.DataFrame({"Time (min)": [0, 1], "U/mV": [3600, 3610], "I [mA]": [500, 500]})
    >>> read(export).rows()
    [('cell', 0.0, 3.6, 0.5), ('cell', 60.0, 3.61, 0.5)]
    """
    given: Any = columns, units, current_sign, decimal, date_order, encoding, sheet, cell_from
    records = _records(source, ReadOptions(*given), storage_options, lazy=False)
    return records.collect(engine="in-memory")


def scan(
    source: Any,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: dict[str, Any] | None = None,
    cell_from: str | None = None,
) -> pl.LazyFrame:
    """Open records as `read` does, but leave Parquet and Arrow files on disk until collected.

    Those files are checked on a sample of their rows. Other formats are read immediately.
    Several files are also read once, in a few columns, to put them in order.
    The parameters are those of `read`.

    Examples
    --------
    >>> log = pl.LazyFrame({"Test Time / s": [0, 1], "Voltage / V": [3.6, 3.7], "Current / A": 2})
    >>> scan(log).select(pl.col("voltage_v").max()).collect().item()
    3.7
    """
    given: Any = columns, units, current_sign, decimal, date_order, encoding, sheet, cell_from
    return _records(source, ReadOptions(*given), storage_options, lazy=True)


def _records(
    source: Any, options: ReadOptions, storage_options: dict[str, Any] | None, *, lazy: bool
) -> pl.LazyFrame:
    if is_frame(source):
        frame = as_frame(source)
        sources = [OpenSource(frame, None, "frame", partial(open_frame, frame))]
    else:
        open_file = partial(open_input, storage_options=storage_options, lazy=lazy, in_memory=True)
        sources = [
            OpenSource(one, one.name, one.name, partial(open_file, one))
            for one in find_inputs(source, storage_options)
        ]
    catalogue = catalogue_of(sources, options, lazy=lazy)
    if all(any(note.kind == "no_rows" for note in one.reading.notes) for one in sources):
        raise InputError(f"{sources[0].reading.name}: the table has no rows of data")
    messages = [
        f"{reading.name}: {note.message}"
        for reading in (one.reading for one in sources)
        for note in reading.notes
        if note.surprising or note.kind in DOUBTS
    ]
    notes = catalogue.notes if catalogue else []
    messages += summarize_notes((kind, text) for _, kind, text in notes if kind in DOUBTS)
    for message in messages:
        warnings.warn(message, FasticaWarning, stacklevel=3)
    if catalogue is None:
        reading = sources[0].reading
        cell = pl.col(CELL).cast(pl.String) if CELL in reading.columns else pl.lit(reading.cell)
        return sources[0].records.select(cell.alias(CELL), pl.exclude(CELL))
    return in_order(_stack(list(placed_records(sources, catalogue))), catalogue)


def _stack(frames: list[pl.LazyFrame]) -> pl.LazyFrame:
    """Concatenate the files. A column whose type differs between them becomes text."""
    if len(frames) == 1:
        return frames[0]
    schemas = [frame.collect_schema() for frame in frames]
    types: dict[str, set[pl.DataType]] = {}
    for schema in schemas:
        for name, dtype in schema.items():
            types.setdefault(name, set()).update({dtype} - {pl.Null()})
    mixed = [k for k, v in types.items() if len(v) > 1 and not all(t.is_numeric() for t in v)]
    if nested := [name for name in mixed if not all(map(is_scalar, types[name]))]:
        raise InputError(
            f"column {nested[0]!r} holds lists or structs, and its type differs between the files; "
            "read the files one by one"
        )
    alike = [
        frame.cast({name: pl.String for name in mixed if name in schema}) if mixed else frame
        for frame, schema in zip(frames, schemas, strict=True)
    ]
    records = [name for name in RECORD_COLUMNS if name in types]
    return pl.concat(alike, how="diagonal_relaxed").select(*records, pl.exclude(records))
