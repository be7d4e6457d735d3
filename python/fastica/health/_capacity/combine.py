"""Combine a cell's estimates from the voltage and from the BMS, or say that they disagree."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.health._capacity.smoothing import Estimates, smooth
from fastica.health._statistics import Z_90

# The two estimates disagree if they differ by more than their errors explain, and by more than this
# fraction. A sound BMS and a sound current sensor stay within it.
_MIN_DISAGREEMENT = 0.04
# A step down in the trend is reported as a sudden drop if it is at least this fraction.
_MIN_DROP = 0.02
# The cost of smoothing grows with the cube of the periods, so a longer log is smoothed in parts.
_MAX_PERIODS = 400


def combine(time: Floats, voltage: pl.DataFrame, bms: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each period, with null where neither source has an estimate.

    ``voltage`` and ``bms`` have a row for each period, with null where they have no estimate.
    ``change_margin`` is the half-width of the interval of the log change since the first estimate.
    """
    parts = [
        _combine_part(time[rows], voltage[rows], bms[rows])
        for rows in np.array_split(np.arange(len(time)), math.ceil(len(time) / _MAX_PERIODS))
    ]
    # Each part is fitted alone. So a change since an earlier part has the errors of both.
    first = next((k for k, part in enumerate(parts) if part["change_margin"].count()), 0)
    earlier = parts[first].select(pl.col("change_margin").max()).item()
    margin = (pl.col("change_margin").max() ** 2 + pl.lit(earlier, pl.Float64) ** 2).sqrt()
    parts[first + 1 :] = [part.with_columns(margin) for part in parts[first + 1 :]]
    return pl.concat(parts)


def _combine_part(time: Floats, voltage: pl.DataFrame, bms: pl.DataFrame) -> pl.DataFrame:
    sources = {"voltage": _estimates(voltage), "bms": _estimates(bms)}
    sources = {name: one for name, one in sources.items() if len(one.period)}
    disagree = np.zeros(len(time), dtype=bool)
    gap = np.zeros(len(time))
    if len(sources) == 2:
        gap, disagree = _compare(time, sources["voltage"], sources["bms"])
        if disagree.any():
            sources["bms"] = _outside(sources["bms"], sources["voltage"].period)
    basis = _basis(len(time), sources)
    known = np.flatnonzero(basis != "")
    value, low, high, change = np.full((4, len(time)), np.nan)
    drop = np.zeros(len(time), dtype=bool)
    if len(known):
        trend = smooth(time, list(sources.values()))
        value[known], margin = trend.value[known], Z_90 * trend.stderr
        # Either estimate may be the wrong one, so the interval then includes both.
        low = value + np.minimum(-margin, disagree * gap)
        tail = np.where(basis == "voltage", voltage["unseen_tail"].fill_null(0), 0.0)
        high = value + np.maximum(np.hypot(margin, tail), disagree * gap)
        change[known] = Z_90 * trend.stderr_from(known[0])[known]
        stepped = np.diff(np.cumsum(trend.steps)[known]) > 0
        drop[known[1:]] = stepped & (np.diff(value[known]) <= -_MIN_DROP)
    columns = {
        "basis": [name or None for name in basis.tolist()],
        "disagree": disagree,
        "bms_excess": np.expm1(gap),
        "capacity_ah": np.exp(value),
        "capacity_low_ah": np.exp(low),
        "capacity_high_ah": np.exp(high),
        "change_margin": change,
        "sudden_drop": drop,
    }
    return pl.DataFrame(columns, schema_overrides={"basis": pl.String}, nan_to_null=True)


def _estimates(periods: pl.DataFrame) -> Estimates:
    capacity, stderr, shared = periods["capacity_ah", "stderr_ah", "shared_stderr_ah"].to_numpy().T
    known = np.flatnonzero(capacity > 0)
    capacity = capacity[known]
    return Estimates(known, np.log(capacity), stderr[known] / capacity, shared[known] / capacity)


def _compare(time: Floats, voltage: Estimates, bms: Estimates) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the log of the BMS's capacity over the voltage's, and where that is too far from 0."""
    from_voltage = smooth(time, [voltage])
    # The test is whether the BMS has a bias, so none is allowed for.
    from_bms = smooth(time, [bms._replace(shared_stderr=0 * bms.stderr)])
    gap = from_bms.value - from_voltage.value
    explained = Z_90 * np.hypot(from_voltage.stderr, from_bms.stderr)
    has_both = np.isin(np.arange(len(time)), np.intersect1d(voltage.period, bms.period))
    is_large = has_both & (np.abs(gap) > _MIN_DISAGREEMENT)
    # A BMS that is shown to be wrong in one period is also wrong where the gap is less certain.
    return gap, is_large & (is_large & (np.abs(gap) > explained)).any()


def _outside(estimates: Estimates, periods: NDArray[np.intp]) -> Estimates:
    """Keep a wrong BMS's estimates only outside ``periods``, and with an unknown bias."""
    kept = ~np.isin(estimates.period, periods)
    period, value, stderr, _ = estimates
    return Estimates(period[kept], value[kept], stderr[kept], np.ones(kept.sum()))


def _basis(count: int, sources: Mapping[str, Estimates]) -> NDArray[np.str_]:
    basis = np.full(count, "", dtype="<U7")
    for name, estimates in sources.items():
        basis[estimates.period] = np.where(basis[estimates.period] == "", name, "both")
    return basis
