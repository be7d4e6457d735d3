"""Durations and dates, as text or typed, in seconds."""

import re
from functools import partial

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.read.numbers import to_floats
from fastica.read.options import option, unit_option
from fastica.read.sample import as_floats, quantile
from fastica.read.units import BY_SYMBOL, UNITS, Unit

DAY_S = 86400.0
# How a clock came to be seconds, where it was not a plain number; shown as its unit.
LOCAL_DATE, ZONED_DATE, CLOCK = Unit("date"), Unit("date with time zone"), Unit("h:mm:ss")
DATE_WITHOUT_YEAR = Unit("date without year")
TIME_DIGITS, MONTH_DIGITS = "hhmmss", "mmddhhmmss"

# Dates read with day and month swapped jump by about a month at midnight.
_MIN_SWAP_JUMP_S = 20 * DAY_S
# Read as a plain number, hhmmss jumps by 40 at the end of each minute. Less than this is jitter.
_MIN_DIGIT_JUMP = 30
# Digits are a clock if reading them as one leaves this many times fewer jumps.
_MIN_JUMP_REDUCTION = 3
# Digits follow a date pattern if no more than this share of them are invalid dates.
_MAX_INVALID_DATE_SHARE = 0.05
# A number is a date if it falls in the years 1989 to 2096, in seconds since 1970.
_PRESENT_S = (6e8, 4e9)
# What other clocks showed in 1970, by their unit: .NET counts from the year 1 and Windows from
# 1601; spreadsheets count from 1900 and MATLAB from the year 0.
_ORIGINS_S = {
    "100 ns": (62_135_596_800.0, 11_644_473_600.0, 0.0),
    "d": (25_569 * DAY_S, 719_529 * DAY_S),
}
# A unit of time agrees with the dates if most of this many steps match to within this share.
_COMPARED_ROWS, _DATE_TOLERANCE = 200, 0.2
# Day numbers advance by less than this (11 minutes) per row. Seconds of that size advance faster.
_MAX_DAY_STEP = 0.008

_DATE_DIGITS = {
    "yyyymmddhhmmss": "%Y%m%d%H%M%S",
    "yymmddhhmmss": "%y%m%d%H%M%S",
    "yyyymmddhhmm": "%Y%m%d%H%M",
    MONTH_DIGITS: "%Y%m%d%H%M%S",
}
_HUNDRED_NS = Unit("100 ns", 1e-7)
_ORDERS = ("mdy", "dmy", "ymd")
_DURATIONS = ("duration", "short_duration")
# The order of day and month is found from this many rows, spread over the column.
_ORDER_ROWS = 5000
_ZONE = re.compile(r"(?i)(?:[0-9\s](?:z|utc|gmt)|:[0-9.,]+[a-z\s]*[-+][0-9]{2}:?(?:[0-9]{2})?)$")
_POINTS_IN_DATE = re.compile(r"\D*\d+\.")


def text_kind(text: pl.Series) -> str:
    """Tell how a column writes time: "date", "duration", "short_duration" or "number"."""
    sample = text.drop_nulls().head(_COMPARED_ROWS)
    read = ~np.isnan(_seconds(sample, *_ORDERS, *_DURATIONS))
    if 2 * read.any(axis=0).sum() <= len(sample):
        return "number"
    return (*["date"] * len(_ORDERS), *_DURATIONS)[int(read.any(axis=1).argmax())]


def parse_time(text: pl.Expr, layout: str) -> pl.Expr:
    """Read text as seconds, with null for what has another layout.

    For dates, ``layout`` is "ymd", "dmy" or "mdy", and the seconds count from 1970. "duration"
    reads ``[days] h:mm:ss[.f]``, a time of day or ``mm:ss[.f]``.
    """
    return text.map_batches(partial(_parsed, layout), pl.Float64, is_elementwise=True)


def _parsed(layout: str, text: pl.Series) -> pl.Series:
    seconds = _seconds(text, layout)[0]
    if layout == "duration" and (others := np.isnan(seconds)).any():
        seconds[others] = _seconds(text.filter(others), "short_duration")[0]
    return pl.Series(text.name, seconds, nan_to_null=True)


def _seconds(text: pl.Series, *layouts: str) -> list[Floats]:
    if len(text) <= _COMPARED_ROWS:  # a query takes longer than this
        values = [(value or "").encode() for value in text.to_list()]
        joined, lengths = b"".join(values), np.array(list(map(len, values)), np.uint32)
    else:
        joined = text.str.join("").cast(pl.Binary).item()
        lengths = text.str.len_bytes().fill_null(0).to_numpy()
    return [_core.parse_times(joined, lengths, layout) for layout in layouts]


def date_orders(text: pl.Series) -> dict[str, int]:
    """Return the orders of day, month and year that a column's dates allow, the likelier first.

    Each comes with the number of times that its dates jump by weeks.
    """
    if len(text) > _ORDER_ROWS:
        text = pl.concat([text.gather_every(len(text) // _ORDER_ROWS), text.tail(1)])
    sample = text.drop_nulls()
    read = [seconds[~np.isnan(seconds)] for seconds in _seconds(sample, *_ORDERS)]
    most = max(map(len, read))
    jumps = {
        order: int((np.diff(np.sort(seconds)) > _MIN_SWAP_JUMP_S).sum())
        for order, seconds in zip(_ORDERS, read, strict=True)
        if len(seconds) == most
    }
    # A year of two digits is taken to be in front only if the other orders make the dates jump.
    if not most or jumps.pop("ymd", np.inf) < min(jumps.values(), default=np.inf):
        return {"ymd": 0}
    if "dmy" in jumps and _POINTS_IN_DATE.match(sample[0]):
        return {"dmy": jumps["dmy"]}
    return jumps


def find_date_order(text: pl.Series, given: str | None) -> tuple[str, bool]:
    """Return the order under which time is continuous across midnight, and whether it is sure."""
    jumps = date_orders(text)
    order = min(jumps, key=jumps.__getitem__)
    if given is not None and order != "ymd":
        return given, True
    if len(jumps) > 1 and jumps[order]:
        raise InputError(
            f"dates such as {text.drop_nulls()[0]!r} may have the day or the month first; "
            f"set the order with {option('date_order', 'dmy')} or {option('date_order', 'mdy')}"
        )
    return order, len(jumps) == 1


def digit_pattern(values: pl.Series) -> str | None:
    """Return the pattern of numbers that spell a date or a time of day, such as 20240503223010."""
    head = as_floats(values.head(5000).cast(pl.Float64, strict=False))
    head = head[(head >= 0) & (head < 1e14)]
    seconds, minutes = head % 100, head // 100 % 100
    if len(head) < 5 or (head % 1).any() or max(seconds.max(), minutes.max()) >= 60:
        return None
    # Counted as a plain number, such a clock jumps at the end of each minute or hour.
    spelled = head // 10_000 * 3600 + minutes * 60 + seconds
    jumps, left = (int((np.abs(np.diff(t, 2)) > _MIN_DIGIT_JUMP).sum()) for t in (head, spelled))
    is_clock = jumps >= max(2, _MIN_JUMP_REDUCTION * left)
    digits = len(f"{head.max():.0f}")
    if is_clock and digits <= len(TIME_DIGITS):
        return TIME_DIGITS
    for pattern in _DATE_DIGITS if is_clock or digits == 14 else ():
        dates = pl.select(parse_digits(pl.lit(pl.Series(head)), pattern, values)).to_series()
        has_length = digits == len(pattern) or (pattern, digits) == (MONTH_DIGITS, 9)
        if has_length and dates.null_count() < _MAX_INVALID_DATE_SHARE * len(head):
            return pattern
    if is_clock:
        raise InputError(
            f"times such as {head[-1]:.0f} look like a clock in an unknown format; "
            "write them as dates, or if they are plain numbers, set the unit, for example "
            f"{unit_option('time', 's')}"
        )
    return None


def parse_digits(values: pl.Expr, pattern: str, seen: pl.Series) -> pl.Expr:
    """Read numbers that follow a `digit_pattern` as seconds. ``seen`` are some or all of them."""
    number = values.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    if pattern == TIME_DIGITS:
        seconds = number // 10_000 * 3600 + number // 100 % 100 * 60 + number % 100
        return seconds.cast(pl.Float64)
    if pattern == MONTH_DIGITS:
        months = seen.cast(pl.Float64, strict=False) // 1e8
        passes_new_year = bool(((months == 1) & (months.shift() == 12)).any())
        # 1972 is a leap year, so it has every date. A log that passes New Year starts in 1971.
        is_earlier = (number >= 7 * 10**8) & passes_new_year
        number += (1972 - is_earlier.cast(pl.Int64)) * 10**10
    dates = number.cast(pl.String).str.to_datetime(
        _DATE_DIGITS[pattern], time_unit="ms", strict=False
    )
    return typed_seconds(dates, pl.Datetime("ms"))


def typed_seconds(values: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Return a Datetime, Duration or Time column in seconds."""
    per_second = {"ms": 1e3, "us": 1e6, "ns": 1e9}[getattr(dtype, "time_unit", "ns")]
    return values.to_physical().cast(pl.Float64) / per_second


def as_dates(column: pl.Expr, values: pl.Series, order: str | None) -> pl.Expr | None:
    """Return a column of dates or epochs in seconds since 1970, or None if it is neither.

    ``values`` are some or all of the column's values.
    """
    if values.dtype == pl.Datetime:
        return typed_seconds(column, values.dtype)
    few = values.gather_every(len(values) // _COMPARED_ROWS + 1).drop_nulls()
    if few.dtype == pl.String and text_kind(few) == "date":
        # These dates only accompany the time, so a guess at their order does little harm.
        jumps = date_orders(few)
        likeliest = min(jumps, key=jumps.__getitem__)
        return parse_time(column, order if order and likeliest != "ymd" else likeliest)
    if values.dtype != pl.String and not values.dtype.is_numeric():
        return None
    numbers = values.head(1000).cast(pl.Float64, strict=False)
    if (unit := epoch_unit(numbers)) is None:
        return None
    origin = epoch_origin(numbers * unit.scale, unit) or 0.0
    return column.cast(pl.Float64, strict=False) * unit.scale - origin


def unit_by_dates(times: pl.Series, dates: pl.Series, order: str | None) -> Unit | None:
    """Return the unit in which the numbers in ``times`` advance as fast as the ``dates``."""
    step = len(times) // _COMPARED_ROWS | 1
    few = dates.gather_every(step)
    if (seconds := as_dates(pl.lit(few), few, order)) is None:
        return None
    passed = np.diff(as_floats(pl.select(seconds).to_series()))
    counted = np.diff(as_floats(to_floats({"time": times.gather_every(step)}, ".")["time"]))
    usable = (counted > 0) & (passed >= 0)
    ratios = passed[usable] / counted[usable]
    for unit in UNITS["time"]:
        if 2 * np.count_nonzero(np.abs(ratios / unit.scale - 1) < _DATE_TOLERANCE) > len(ratios):
            return unit
    return None


def epoch_unit(values: pl.Series) -> Unit | None:
    """Return the unit in which the numbers are present-day dates, if there is one."""
    head = values.head(1000).to_numpy()
    head = head[np.isfinite(head)]
    if len(head) < 2:
        return None
    for unit in (_HUNDRED_NS, *(BY_SYMBOL[symbol] for symbol in ("s", "ms", "us", "ns", "d"))):
        if epoch_origin(pl.Series(head * unit.scale), unit) is not None:
            is_fast = unit.symbol == "d" and np.median(np.abs(np.diff(head))) >= _MAX_DAY_STEP
            return None if is_fast else unit
    return None


def epoch_origin(seconds: pl.Series, unit: Unit) -> float | None:
    """Return what a clock that was written in ``unit`` showed in 1970, if it shows dates."""
    middle = quantile(as_floats(seconds.head(1000)), 0.5)
    origins = _ORIGINS_S.get(unit.symbol, (0.0,))
    return next((o for o in origins if _PRESENT_S[0] < middle - o < _PRESENT_S[1]), None)


def has_zone(text: pl.Series) -> bool:
    """Whether dates are in UTC or give their offset from it, so that summer time is no matter."""
    few = text.drop_nulls().head(_COMPARED_ROWS)
    return any(_ZONE.search(value.strip(" \t\"'")[-20:]) for value in (few[0], few[-1]))
