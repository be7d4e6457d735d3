"""Small tables that a user passes beside the records: labels, half-cell curves and masses.

They are loaded in every format that records are, and their columns may have any of the usual names.
"""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fastica.errors import FasticaWarning, InputError
from fastica.read import names as n
from fastica.read.formats.layout import Layout, find_small_layout
from fastica.read.formats.load import load_bytes
from fastica.read.frames import frame_table, is_frame
from fastica.read.mapping import listed
from fastica.read.numbers import AmbiguousCommaError, strip_unit, to_floats, unreadable
from fastica.read.opening import error_context
from fastica.read.options import ReadOptions
from fastica.read.table import RawTable, Row, is_scalar
from fastica.read.units import GRAMS, SQUARE_CM, Unit, find_unit, normalize

LITHIATION, MASS, AREA = "lithiation", "mass_g", "area_cm2"

# For each column: its names as in `names.COLUMN_NAMES`, the best first. After those come the names
# of the roles in `_ROLES`.
_NAMES = {
    n.CELL: "cell cellid cellname sample samplename sampleid name id file filename",
    n.CYCLE: "cycle cycles cyclenr zyklen",
    n.CAPACITY: "capacity measuredcapacity remainingcapacity actualcapacity",
    n.VOLTAGE: "voltage ocv ocp opencircuitvoltage opencircuitpotential halfcellpotential uocp",
    LITHIATION: """lithiation stoichiometry sto degreeoflithiation stateoflithiation lithiumfraction
        theta x y sol""",
    MASS: "mass activemass activematerial activematerialmass massofactivematerial weight masse m",
    AREA: "area electrodearea surfacearea electrodesurfacearea fläche",
}
_ROLES = {
    n.CELL: (n.CELL,),
    n.CYCLE: (n.CYCLE,),
    n.CAPACITY: (n.DISCHARGED, n.CAPACITY, n.CHARGED),
    n.VOLTAGE: (n.VOLTAGE,),
    LITHIATION: (n.RELATIVE_CAPACITY, n.SOC, n.CAPACITY),
}
_SIZES = {MASS: GRAMS, AREA: SQUARE_CM}
_PERCENT = re.compile(r"(?i)%|percent")


def read_table(
    name: str, source: Any, schema: Mapping[str, pl.DataType], *, optional: Collection[str] = ()
) -> pl.DataFrame:
    """Return the columns of ``schema`` from a frame or a file, in the units of their names.

    ``name`` is what errors call the table. A column in ``optional`` is left out if the table does
    not have it. Rows without any value are dropped; other missing values are null.
    """
    if not (is_frame(source) or isinstance(source, str | os.PathLike)):
        raise InputError(f"{name} must be a data frame or a path, got {type(source).__name__}")
    required = [column for column in schema if column not in optional]
    with error_context(name):
        raw = _load(source, schema, required)
        frame = raw.frame.lazy().collect()
        headers = _find_columns(frame.columns, schema)
        if missing := [column for column in required if column not in headers]:
            raise InputError(
                f"there is no column {missing[0]!r} among {listed(frame.columns)}; "
                f"it needs {', '.join(required)}"
            )
        for note in raw.notes:
            if note.kind in ("rows_skipped", "last_line_cut"):
                warnings.warn(f"{name}: {note.message}", FasticaWarning, stacklevel=3)
        units = {
            key: _unit(key, header, raw.unit_row.get(header, "")) for key, header in headers.items()
        }
        columns = {key: strip_unit(frame[header], units[key]) for key, header in headers.items()}
        table = pl.DataFrame(_converted(columns, units, schema))
        return table.filter(pl.any_horizontal(pl.all().is_not_null()))


def _load(source: Any, wanted: Collection[str], required: Sequence[str]) -> RawTable:
    if is_frame(source):
        return frame_table(source)

    def is_header(row: Row) -> bool:
        return len(_find_columns(row, wanted)) >= min(2, len(wanted))

    def is_complete(row: Row) -> bool:
        return is_header(row) and _find_columns(row, wanted).keys() >= set(required)

    def find(rows: Sequence[Row], _: object) -> Layout | None:
        # An incomplete header is found too, so that the error can name what it lacks.
        return find_small_layout(rows, is_complete) or find_small_layout(rows, is_header)

    return load_bytes(Path(source).expanduser().read_bytes(), ReadOptions(), find)


def _find_columns(headers: Sequence[str], wanted: Collection[str]) -> dict[str, str]:
    """Return the header that matches each wanted column best, where one does."""
    found: dict[str, str] = {}
    for key in wanted:
        free = (header for header in headers if header and header not in found.values())
        ranked = [(rank, header) for header in free if (rank := _rank(key, header)) is not None]
        if ranked:
            found[key] = min(ranked, key=lambda pair: pair[0])[1]
    return found


def _rank(key: str, header: str) -> tuple[int, int] | None:
    """Return how well a header matches a column, the lower the better; None if it does not."""
    if normalize(header) == normalize(key):
        return (-1, header != key)
    names = _NAMES.get(key, "").split()
    for name in (normalize(header), normalize(n.without_unit(header))):
        if name in names:
            return (0, names.index(name))
    roles = _ROLES.get(key, ())
    ranks = [(1 + roles.index(m.role), m.rank) for m in n.matches(header) if m.role in roles]
    return min(ranks, default=None)


def _unit(key: str, header: str, unit_text: str) -> Unit | None:
    """Return the unit that a column's header, or the row of units under it, states."""
    if key == LITHIATION:
        return Unit("%", 0.01) if _PERCENT.search(header + unit_text) else None
    if key in _SIZES:
        spelling = normalize(unit_text or header[len(n.without_unit(header)) :])
        if spelling not in _SIZES[key]:
            example = "Mass (mg)" if key == MASS else "Area (cm2)"
            raise InputError(f"column {header!r} has no unit; name it like {example!r}")
        return Unit(spelling, _SIZES[key][spelling])
    quantity = n.QUANTITY.get(key)
    return (find_unit(quantity, unit_text) or n.unit_of(quantity, header)) if quantity else None


def _converted(
    columns: Mapping[str, pl.Series],
    units: Mapping[str, Unit | None],
    schema: Mapping[str, pl.DataType],
) -> dict[str, pl.Series]:
    for values in columns.values():
        if not is_scalar(values.dtype) or values.dtype.is_temporal():
            raise InputError(f"{values.name} must hold numbers or text, got {values.dtype}")
    numeric = {key: values for key, values in columns.items() if schema[key] != pl.String}
    try:
        numbers = to_floats(numeric)
    except AmbiguousCommaError:
        numbers = {
            key: to_floats({key: v}, _likely_mark(v, units[key]))[key] for key, v in numeric.items()
        }
    return {
        key: _checked(values, numbers[key], units[key], schema[key])
        if key in numbers
        else _as_names(values)
        for key, values in columns.items()
    }


def _likely_mark(values: pl.Series, unit: Unit | None) -> str:
    """Decide what the comma in 1,125 is. Thousands come in a small unit, or with hundreds."""
    has_hundreds = values.cast(pl.String).str.contains(r"^\s*\d{3}\s*$").any()
    return "." if has_hundreds or (unit and unit.symbol in ("mV", "mAh")) else ","


def _checked(
    values: pl.Series, numbers: pl.Series, unit: Unit | None, dtype: pl.DataType
) -> pl.Series:
    """Return the ``numbers`` as ``dtype``, or refuse the first of the ``values`` that is none."""
    converted = (numbers * unit.scale if unit else numbers).cast(dtype, strict=False)
    if dtype.is_integer():
        converted = converted.set(converted != numbers, None)
    if len(wrong := unreadable(values, converted)):
        kind = "whole numbers" if dtype.is_integer() else "numbers"
        raise InputError(f"{values.name} must hold {kind}, got {wrong[0]!r}")
    return converted


def _as_names(values: pl.Series) -> pl.Series:
    if values.dtype.is_float() and (values == values.round()).all():  # as a workbook stores 101
        values = values.cast(pl.Int64, strict=False)
    return values.cast(pl.String).str.strip_chars().replace("", None)
