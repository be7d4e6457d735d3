"""Durations and dates, as text or typed, in seconds."""

import re

import numpy as np
import polars as pl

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
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NUMBERS = {name: str(i) for i, name in enumerate(_MONTHS.split(), start=1)}
_PART = rf"[0-9]{{1,4}}|(?:{_MONTHS.replace(' ', '|')})[a-z]*"
_SECONDS = r"(?<second>[0-9]{1,2}(?:[.,][0-9]+)?)"
_HALF = r"\s*(?<half>[ap])?\.?m?\.?"
_DURATION = (
    r"^(?:(?<day>[0-9]+)\s*(?:days?,?|d|[.: -])\s*)?"
    rf"(?<hour>[0-9]+):\s?(?<minute>[0-9]{{1,2}}):\s?{_SECONDS}{_HALF}$"
)
_SHORT_DURATION = rf"^(?<minute>[0-9]+):{_SECONDS}$"
_DATE = (
    rf"^(?:[a-z]+,?\s+)??(?<a>{_PART})(?<mark>[-/. 年])\s?(?<b>{_PART})[-/., 月]+(?<c>[0-9]{{1,4}})"
    rf"[t,_ 日]+(?:at )?(?<before>上午|下午)?\s*(?<hour>[0-9]{{1,2}})[:.-](?<minute>[0-9]{{2}})"
    rf"(?:[:.-]{_SECONDS})?{_HALF}\s*(?:z|[a-z]{{3,4}})?\s*"
    r"(?:(?<east>[-+])(?<zone_hour>[0-9]{2}):?(?<zone_minute>[0-9]{2})?)?$"
)
_ZONE = r"(?i)(?:[0-9\s](?:z|utc|gmt)|:[0-9.,]+[a-z\s]*[-+][0-9]{2}:?(?:[0-9]{2})?)$"
_USUAL_DATE = re.compile(
    r"(?P<a>\d+)(?P<mark>[-/.])\d\d?(?P=mark)(?P<c>\d+)(?P<gap>[ T])\d\d?:\d\d:\d\d"
    r"(\.\d{1,6})?(?P<half> [AP]M)?(?P<zone>Z?)"
)
_COMPACT_DATE = r"^([0-9]{4})([0-9]{2})([0-9]{2})[t_ ]([0-9]{2}):?([0-9]{2}):?([0-9]{2})"


def text_kind(text: pl.Series) -> str:
    """Tell how a column writes time: "date", "duration", "short_duration" or "number"."""
    tidy = _tidy(pl.col("text"))
    patterns = {"date": _DATE, "duration": _DURATION, "short_duration": _SHORT_DURATION}
    sample = text.drop_nulls().head(200).to_frame("text")
    counts = sample.select(**{k: tidy.str.contains(p).sum() for k, p in patterns.items()}).row(0)
    if 2 * sum(counts) <= len(sample):
        return "number"
    return next(kind for kind, count in zip(patterns, counts, strict=True) if count)


def parse_duration(text: pl.Expr) -> pl.Expr:
    """Read ``[days] h:mm:ss[.f]``, a time of day or ``mm:ss[.f]`` as seconds."""
    long = (
        _tidy(text)
        .str.extract_groups(_DURATION)
        .struct.with_fields(
            total=_field("day").fill_null(0) * DAY_S + _time_of_day(pl.field("half"))
        )
    )
    short = (
        _tidy(text)
        .str.extract_groups(_SHORT_DURATION)
        .struct.with_fields(total=_field("minute") * 60 + _field("second"))
    )
    return pl.coalesce(long.struct.field("total"), short.struct.field("total"))


def parse_date(text: pl.Expr, order: str) -> pl.Expr:
    """Read a date and time as seconds since 1970. ``order`` is "ymd", "dmy" or "mdy"."""
    year, month, day = (pl.field("abc"[order.index(letter)]) for letter in "ymd")
    year = pl.when(year.str.len_bytes() == 2).then("20" + year).otherwise(year)
    month = month.str.slice(0, 3).replace(_MONTH_NUMBERS)
    date = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)
    half = pl.coalesce(pl.field("half"), pl.field("before").replace({"上午": "a", "下午": "p"}))
    zone = _field("zone_hour") * 3600 + _field("zone_minute").fill_null(0) * 60
    east = pl.when(pl.field("east") == "-").then(-zone).otherwise(zone).fill_null(0)
    total = date.cast(pl.Int32) * DAY_S + _time_of_day(half) - east
    parts = _tidy(text).str.extract_groups(_DATE)
    return parts.struct.with_fields(total=total).struct.field("total")


def parse_date_quickly(text: pl.Expr, example: str, order: str) -> pl.Expr | None:
    """Do as `parse_date`, many times faster, for dates in the usual format of ``example``.

    Other dates become null. None if the format is not a usual one.
    """
    found = _USUAL_DATE.fullmatch(example)
    if not found or len(found["a" if order == "ymd" else "c"]) != 4:
        return None
    day = found["mark"].join({"y": "%Y", "m": "%m", "d": "%d"}[letter] for letter in order)
    clock = "%I:%M:%S%.f %p" if found["half"] else "%H:%M:%S%.f"
    layout = f"{day}{found['gap']}{clock}{found['zone']}"
    parsed = text.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    return typed_seconds(parsed, pl.Datetime("us"))


def date_orders(text: pl.Series) -> list[str]:
    """List the orders of day, month and year that a column's dates allow, the likelier first."""
    sample = pl.concat([text.gather_every(max(1, len(text) // 5000)), text.tail(1)])
    parts = sample.to_frame("text").select(_tidy(pl.col("text")).str.extract_groups(_DATE))
    parts = parts.unnest("text").drop_nulls("a")
    if parts.is_empty() or len(parts["a"][0]) == 4:
        return ["ymd"]
    first, second, third = (parts[name].cast(pl.Int32, strict=False) for name in "abc")
    # With a year of two digits in front, it is the last number that moves from day to day.
    moves = third.diff() != 0
    ahead = (first.diff() != 0) | (second.diff() != 0)
    next_day = (moves & ~ahead) | (third.diff() < -25)
    if (next_day & (third <= 31)).any() and not (ahead & ~moves).any():
        return ["ymd"]
    if first.has_nulls() or (second > 12).any():
        return ["mdy"]
    if second.has_nulls() or (first > 12).any() or parts["mark"][0] == ".":
        return ["dmy"]
    return ["mdy", "dmy"]


def find_date_order(text: pl.Series, given: str | None) -> str:
    """Find the order of day and month: the one under which time is continuous across midnight."""
    orders = date_orders(text)
    if orders == ["ymd"] or (given is None and len(orders) == 1):
        return orders[0]
    if given is not None:
        return given
    sample = text.gather_every(max(1, len(text) // 50_000)).to_frame("text")
    steps = {
        order: parse_date(pl.col("text"), order).drop_nulls().sort().diff() for order in orders
    }
    jumps = sample.select(**{k: (step > _MIN_SWAP_JUMP_S).sum() for k, step in steps.items()}).row(
        0
    )
    if min(jumps) > 0:
        raise InputError(
            f"dates such as {text.drop_nulls()[0]!r} may have the day or the month first; "
            f"set the order with {option('date_order', 'dmy')} or {option('date_order', 'mdy')}"
        )
    return orders[jumps.index(0)]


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
    if few.dtype == pl.String and len(few):
        if (quick := _likeliest_usual_dates(column, few, order)) is not None:
            return quick
        if text_kind(few) == "date":
            try:
                return parse_date(column, find_date_order(few, order))
            except InputError:  # these dates only accompany the time, so a guess does little harm
                return parse_date(column, date_orders(few)[0])
    if values.dtype != pl.String and not values.dtype.is_numeric():
        return None
    numbers = values.head(1000).cast(pl.Float64, strict=False)
    if (unit := epoch_unit(numbers)) is None:
        return None
    origin = epoch_origin(numbers * unit.scale, unit) or 0.0
    return column.cast(pl.Float64, strict=False) * unit.scale - origin


def _likeliest_usual_dates(column: pl.Expr, few: pl.Series, given: str | None) -> pl.Expr | None:
    """Parse quickly, in the order under which the ``few`` dates lie closest together."""
    undecided = ["dmy", "mdy"] if "." in few[0][:3] else ["mdy", "dmy"]
    spans = {}
    for order in ["ymd", *([given] if given else undecided)]:
        if (parsed := parse_date_quickly(pl.lit(few), few[0], order)) is not None:
            seconds = pl.select(parsed).to_series()
            if not seconds.has_nulls():
                spans[order] = np.ptp(seconds.to_numpy())
    return parse_date_quickly(column, few[0], min(spans, key=spans.__getitem__)) if spans else None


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
    few = text.drop_nulls().head(_COMPARED_ROWS).str.strip_chars(" \t\"'")
    return bool(few.str.contains(_ZONE).any())


def _tidy(text: pl.Expr) -> pl.Expr:
    plain = text.str.strip_chars(" \t\"'").str.to_lowercase().str.replace_all(r"\s+", " ")
    plain = plain.str.replace(_COMPACT_DATE, "$1-$2-$3 $4:$5:$6")
    # Neware puts a colon before the milliseconds.
    return plain.str.replace(r"(:[0-9]{2}:[0-9]{2}):([0-9]{3})$", "$1.$2")


def _field(name: str) -> pl.Expr:
    return pl.field(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _time_of_day(half: pl.Expr) -> pl.Expr:
    hour = _field("hour")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + (half == "p") * 12)
    return hour * 3600 + _field("minute") * 60 + _field("second").fill_null(0)
