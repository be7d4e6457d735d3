"""Turning the chosen columns into numbers in the records' units."""

from collections.abc import Mapping

import polars as pl

from fastica.errors import InputError
from fastica.read import clocks
from fastica.read import names as n
from fastica.read.clocks import CLOCK, LOCAL_DATE, ZONED_DATE
from fastica.read.draft import Basis, Draft, column
from fastica.read.mapping import NAMED, Source
from fastica.read.numbers import decimal_marks, parse_number
from fastica.read.options import ROLES, column_option, option
from fastica.read.table import is_scalar
from fastica.read.units import BY_SYMBOL, UNITS, Unit, find_unit

_IN_VALUES = Unit("as each value says")
_NUMERIC = (n.TIME, n.VOLTAGE, n.CURRENT, n.TEMPERATURE, n.CAPACITY, n.CHARGED, n.DISCHARGED)
_ESSENTIAL = (n.TIME, n.VOLTAGE, n.CURRENT)
_WITH_UNIT = r"^([^a-zA-Z]*[0-9](?:[eE][-+]?[0-9]+)?)\s*([\p{L}°℃]+)$"
_BLANK = r"(?i)^\W*(n/?a|nan|null|none)?\W*$"


def convert(draft: Draft, sources: Mapping[str, Source]) -> None:
    """Make each measured column Float64 in its record unit, and each label an integer."""
    for role in (*_NUMERIC, n.CYCLE, n.STEP):
        if draft.has(role):
            _check_type(draft, role)
    for role in (n.CELL, n.STATE):
        if draft.has(role) and not is_scalar(dtype := draft.values(role).dtype):
            _reject(draft, role, f"is of type {dtype}, not names", essential=True)
    if draft.has(n.TIME):
        _read_clock(
            draft, has_unit=bool(sources[n.TIME].unit or n.TIME in (draft.options.units or {}))
        )
    _read_numbers(draft, in_volts=sources[n.VOLTAGE].unit == BY_SYMBOL["V"])
    for role in _NUMERIC:
        if draft.has(role) and role not in draft.units:
            _scale(draft, role, sources[role])
    for role in (n.CYCLE, n.STEP):
        if draft.has(role):
            _read_label(draft, role, named=sources[role].rank == NAMED)


def _check_type(draft: Draft, role: str) -> None:
    dtype = draft.values(role).dtype
    if dtype in (pl.Categorical, pl.Enum):
        draft.set(role, column(role).cast(pl.String))
    elif not (
        dtype.is_numeric()
        or dtype in (pl.String, pl.Null)
        or (role == n.TIME and dtype in (pl.Datetime, pl.Duration, pl.Time))
    ):
        _reject(draft, role, f"is of type {dtype}, not numbers")


def _reject(draft: Draft, role: str, fault: str, *, essential: bool = False) -> None:
    problem = f"column {draft.columns[role]!r} {fault}"
    if essential or role in _ESSENTIAL:
        raise InputError(f"{problem}; name another with {column_option(role)}")
    draft.note("column_ignored", f"{problem}, so it is not used as {role}")
    for dropped in (n.CHARGED, n.DISCHARGED) if role in (n.CHARGED, n.DISCHARGED) else (role,):
        draft.forget(dropped)


def _read_clock(draft: Draft, *, has_unit: bool) -> None:
    values, time = draft.values(n.TIME), column(n.TIME)
    if values.dtype.is_temporal():
        zoned = getattr(values.dtype, "time_zone", None) is not None
        unit = CLOCK if values.dtype != pl.Datetime else ZONED_DATE if zoned else LOCAL_DATE
        draft.set(n.TIME, clocks.typed_seconds(time, values.dtype))
    elif values.dtype != pl.String or (kind := clocks.text_kind(values)) == "number":
        if has_unit or (pattern := clocks.digit_pattern(values)) is None:
            return
        unit = CLOCK if pattern == clocks.TIME_DIGITS else LOCAL_DATE
        draft.set(n.TIME, clocks.parse_digits(time, pattern))
        draft.note("unit_inferred", f"time column {draft.columns[n.TIME]!r} holds {pattern}")
    elif kind == "date" or _join_date(draft):
        values = draft.values(n.TIME)
        order = clocks.find_date_order(values, draft.options.date_order)
        if draft.options.date_order is None and len(clocks.date_orders(values)) > 1:
            other = option("date_order", "dmy" if order == "mdy" else "mdy")
            draft.note("date_order", f"dates are read in the order {order}; if not, give {other}")
        _parse(draft, n.TIME, clocks.parse_date(time, order))
        unit = LOCAL_DATE
    else:
        _parse(draft, n.TIME, clocks.parse_duration(time))
        if kind == "short_duration":  # mm:ss or h:mm, so the unit is still open
            return
        unit = CLOCK
    draft.units[n.TIME], draft.basis[n.TIME] = unit, Basis.SETTLED


def _join_date(draft: Draft) -> bool:
    """Join a time of day to the date beside it, if the clock starts anew on a new date."""
    if not draft.has(n.DATE) or draft.values(n.DATE).dtype not in (pl.String, pl.Date):
        return False
    day = column(n.DATE).cast(pl.String)
    joined = pl.concat_str(day, column(n.TIME), separator=" ")
    if clocks.text_kind(draft.rows.head(200).select(joined).to_series()) != "date":
        return False
    turns_back = (day != day.shift()) & (clocks.parse_duration(column(n.TIME)).diff() < 0)
    if not draft.rows.select(turns_back.any()).item():
        return False
    draft.set(n.TIME, joined)
    draft.columns[n.TIME] = f"{draft.columns[n.DATE]} + {draft.columns[n.TIME]}"
    return True


def _read_numbers(draft: Draft, *, in_volts: bool) -> None:
    suffixes = {role: _split_off_unit(draft, role) for role in _NUMERIC if draft.has(role)}
    texts = {
        role: draft.values(role).alias(draft.columns[role])
        for role in _NUMERIC
        if draft.has(role) and draft.values(role).dtype == pl.String
    }
    marks = decimal_marks(texts, draft.options.decimal, in_volts=in_volts)
    if "," in marks.values() and draft.options.decimal is None:
        draft.note("decimal_comma", "numbers have a decimal comma")
    for role, mark in marks.items():
        if not draft.has(role):
            continue
        # Tidying every value is slow, and most columns need none.
        direct = column(role).str.replace(",", ".", literal=True) if mark == "," else column(role)
        direct = direct.cast(pl.Float64, strict=False)
        fails = direct.is_null() & column(role).is_not_null()
        if mark == ",":
            fails |= column(role).str.contains(".", literal=True)
        plain = draft.complete and not draft.rows.select(fails.any()).item()
        _parse(draft, role, direct if plain else parse_number(column(role), mark))
        if (scaled := suffixes[role]) is not None and draft.has(role):
            draft.set(role, scaled)
            draft.units[role], draft.basis[role] = _IN_VALUES, Basis.SETTLED


def _split_off_unit(draft: Draft, role: str) -> pl.Expr | None:
    """Take the unit off values such as "3.7 V"; return how to scale the numbers that are left."""
    text = draft.values(role)
    if text.dtype != pl.String or not text.drop_nulls().head(9).str.contains(_WITH_UNIT).any():
        return None
    spellings = text.str.extract(_WITH_UNIT, 2).drop_nulls().unique().head(50)
    units = {word: unit for word in spellings if (unit := find_unit(n.QUANTITY[role], word))}
    if not units or text.str.contains(_WITH_UNIT).sum() < 0.9 * text.count():
        return None
    word = column(f"{role} unit")
    draft.set(f"{role} unit", column(role).str.extract(_WITH_UNIT, 2))
    draft.set(role, column(role).str.replace(_WITH_UNIT, "$1"))
    scale = word.replace_strict({k: unit.scale for k, unit in units.items()}, default=None)
    offset = word.replace_strict({k: unit.offset for k, unit in units.items()}, default=None)
    return column(role) * scale + offset


def _parse(draft: Draft, role: str, parsed: pl.Expr) -> None:
    text = draft.values(role)
    draft.set_by_row(role, parsed)
    unread = text.filter(draft.values(role).is_null())
    unread = unread.filter(~unread.str.contains(_BLANK))
    if unread.is_empty():
        return
    example = repr(unread[0][:40])
    if len(unread) > max(1, 0.05 * len(text)):
        _reject(draft, role, f"holds values that cannot be read, such as {example}")
    else:
        draft.note(
            "unreadable_values",
            f"{len(unread)} values of column {draft.columns[role]!r}, such as {example}, "
            "cannot be read and count as missing",
        )


def _scale(draft: Draft, role: str, source: Source) -> None:
    quantity = n.QUANTITY[role]
    own = UNITS[quantity][0]
    given = (draft.options.units or {}).get(ROLES[quantity])
    unit, basis = source.unit or own, Basis.STATED if source.unit else Basis.ASSUMED
    if given is not None:
        unit, basis = BY_SYMBOL[given], Basis.SETTLED
    elif role == n.TIME and not source.unit:
        epoch = clocks.epoch_unit(draft.values(role).cast(pl.Float64))
        if epoch is not None:
            unit, basis = epoch, Basis.SETTLED
            draft.note(
                "unit_inferred", f"time column {source.column!r} is an epoch in {unit.symbol}"
            )
    draft.units[role], draft.basis[role] = unit, basis
    values = column(role).cast(pl.Float64)
    if unit.scale != 1:
        values = values * unit.scale
    if unit != own or draft.values(role).dtype != pl.Float64:
        draft.set(role, values + unit.offset if unit.offset else values)


def _read_label(draft: Draft, role: str, *, named: bool) -> None:
    values = draft.values(role)
    if values.dtype.is_integer() and values.dtype != pl.Int128:  # which NumPy has not
        return
    label = column(role)
    number = parse_number(label, ".") if values.dtype == pl.String else label.cast(pl.Float64)
    if values.dtype == pl.String:  # as in "Cycle 12"
        digits = label.str.extract(r"^[^0-9]*([0-9]+)[^0-9]*$").cast(pl.Float64, strict=False)
        number = pl.coalesce(number, digits)
    whole = pl.when(number == number.round()).then(number).cast(pl.Int64, strict=False)
    known = draft.rows.select(whole.count()).item()
    if known and known >= 0.95 * values.count():
        draft.set(role, whole)
    else:
        _reject(draft, role, "does not hold whole numbers", essential=named)
