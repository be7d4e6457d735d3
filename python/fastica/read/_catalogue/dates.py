"""The date of each row, where the time is a test's own clock and dates stand beside it."""

import numpy as np
import polars as pl

from fastica.read import names as n
from fastica.read.reading import Reading
from fastica.read.sample import as_floats, changes

DATE = "fastica:date"
# A step begins where the current changes by more than this share of itself.
_MIN_STEP_SHARE = 0.5


def date_columns(reading: Reading) -> list[str]:
    """Return the columns of the records from which `with_dates` takes the dates."""
    return [] if reading.dates is None else reading.dates.meta.root_names()


def with_dates(records: pl.DataFrame, reading: Reading, lengths: list[int]) -> pl.DataFrame:
    """Add the column `DATE` to records in runs of these ``lengths``, unless it is the time."""
    dates = reading.dates
    if dates is None or records.is_empty():
        return records
    if (
        dates.meta.root_names() == [n.TIME]
        and records.head(1).select(dates == pl.col(n.TIME)).item()
    ):
        return records
    if not any(records.schema.get(name) == pl.String for name in dates.meta.root_names()):
        return records.with_columns(dates.alias(DATE))
    # Parsing text is slow, and a test's clock stops only between steps. So only the first row of
    # each step is parsed, and the others count on from it.
    time = as_floats(records[n.TIME])
    is_parsed = np.r_[True, ~(np.diff(time) >= 0)]
    if n.CURRENT in records.columns:
        current = as_floats(records[n.CURRENT])
        is_parsed[1:] |= np.abs(np.diff(current)) > _MIN_STEP_SHARE * np.abs(current[1:])
    if n.CYCLE in records.columns:
        is_parsed[1:] |= changes(records[n.CYCLE])
    stops = np.cumsum(lengths)
    is_parsed[stops - 1] = is_parsed[stops - lengths] = True
    rows = np.flatnonzero(is_parsed)
    parsed = as_floats(records[rows].select(dates).to_series())
    last = np.cumsum(is_parsed) - 1
    return records.with_columns(pl.Series(DATE, parsed[last] + (time - time[rows][last])))
