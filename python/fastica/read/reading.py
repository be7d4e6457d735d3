"""The records of one input, with notes on how it was read."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True, slots=True)
class Note:
    """One inference or repair.

    ``kind`` is a short snake_case code. ``surprising`` marks a note that is also raised as a
    warning, because values were changed in a way that the user would not expect.
    """

    kind: str
    message: str
    surprising: bool = False


@dataclass(frozen=True)
class Reading:
    """One input as records.

    Attributes
    ----------
    records : polars.LazyFrame
        The record columns that are known, then the source's other columns.
    notes : list of Note
        Each inference and repair.
    name, format : str
        The input's path and its kind, such as ``"parquet"``.
    cell : str
        The cell, where ``records`` has no ``cell`` column.
    columns, units : dict
        By record name, the source's column and the unit it was taken to be in.
    """

    records: pl.LazyFrame
    notes: list[Note]
    name: str
    format: str
    cell: str
    columns: dict[str, str]
    units: dict[str, str]
