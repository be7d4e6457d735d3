"""The half cycles of each cell in time order, and which of them belong to one cycle.

A cycle has a first half, which stores charge, and a second half, which returns it. The first half
is the charge, except in a half cell that starts with a discharge, such as graphite against lithium.
"""

import polars as pl

from fastica._batch.queries import DIRECTIONS
from fastica._util.runs import Runs

# A segment below this fraction of the largest one in its cycle is a pulse. Its charge counts, but
# it does not interrupt the half cycle around it.
_MAX_PULSE = 0.02
# A cell whose discharges end below this voltage is a negative electrode against a metal.
_MAX_NEGATIVE_ELECTRODE_V = 0.5
# If the second half cycle of a life returns this fraction of the first, they are a formation cycle.
# The first was then a whole half cycle, and not a preparation such as emptying a new cell.
_FORMATION_EFFICIENCY = (0.4, 0.98)
# If this fraction of the half cycles have a cycle number of their own, the cycler counts halves.
_MIN_NUMBERED_ALONE = 0.9
# A half cycle may end this far before the cut-off, as a fraction of the voltage range. The voltage
# is steep at the end of a second half, so little charge is missing there.
_FIRST_HALF_TOLERANCE, _SECOND_HALF_TOLERANCE = 0.03, 0.15
# The cut-off is also taken from this many half cycles at the start, because with a capacity limit
# the last voltage drifts over a life.
_EARLY_HALF_CYCLES = 3
# A half cycle started full if the one before it reached its cut-off. Otherwise it must have this
# fraction of the charge of the next one, and start near the usual voltage.
_MIN_SIZE_OF_NEXT = 0.95
# How near, as a fraction of the voltage range: after a half cycle that seems to have stopped early,
# and after none at all. The second is wider, because a growing resistance also moves the start.
_START_TOLERANCE_AFTER_SHORT, _START_TOLERANCE = 0.05, 0.2

_OF_ANY_SEGMENT = ("cell", "cycle", "direction", "total_capacity_ah", "energy_wh", "duration_s")
_OF_CURVES = (
    *("segment", "status", "start_time_s", "started_at", "first_voltage_v", "last_voltage_v"),
    *("cv_capacity_ah", "current_a", "start_resistance_ohm", "temperature_c"),
)

_IS_CHARGE = pl.col("is_charge")
_SIZE = pl.when(_IS_CHARGE).then("charge_ah").otherwise("discharge_ah")
# Within a cell, this is true where the half cycle before has the other direction.
_FOLLOWS_OPPOSITE = (pl.col("id") == pl.col("id").shift()) & (_IS_CHARGE.shift() != _IS_CHARGE)


def half_cycles(segments: pl.LazyFrame, problems: pl.LazyFrame, first: str | None) -> pl.LazyFrame:
    """Return a row for each half cycle, with the ``cycle`` that it belongs to.

    ``problems`` are those of the segments that gave no curve.
    ``id`` numbers the cells. ``is_second`` marks the direction that returns the charge.
    ``start_v`` and ``end_v`` are negative for a discharge, so that they grow in both directions.
    """
    halves = _merged(_all_segments(segments, problems).collect(engine="in-memory"))
    return _with_cut_offs(_paired(halves.lazy(), first))


def _all_segments(segments: pl.LazyFrame, problems: pl.LazyFrame) -> pl.LazyFrame:
    """Add the segments that gave no curve to the others, each at its place in time."""
    without_curve = problems.select(*_OF_ANY_SEGMENT, start_time_s="time_s").collect()
    rows = pl.concat(
        [segments.select(*_OF_ANY_SEGMENT, *_OF_CURVES), without_curve.lazy()], how="diagonal"
    )
    if without_curve.is_empty():  # the sorting would take a fifth of the time, and change nothing
        return rows.with_columns(id=pl.col("cell").rle_id())
    segment = pl.col("segment")
    return (
        rows.with_columns(first=segment.min().over("cell"))
        .sort("first", "cell", "cycle", "start_time_s", nulls_last=True, maintain_order=True)
        .with_columns(id=pl.col("cell").rle_id())
        .sort("id", segment.forward_fill().over("id"), maintain_order=True)
    )


def _merged(segments: pl.DataFrame) -> pl.DataFrame:
    """Merge the segments of one direction that follow each other within a cycle."""
    capacity, run, if_main = pl.col("total_capacity_ah"), pl.col("run"), pl.when("is_main")
    largest = Runs(segments, "id", "cycle").largest(capacity)
    segments = segments.with_columns(
        run=pl.struct("id", "cycle").rle_id(), is_main=capacity >= _MAX_PULSE * pl.lit(largest)
    )
    # A pulse joins the half cycle before it, or at the start of a cycle the one after it.
    direction = if_main.then(pl.col("direction") == "charge")
    joins_previous = pl.when(if_main.then(run).forward_fill() == run).then(direction.forward_fill())
    segments = segments.with_columns(is_charge=joins_previous.otherwise(direction.backward_fill()))
    halves = Runs(segments, "run", "is_charge")
    amounts = (
        pl.when(pl.col("direction") == name).then(column).alias(f"{name}_{suffix}")
        for name in DIRECTIONS
        for suffix, column in {
            "ah": "total_capacity_ah",
            "wh": "energy_wh",
            "cv_ah": "cv_capacity_ah",
        }.items()
    )
    sign = pl.when(_IS_CHARGE).then(1.0).otherwise(-1.0)
    if_largest = pl.when(capacity == pl.lit(halves.largest(capacity)))
    columns = (
        *halves.first("id", "cell", "cycle", "run", "is_charge", "start_time_s"),
        *halves.last((pl.col("start_time_s") + pl.col("duration_s")).alias("end_time_s")),
        *halves.total(*amounts, "duration_s"),
        *halves.first_known(
            "started_at",
            if_largest.then(pl.col("current_a").abs()),
            if_main.then("start_resistance_ohm").alias("resistance_ohm"),
            if_main.then(sign * pl.col("first_voltage_v")).alias("start_v"),
            pl.when("is_main", status="doubtful").then(True).alias("doubtful"),
        ),
        *halves.last_known(if_main.then(sign * pl.col("last_voltage_v")).alias("end_v")),
        halves.mean(pl.col("temperature_c"), capacity),
    )
    return pl.DataFrame(columns).with_columns(size=_SIZE)


def _paired(halves: pl.LazyFrame, first: str | None) -> pl.LazyFrame:
    """Decide which direction comes first, and join halves that the cycler's numbers separate."""
    size, cycle = pl.col("size"), pl.col("cycle")
    returns_most = (size.shift(-1) / size).is_between(*_FORMATION_EFFICIENCY)
    starts_formation = returns_most & _FOLLOWS_OPPOSITE.shift(-1)
    rows = halves.with_columns(
        is_formation=starts_formation.fill_null(False), is_alone=pl.col("run").is_unique()
    )
    is_formation, is_alone = pl.col("is_formation").first(), pl.col("is_alone")
    is_negative = -pl.col("end_v").filter(~_IS_CHARGE).median() < _MAX_NEGATIVE_ELECTRODE_V
    discharge_first = (is_negative | (is_formation & ~_IS_CHARGE.first())).fill_null(False)
    is_split = (is_formation & is_alone.first()) | (is_alone.mean() >= _MIN_NUMBERED_ALONE)
    rows = rows.with_columns(
        discharge_first=pl.lit(first == "discharge") if first else discharge_first.over("id"),
        is_split=is_split.over("id"),
    ).with_columns(is_second=pl.col("discharge_first") == _IS_CHARGE)
    belongs_to_previous = (
        (pl.col("discharge_first") | pl.col("is_split"))
        & pl.col("is_second")
        & _FOLLOWS_OPPOSITE
        & (cycle == cycle.shift() + 1)
    )
    return rows.with_columns(
        cycle=pl.when(belongs_to_previous).then(cycle.shift()).otherwise(cycle)
    )


def _with_cut_offs(halves: pl.LazyFrame) -> pl.LazyFrame:
    """Add whether each half cycle ``reached`` its usual cut-off, and whether it ``is_full``."""
    start, end, size = pl.col("start_v"), pl.col("end_v"), pl.col("size")
    usual = halves.group_by("id", "is_charge").agg(
        early_end=end.head(_EARLY_HALF_CYCLES).max(),
        usual_end=end.quantile(0.5, "higher"),
        usual_start=start.quantile(0.5, "lower"),
        repeats=pl.len() > 1,
    )
    span = (pl.col("usual_end") - pl.col("usual_start")).abs()
    fraction = pl.when("is_second").then(_SECOND_HALF_TOLERANCE).otherwise(_FIRST_HALF_TOLERANCE)
    reached = end >= pl.min_horizontal("early_end", "usual_end") - pl.col("tolerance_v")
    next_size = pl.when(pl.col("id") == pl.col("id").shift(-1)).then(size.shift(-1)).otherwise(0)
    after_opposite = pl.when(_FOLLOWS_OPPOSITE)
    previous_reached = after_opposite.then(pl.col("reached").shift())
    late = pl.when(~previous_reached).then(_START_TOLERANCE_AFTER_SHORT).otherwise(_START_TOLERANCE)
    started_full = previous_reached.fill_null(False) | (
        (start <= pl.col("usual_start") + late * span) & (size >= _MIN_SIZE_OF_NEXT * next_size)
    )
    return (
        halves.join(usual, on=["id", "is_charge"], maintain_order="left")
        .with_columns(tolerance_v=fraction * span, previous_end_v=after_opposite.then(end.shift()))
        .with_columns(reached=reached)
        .with_columns(is_full=pl.when(end.is_not_null()).then(pl.col("reached") & started_full))
    )
