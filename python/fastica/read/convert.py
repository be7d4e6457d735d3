"""Turning the chosen columns into numbers in the records' units."""

import re
from collections.abc import Mapping

import polars as pl

from fastica.errors import InputError
from fastica.read import clocks
from fastica.read import names as n
from fastica.read.clocks import CLOCK, LOCAL_DATE, ZONED_DATE
from fastica.read.mapping import NAMED, Candidate
from fastica.read.numbers import MAX_UNREADABLE_SHARE, decimal_marks, parse_number, unreadable
from fastica.read.options import ROLES, column_option, option
from fastica.read.table import is_scalar
from fastica.read.units import BY_SYMBOL, UNITS, Unit, UnitBasis, find_unit
from fastica.read.working_table import WorkingTable, column

_IN_VALUES = Unit("as each value says")
_NUMERIC = tuple(role for role in n.QUANTITY if role not in (n.DATE, n.STEP_TIME, n.NET_CAPACITY))
# Values such as "3.7 V" are split into number and unit if at least this share looks like that.
_MIN_SHARE_WITH_UNIT = 0.9
# Over values such as 12:30, a header names the unit of the first number. They are read in that of
# the second.
_UNIT_AFTER_COLON: dict[Unit | None, Unit] = {
    BY_SYMBOL["h"]: BY_SYMBOL["min"],
    BY_SYMBOL["min"]: BY_SYMBOL["s"],
}
_WITH_UNIT = r"^([^a-zA-Z]*[0-9](?:[eE][-+]?[0-9]+)?)\s*([\p{L}°℃]+)$"


def convert(table: WorkingTable, sources: Mapping[str, Candidate]) -> None:
    """Make each measured column Float64 in its record unit, and each label an integer."""
    for role in (*_NUMERIC, n.CYCLE, n.STEP):
        if table.has(role):
            _check_type(table, role)
    for role in (n.CELL, n.STATE):
        if table.has(role) and not is_scalar(dtype := table.values(role).dtype):
            _reject(table, role, f"is of type {dtype}, not names", essential=True)
    if table.has(n.TIME):
        sources = {**sources, n.TIME: _read_clock(table, sources[n.TIME])}
    _read_numbers(table, in_volts=sources[n.VOLTAGE].unit == BY_SYMBOL["V"])
    for role in _NUMERIC:
        if table.has(role) and role not in table.units:
            _scale(table, role, sources[role])
    for role in (n.CYCLE, n.STEP):
        if table.has(role):
            _read_label(table, role, named=sources[role].rank == NAMED)


def _check_type(table: WorkingTable, role: str) -> None:
    dtype = table.values(role).dtype
    if dtype in (pl.Categorical, pl.Enum):
        table.set(role, column(role).cast(pl.String))
    elif not (
        dtype.is_numeric()
        or dtype in (pl.String, pl.Null)
        or (role == n.TIME and dtype in (pl.Datetime, pl.Duration, pl.Time))
    ):
        _reject(table, role, f"is of type {dtype}, not numbers")


def _reject(table: WorkingTable, role: str, fault: str, *, essential: bool = False) -> None:
    problem = f"column {table.columns[role]!r} {fault}"
    if essential or role in n.MEASURED:
        raise InputError(f"{problem}; choose another column with {column_option(role)}")
    table.note("column_ignored", f"{problem}, so it is not used as {role}")
    for dropped in next((pair for pair in n.PAIRS.values() if role in pair), (role,)):
        table.drop(dropped)


def _read_clock(table: WorkingTable, source: Candidate) -> Candidate:
    """Turn dates and durations into numbers. Return the source with the unit of those numbers."""
    values, time = table.values(n.TIME), column(n.TIME)
    if values.dtype.is_temporal():
        zoned = getattr(values.dtype, "time_zone", None) is not None
        unit = CLOCK if values.dtype != pl.Datetime else ZONED_DATE if zoned else LOCAL_DATE
        table.set(n.TIME, clocks.typed_seconds(time, values.dtype))
    elif values.dtype != pl.String or (kind := clocks.text_kind(values)) == "number":
        has_unit = source.unit or n.TIME in (table.options.units or {})
        if has_unit or (pattern := clocks.digit_pattern(values)) is None:
            return source
        partial = {clocks.TIME_DIGITS: CLOCK, clocks.MONTH_DIGITS: clocks.DATE_WITHOUT_YEAR}
        unit = partial.get(pattern, LOCAL_DATE)
        table.set(n.TIME, clocks.parse_digits(time, pattern, values))
        table.note("unit_inferred", f"time column {table.columns[n.TIME]!r} was read as {pattern}")
    elif kind == "date" or _join_date(table):
        values = table.values(n.TIME)
        order, is_sure = clocks.find_date_order(values, table.options.date_order)
        if not is_sure:
            other = option("date_order", "dmy" if order == "mdy" else "mdy")
            table.note("date_order", f"dates were read as {order}; if that is wrong, set {other}")
        _parse(table, n.TIME, clocks.parse_time(time, order))
        unit = ZONED_DATE if clocks.has_zone(values) else LOCAL_DATE
    else:
        _parse(table, n.TIME, clocks.parse_time(time, "duration"))
        if kind == "short_duration":  # mm:ss or h:mm, so the unit is still open
            return source._replace(unit=_UNIT_AFTER_COLON.get(source.unit, source.unit))
        unit = CLOCK
    if unit == LOCAL_DATE and re.search("(?i)utc|gmt", table.columns[n.TIME]):
        unit = ZONED_DATE
    table.units[n.TIME], table.unit_basis[n.TIME] = unit, UnitBasis.CONFIRMED
    return source


def _join_date(table: WorkingTable) -> bool:
    """Join a time of day to the date beside it, if the clock restarts on a new date."""
    if not table.has(n.DATE) or table.values(n.DATE).dtype not in (pl.String, pl.Date):
        return False
    day = column(n.DATE).cast(pl.String)
    joined = pl.concat_str(day, column(n.TIME), separator=" ")
    if clocks.text_kind(table.rows.head(200).select(joined).to_series()) != "date":
        return False
    turns_back = (day != day.shift()) & (clocks.parse_time(column(n.TIME), "duration").diff() < 0)
    if not table.rows.select(turns_back.any()).item():
        return False
    table.set(n.TIME, joined)
    table.columns[n.TIME] = f"{table.columns[n.DATE]} + {table.columns[n.TIME]}"
    return True


def _read_numbers(table: WorkingTable, *, in_volts: bool) -> None:
    suffixes = {role: _split_off_unit(table, role) for role in _NUMERIC if table.has(role)}
    texts = {
        role: table.values(role).alias(table.columns[role])
        for role in _NUMERIC
        if table.has(role) and table.values(role).dtype == pl.String
    }
    marks = decimal_marks(texts, table.options.decimal, in_volts=in_volts)
    if "," in marks.values() and table.options.decimal is None:
        table.note("decimal_comma", "numbers have a decimal comma")
    for role, mark in marks.items():
        if not table.has(role):
            continue
        # Tidying every value is slow, and most columns need none.
        direct = column(role).str.replace(",", ".", literal=True) if mark == "," else column(role)
        direct = direct.cast(pl.Float64, strict=False)
        has_points = mark == "," and table.values(role).str.contains(".", literal=True).any()
        if not (
            table.complete and not has_points and table.set_by_row(role, direct, if_lossless=True)
        ):
            _parse(table, role, parse_number(column(role), mark))
        if (scaled := suffixes[role]) is not None and table.has(role):
            table.set(role, scaled)
            table.units[role], table.unit_basis[role] = _IN_VALUES, UnitBasis.CONFIRMED


def _split_off_unit(table: WorkingTable, role: str) -> pl.Expr | None:
    """Take the unit off values such as "3.7 V"; return how to scale the numbers that are left."""
    text = table.values(role)
    if text.dtype != pl.String or not text.drop_nulls().head(9).str.contains(_WITH_UNIT).any():
        return None
    spellings = text.str.extract(_WITH_UNIT, 2).drop_nulls().unique().head(50)
    units = {word: unit for word in spellings if (unit := find_unit(n.QUANTITY[role], word))}
    if not units or text.str.contains(_WITH_UNIT).sum() < _MIN_SHARE_WITH_UNIT * text.count():
        return None
    word = column(f"{role} unit")
    table.set(f"{role} unit", column(role).str.extract(_WITH_UNIT, 2))
    table.set(role, column(role).str.replace(_WITH_UNIT, "$1"))
    scale = word.replace_strict({k: unit.scale for k, unit in units.items()}, default=None)
    offset = word.replace_strict({k: unit.offset for k, unit in units.items()}, default=None)
    return column(role) * scale + offset


def _parse(table: WorkingTable, role: str, parsed: pl.Expr) -> None:
    text = table.values(role)
    table.set_by_row(role, parsed)
    unread = unreadable(text, table.values(role))
    if unread.is_empty():
        return
    example = repr(unread[0][:40])
    if len(unread) > max(1, MAX_UNREADABLE_SHARE * len(text)):
        _reject(table, role, f"holds values that cannot be read, such as {example}")
    else:
        table.note(
            "unreadable_values",
            f"{len(unread)} values of column {table.columns[role]!r}, such as {example}, "
            "cannot be read and were treated as missing",
        )


def _scale(table: WorkingTable, role: str, source: Candidate) -> None:
    quantity = n.QUANTITY[role]
    own = UNITS[quantity][0]
    given = (table.options.units or {}).get(ROLES[quantity])
    unit, basis = source.unit or own, UnitBasis.FROM_HEADER if source.unit else UnitBasis.ASSUMED
    if given is not None:
        unit, basis = BY_SYMBOL[given], UnitBasis.CONFIRMED
    elif unit.is_specific:  # no check can say what the mass is
        basis = UnitBasis.CONFIRMED
    table.units[role], table.unit_basis[role] = unit, basis
    values = column(role).cast(pl.Float64)
    if unit.scale != 1:
        values = values * unit.scale
    if unit != own or table.values(role).dtype != pl.Float64:
        table.set(role, values + unit.offset if unit.offset else values)


def _read_label(table: WorkingTable, role: str, *, named: bool) -> None:
    values = table.values(role)
    if values.dtype.is_integer() and values.dtype != pl.Int128:  # which NumPy has not
        return
    label = column(role)
    number = parse_number(label, ".") if values.dtype == pl.String else label.cast(pl.Float64)
    if values.dtype == pl.String:  # as in "Cycle 12"
        digits = label.str.extract(r"^[^0-9]*([0-9]+)[^0-9]*$").cast(pl.Float64, strict=False)
        number = pl.coalesce(number, digits)
    whole = pl.when(number == number.round()).then(number).cast(pl.Int64, strict=False)
    known = table.rows.select(whole.count()).item()
    if known and known >= (1 - MAX_UNREADABLE_SHARE) * values.count():
        table.set(role, whole)
    else:
        _reject(table, role, "does not hold whole numbers", essential=named)
