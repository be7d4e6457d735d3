"""The public ``read`` and ``scan``."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

import polars as pl

from fastica.errors import FasticaWarning
from fastica.read.frames import is_frame
from fastica.read.inputs import find_inputs
from fastica.read.names import CELL, RECORD_COLUMNS
from fastica.read.opening import error_context, open_frame, open_input
from fastica.read.options import ReadOptions
from fastica.read.reading import Reading

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def read(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> pl.DataFrame:
    """Read cycler exports or tables as records.

    The format, the columns, the units and the sign of the current are inferred from the content
    and checked against physics. Options are needed only for an ambiguous file, and the error then
    names the option to set.

    Parameters
    ----------
    source : path, glob, folder, URL, list of these, or a polars or pandas frame
        The records.
    columns : mapping, optional
        The source's column for a record name, as in ``{"voltage": "U"}``.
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
        The sheet of a workbook.
    storage_options : dict, optional
        Passed to polars for a URL.

    Returns
    -------
    polars.DataFrame
        ``cell``, ``voltage_v`` and, where known, ``cycle``, ``step``, ``time_s``, ``current_a``
        (positive on charge), ``temperature_c`` and ``capacity_ah`` (a net counter that falls on
        discharge). The source's other columns follow.

    Raises
    ------
    InputError
        If an input cannot be read or is ambiguous.

    Warns
    -----
    FasticaWarning
        If values were changed from what the file says, for example the sign of the current.

    Examples
    --------
    >>> export = pl.DataFrame({"Time (min)": [0, 1], "U/mV": [3600, 3610], "I [mA]": [500, 500]})
    >>> read(export).rows()
    [('cell', 0.0, 3.6, 0.5), ('cell', 60.0, 3.61, 0.5)]
    """
    options = ReadOptions(columns, units, current_sign, decimal, date_order, encoding, sheet)
    frames = []
    for reading in _open_all(source, options, storage_options, lazy=False):
        with error_context(reading.name):
            frames.append(_with_cell(reading).collect())
    return _stack(frames)


def scan(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> pl.LazyFrame:
    """Open records as `read` does, but leave Parquet and Arrow files on disk until collected.

    Those files are checked on a sample of their rows. Other formats are read immediately.
    The parameters are those of `read`.

    Examples
    --------
    >>> log = pl.LazyFrame({"Test Time / s": [0, 1], "Voltage / V": [3.6, 3.7], "Current / A": 2})
    >>> scan(log).select(pl.col("voltage_v").max()).collect().item()
    3.7
    """
    options = ReadOptions(columns, units, current_sign, decimal, date_order, encoding, sheet)
    return _stack(
        [_with_cell(one) for one in _open_all(source, options, storage_options, lazy=True)]
    )


def _open_all(
    source: Any, options: ReadOptions, storage_options: dict[str, Any] | None, *, lazy: bool
) -> list[Reading]:
    if is_frame(source):
        readings = [open_frame(source, options)]
    else:
        readings = [
            open_input(one, options, storage_options=storage_options, lazy=lazy)
            for one in find_inputs(source, storage_options)
        ]
    for reading in readings:
        for note in reading.notes:
            if note.surprising:
                warnings.warn(f"{reading.name}: {note.message}", FasticaWarning, stacklevel=3)
    return readings


def _with_cell(reading: Reading) -> pl.LazyFrame:
    cell = pl.col(CELL).cast(pl.String) if CELL in reading.columns else pl.lit(reading.cell)
    return reading.records.select(cell.alias(CELL), pl.exclude(CELL))


def _stack(frames: list[Frame]) -> Frame:
    """Concatenate the files. A column whose type differs between them becomes text."""
    if len(frames) == 1:
        return frames[0]
    schemas = [frame.collect_schema() for frame in frames]
    types: dict[str, set[pl.DataType]] = {}
    for schema in schemas:
        for name, dtype in schema.items():
            types.setdefault(name, set()).add(dtype)
    mixed = [k for k, v in types.items() if len(v) > 1 and not all(t.is_numeric() for t in v)]
    alike = [
        frame.cast({name: pl.String for name in mixed if name in schema}) if mixed else frame
        for frame, schema in zip(frames, schemas, strict=True)
    ]
    records = [name for name in RECORD_COLUMNS if name in types]
    return pl.concat(alike, how="diagonal_relaxed").select(*records, pl.exclude(records))
