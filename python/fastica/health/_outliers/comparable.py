"""Choose the segments of a cell that can be compared with each other, to measure its ageing."""

import polars as pl

from fastica.health._statistics import running_median

# A cell's voltage limits are read from its early life: this fraction of its segments, or at least
# this many. A quantile is used in place of the extreme value, which may be a glitch.
_EARLY_FRACTION, _MIN_EARLY_SEGMENTS = 0.2, 5
LIMIT_QUANTILE = 0.1
# How far before the cut-off a full segment may end, as a fraction of the voltage range. The
# voltage is steep when the cell is empty, so more is allowed at the bottom.
_MAX_SHORT_OF_TOP, _MAX_SHORT_OF_BOTTOM = 0.03, 0.25
# How far after the usual start a full segment may begin, as a fraction of the voltage range.
_MAX_LATE_START = 0.2
# A higher resistance raises the start voltage and also moves charge into the constant-voltage
# tail. So the start may be later by this multiple of the tail's fraction of the charge.
_LATE_START_PER_TAIL = 2.0
# Where a BMS logs the state of charge, a full segment moves it by at least this many points.
_MIN_SOC_SPAN = 85
# Discharges at a varying current are trips, unless they end at a cut-off: then each ends within
# this fraction of the voltage range of the one before.
_MAX_CUT_OFF_SCATTER = 0.02
# Capacity depends on the current, so only currents this close to the usual one are compared.
CURRENT_TOLERANCE = 0.2
# Capacities that differ more than this from their neighbours show how the cell was used, not aged.
_MAX_SCATTER = 0.03
# Fewer full segments than this cannot show whether their capacities scatter.
_MIN_FULL_SEGMENTS = 3
# The widest of many partial cycles look full too, so most early segments must be whole.
_MIN_FULL_FRACTION = 0.5
# A charge includes what side reactions consume, so full charges count less than full discharges
# in the choice of direction.
_CHARGE_WEIGHT = 0.8

_BY_DIRECTION = ("id", "is_charge")


def comparable(segments: pl.DataFrame) -> pl.DataFrame:
    """Return the segments that measure each cell's ageing, all in one direction and at one current.

    These are its full discharges, or else its full charges, and ``full`` is then true. For a cell
    that is only partly cycled, they are its constant-current charges. A vehicle has none.
    """
    full, is_charge = pl.col("full"), pl.col("is_charge")
    rows = _mark_full(segments)
    weight = pl.when(is_charge.first()).then(_CHARGE_WEIGHT).otherwise(1.0)
    votes = (full.sum() * weight).over(_BY_DIRECTION)
    tie_break = 0.01 * is_charge.cast(pl.Float64)
    is_mostly_whole = pl.col("is_whole").filter("early").mean() > _MIN_FULL_FRACTION
    enough = is_mostly_whole & (full.sum() >= _MIN_FULL_SEGMENTS)
    rows = rows.with_columns(votes=votes - tie_break, enough=enough.over(_BY_DIRECTION))
    best = pl.col("votes") == pl.col("votes").max().over("id")
    measured = _drop_scattered(rows.filter(full, "enough", best))
    partial = rows.join(measured.select("id").unique(), on="id", how="anti")
    # Steps in the current make false peaks, which differ from one partial cycle to the next.
    # In a vehicle, the season and the trip before also move the peaks more than ageing does.
    partial = partial.filter("usual_current", ~pl.col("varies"), ~pl.col("is_driven"))
    partial = partial.filter(is_charge == is_charge.any().over("id")).with_columns(full=False)
    return pl.concat([measured, partial]).sort("segment").rechunk()


def roughness(values: pl.Expr) -> pl.Expr:
    """Return half of each second difference within a cell. Its mean estimates the noise."""
    return pl.when(pl.col("id") == pl.col("id").shift(2)).then(values.diff().diff().abs() / 2)


def _mark_full(segments: pl.DataFrame) -> pl.DataFrame:
    """Mark a segment as ``full`` if it ``is_whole`` and at the cell's ``usual_current``.

    ``start`` and ``end`` are voltages with the sign of the direction, so they always increase.
    """
    is_charge, start, end = pl.col("is_charge"), pl.col("start"), pl.col("end")
    sign, current = pl.when(is_charge).then(1.0).otherwise(-1.0), pl.col("current_a").abs()
    early_count = (_EARLY_FRACTION * pl.len()).floor().clip(_MIN_EARLY_SEGMENTS)
    rows = segments.with_columns(is_charge=pl.col("direction") == "charge").with_columns(
        start=sign * pl.col("first_voltage_v"),
        end=sign * pl.col("last_voltage_v"),
        early=(pl.int_range(pl.len()) < early_count).over(_BY_DIRECTION),
    )
    # In a test at several currents, the usual one is the most frequent, and not the median.
    level = (current.log() / CURRENT_TOLERANCE).round()
    protocol = rows.group_by(_BY_DIRECTION).agg(
        usual_start=start.filter("early").quantile(LIMIT_QUANTILE),
        cut_off=end.filter("early").quantile(1 - LIMIT_QUANTILE),
        usual_a=current.filter(level == level.drop_nulls().mode().min()).quantile(0.5),
        end_scatter=end.diff().abs().median(),
        mostly_varies=pl.col("varies").mean() > 0.5,
    )
    width = pl.col("cut_off") - pl.col("usual_start")
    max_short = pl.when(is_charge).then(_MAX_SHORT_OF_TOP).otherwise(_MAX_SHORT_OF_BOTTOM)
    ends_at_limit = end >= pl.col("cut_off") - max_short * width
    # The end of the segment before shows best where this one starts. If that segment is not
    # logged, the start voltage is used.
    tail = pl.col("cv_capacity_ah") / pl.col("total_ah")
    latest_start = pl.col("usual_start") + (_MAX_LATE_START + _LATE_START_PER_TAIL * tail) * width
    reverses = (pl.col("id") == pl.col("id").shift()) & (is_charge != is_charge.shift())
    starts_at_limit = pl.when(reverses).then(ends_at_limit.shift()).otherwise(start <= latest_start)
    usual = ((current / pl.col("usual_a") - 1).abs() <= CURRENT_TOLERANCE).fill_null(True)
    ends_anywhere = pl.col("end_scatter") > _MAX_CUT_OFF_SCATTER * width
    is_driven = (~is_charge & pl.col("mostly_varies") & ends_anywhere).any().over("id")
    spans_all = (pl.col("soc_span") >= _MIN_SOC_SPAN).fill_null(~is_driven)
    is_whole = (starts_at_limit & ends_at_limit & spans_all).fill_null(False)
    rows = rows.join(protocol, on=_BY_DIRECTION, maintain_order="left")
    rows = rows.with_columns(usual_current=usual, is_driven=is_driven, is_whole=is_whole)
    return rows.with_columns(full=pl.col("usual_current") & pl.col("is_whole"))


def _drop_scattered(rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the cells whose capacities scatter, and each single capacity far from the trend."""
    total = pl.col("total_ah")
    scatter = rows.select("id", rough=roughness(total.log()))
    rows = rows.filter(
        scatter.select(pl.col("rough").median().over("id")).to_series() <= _MAX_SCATTER
    )
    trend = pl.Series(running_median(rows["total_ah"].to_numpy(), rows["id"]))
    return rows.filter((total / trend - 1).abs() <= _MAX_SCATTER)
