"""The records of one input, with notes on how it was read."""

from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

import polars as pl

from fastica.read.response import VoltageResponse
from fastica.read.units import UnitBasis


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
        By record name, the source's column and the unit it was read in.
    capacity_unit : str
        The unit of the ``capacity_ah`` that follows from the records: "Ah", or the file's own unit
        such as "mAh/g", or "relative".
    mass_g, area_cm2 : float or None
        The active mass and the electrode area, if the file states them. For a specific
        ``capacity_unit`` it is the size at which the numbers are Ah, such as 1000 g for mAh/g, so
        that ``1000 * capacity_ah / mass_g`` is always in mAh/g.
    dates : polars.Expr or None
        The date of each row of ``records`` in seconds since 1970, if the file has dates. Text is
        slow to parse, so evaluate it on the rows that are needed.
    unit_basis : dict
        By record name, how the unit is known.
    response : VoltageResponse or None
        The evidence for the sign of the current as the file has it, before any flip. None if the
        sign comes from an option, a state column or the counters.
    shuffled : polars.LazyFrame or None
        For a large table in random order, the same rows unsorted. Collecting ``records`` sorts the
        whole table in memory; this is for a caller that can sort it in less.
    identifiers, unused_identifiers : tuple of str
        The source's columns whose values, joined, make up the ``cell`` column, and the others
        that look like an identifier.
    temporary_folder : TemporaryDirectory or None
        Where the records of large text are. It is deleted when the reading is no longer used.
    """

    records: pl.LazyFrame
    notes: list[Note]
    name: str
    format: str
    cell: str
    columns: dict[str, str]
    units: dict[str, str]
    capacity_unit: str = "Ah"
    mass_g: float | None = None
    area_cm2: float | None = None
    dates: pl.Expr | None = None
    unit_basis: dict[str, UnitBasis] = field(default_factory=dict)
    response: VoltageResponse | None = None
    shuffled: pl.LazyFrame | None = None
    identifiers: tuple[str, ...] = ()
    unused_identifiers: tuple[str, ...] = ()
    temporary_folder: "TemporaryDirectory[str] | None" = None
