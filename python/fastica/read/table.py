"""A source's columns under their own names, as a format loads them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from fastica.errors import InputError
from fastica.read.reading import Note

Row = Sequence[str]

# Well above real files, and low enough that a file past it is refused at once.
MAX_COLUMNS = 10_000


@dataclass
class RawTable:
    """A source as it was loaded, before any column is chosen or converted.

    Attributes
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        A lazy one stays lazy, and is checked on a sample of its rows.
    format : str
        Such as ``"parquet"``.
    unit_row : dict
        What a row of units under the header says of each column.
    preamble : list of rows
        The text above the header and on a workbook's other sheets, or a binary file's settings.
    started_s : float or None
        The date at which the test time was zero, in seconds since 1970, if the file's settings
        give it.
    seekable : bool
        Whether rows from the middle of a lazy frame are as cheap as its first ones.
    decode_once : bool
        Whether a lazy frame is so small that a sample costs as much as all of it. The columns
        that were decoded for the checks are then kept.
    """

    frame: pl.DataFrame | pl.LazyFrame
    format: str
    notes: list[Note] = field(default_factory=list)
    unit_row: dict[str, str] = field(default_factory=dict)
    preamble: Sequence[Row] = ()
    started_s: float | None = None
    seekable: bool = False
    decode_once: bool = False


def check_width(columns: int) -> None:
    """Refuse a table with too many columns."""
    if columns > MAX_COLUMNS:
        raise InputError(f"the table has {columns} columns, more than the limit of {MAX_COLUMNS}")


def is_scalar(dtype: pl.DataType) -> bool:
    """Whether a column holds single values that polars can compare and convert to text."""
    return not (dtype.is_nested() or dtype.is_object())


def unique_names(header: Row) -> list[str]:
    """Mark the first repeats of a name so that matching ignores it; number the later ones."""
    last = max((i for i, name in enumerate(header) if name), default=len(header) - 1)
    check_width(last + 1)
    names: dict[str, None] = {}
    for number, name in enumerate(header[: last + 1], start=1):
        unique = f"{name}.{number}" if name + "'''" in names else name or f"column_{number}"
        while unique in names:
            unique += "'"
        names[unique] = None
    return list(names)
