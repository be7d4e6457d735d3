"""Assign a cell's segments to periods of time."""

import warnings
from datetime import datetime

import polars as pl

from fastica.errors import FasticaWarning, InputError

# Without dates, a month or a quarter has the length that it has from this day on.
_REFERENCE_DAY = datetime(2001, 1, 1)


def period_seconds(every: str) -> float:
    """Return the length of a period, and check that ``every`` is a polars duration."""
    try:
        day = pl.Series([_REFERENCE_DAY])
        day.dt.truncate(every)
        seconds = (day.dt.offset_by(every)[0] - _REFERENCE_DAY).total_seconds()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError, ValueError):
        seconds = 0
    if seconds < 1:
        raise InputError(
            f"every (--every) must be a duration such as '1q', '1mo', '2w' or '10d'; got {every!r}"
        )
    return float(seconds)


def with_periods(segments: pl.DataFrame, every: str, seconds: float) -> pl.DataFrame:
    """Add each segment's ``time_s``, and its ``period`` with ``period_start_s``, ``period_end_s``.

    With dates, these are calendar periods in seconds since 1970. Otherwise they count from the
    cell's first segment.
    """
    date = pl.col("started_at")
    if segments["started_at"].count():
        date = date.fill_null(strategy="forward").fill_null(strategy="backward")
        start = date.dt.truncate(every)
        bounds = [_epoch(one) for one in (date, start, start.dt.offset_by(every))]
    else:
        time = _running_time(segments)
        start = time.first() + (time - time.first()) // seconds * seconds
        bounds = [time, start, start + seconds]
    names = ("time_s", "period_start_s", "period_end_s")
    rows = segments.with_columns(**dict(zip(names, bounds, strict=True)))
    return rows.with_columns(period=pl.col("period_start_s").rank("dense").cast(pl.Int64) - 1)


def _epoch(date: pl.Expr) -> pl.Expr:
    return date.dt.epoch("ms") / 1000


def _running_time(segments: pl.DataFrame) -> pl.Expr:
    """Return the start of each segment on a clock that never goes back."""
    start = pl.col("start_time_s").fill_nan(None).fill_null(0.0)
    earliest = pl.col("duration_s").fill_null(0.0).shift()
    restarts = start.diff() <= 0
    if not segments.select(restarts.any()).item():
        return start
    warnings.warn(
        "the records have no dates and their clock restarts, so the periods count only the logged "
        "time; name a column of dates with columns={'time': NAME} (--column time=NAME)",
        FasticaWarning,
        stacklevel=2,
    )
    return pl.when(restarts).then(earliest).otherwise(start.diff()).fill_null(0.0).cum_sum()
