"""The table of cycles: capacity, energy, efficiency and retention."""

import polars as pl

from fastica._batch.half_cycles import half_cycles, total, weighted_mean
from fastica._batch.queries import DIRECTIONS

# The second half of a complete cycle returns this fraction of the first. Outside this range the
# cell did not end in the state in which it started, whatever its voltage says.
_PLAUSIBLE_RETURN = (0.2, 1.1)
# Where the state before the cycle is unknown, a higher return means that it did not start empty.
_MAX_FIRST_RETURN = 1.02
# A cell's only cycle has no other to show the cut-off. If its voltage does not come back to the
# start, as in a formation cycle, it must return at least this fraction.
_MIN_ONLY_RETURN = 0.7
# A cycle whose halves differ by less than this fraction is complete, even if its voltage drifts.
_BALANCED = 0.002
# With fewer second halves than this fraction, only the first halves were logged. They then give
# the capacity.
_MIN_SECOND_HALVES = 0.1
# With more partial half cycles than this fraction, as in a vehicle, there is no regular cut-off.
# The first and the last of a test do not count, because they are often partial.
_MAX_PARTIAL_FRACTION, _PARTIAL_AT_ENDS = 0.25, 2


def cycles_of(segments: pl.LazyFrame, problems: pl.LazyFrame, first: str | None) -> pl.LazyFrame:
    """Return a row for each cell and cycle. `BaseResult.cycles` describes the columns."""
    ah, wh = ({name: pl.col(f"{name}_{unit}") for name in DIRECTIONS} for unit in ("ah", "wh"))
    mean_v = {name: wh[name] / ah[name] for name in DIRECTIONS}
    ratio, capacity = pl.col("paired_discharge_ah") / pl.col("paired_charge_ah"), pl.col("capacity")
    if_complete = pl.when(_is_complete(ratio))
    return _by_cycle(half_cycles(segments, problems, first)).select(
        "cell",
        "cycle",
        *ah.values(),
        *wh.values(),
        if_complete.then(pl.when("discharge_first").then(1 / ratio).otherwise(ratio)).alias(
            "coulombic_efficiency"
        ),
        if_complete.then(pl.col("paired_discharge_wh") / pl.col("paired_charge_wh")).alias(
            "energy_efficiency"
        ),
        *(mean_v[name].alias(f"mean_{name}_voltage_v") for name in DIRECTIONS),
        (mean_v["charge"] - mean_v["discharge"]).alias("voltage_gap_v"),
        *((pl.col(f"{name}_cv_ah") / ah[name]).alias(f"{name}_cv_share") for name in DIRECTIONS),
        (capacity / capacity.drop_nulls().first().over("id")).alias("retention"),
        pl.sum_horizontal(*ah.values()).cum_sum().over("id").alias("throughput_ah"),
        *("duration_s", "start_time_s", "started_at", "temperature_c"),
        *(f"{name}_{fact}" for fact in ("current_a", "resistance_ohm") for name in DIRECTIONS),
        "doubtful",
    )


def _by_cycle(halves: pl.LazyFrame) -> pl.LazyFrame:
    """Add up the half cycles of each cycle, and keep what shows whether it is complete."""
    is_charge, is_second, row = pl.col("is_charge"), pl.col("is_second"), pl.col("row")
    # The directions alternate. In "discharge, charge, discharge", the first only prepares the cell.
    starts_row, count = row.ne_missing(row.shift()), pl.len().over("row")
    is_preparation = pl.col("is_preparation")
    if_opening = pl.when((starts_row & ~is_preparation) | is_preparation.shift(fill_value=False))
    is_measured = is_second == (is_second.mean() >= _MIN_SECOND_HALVES).over("id")
    is_partial = pl.when("is_measured").then(~pl.col("is_full"))
    is_regular = is_partial.sum() <= _MAX_PARTIAL_FRACTION * is_partial.count() + _PARTIAL_AT_ENDS
    amounts = [f"{name}_{unit}" for name in DIRECTIONS for unit in ("ah", "wh")]
    # Rows are masked here, because a filter within each of a million groups is slow.
    paired = {f"paired_{name}": pl.when(~is_preparation).then(name) for name in amounts}
    opening = {
        f"opening_{name}": if_opening.then(name)
        for name in ("is_charge", "start_v", "previous_end_v")
    }
    of_direction = {
        f"{name}_{fact}": pl.when(is_charge == (name == "charge"), ~is_preparation).then(fact)
        for fact in ("current_a", "resistance_ohm")
        for name in DIRECTIONS
    }
    capacity = pl.when("is_measured", "is_full", is_regular.over("id")).then("size")
    elapsed = pl.col("end_time_s").last() - pl.col("start_time_s").first()
    return (
        halves.with_columns(row=pl.struct("id", "cycle").rle_id(), is_measured=is_measured)
        .with_columns(is_preparation=starts_row & (count > 1) & (count % 2 == 1))
        .with_columns(**paired, **opening, **of_direction, capacity=capacity)
        .group_by("row", maintain_order=True)
        .agg(
            pl.col("id", "cell", "cycle", "discharge_first", "start_time_s").first(),
            pl.col("started_at").min(),
            pl.col("doubtful", "capacity", *opening).max(),
            pl.col(*of_direction).mean(),
            weighted_mean("temperature_c", "size"),
            *(total(name) for name in [*amounts, *paired, "charge_cv_ah", "discharge_cv_ah"]),
            pl.col("is_charge", "end_v", "tolerance_v", "reached", "repeats")
            .last()
            .name.prefix("closing_"),
            # The sum is the larger where the clock restarts within the cycle.
            duration_s=pl.max_horizontal(elapsed, total("duration_s")),
        )
    )


def _is_complete(ratio: pl.Expr) -> pl.Expr:
    """Return whether a cycle has both halves, and ends in the state in which it started.

    ``ratio`` is the discharge over the charge.
    """
    opens_with_charge, end = pl.col("opening_is_charge"), pl.col("closing_end_v")
    tolerance = pl.col("closing_tolerance_v")
    returned = pl.when(opens_with_charge).then(ratio).otherwise(1 / ratio)
    ends_as_previous = (end - pl.col("opening_previous_end_v")).abs() <= tolerance
    is_back_at_start = end >= -pl.col("opening_start_v") - tolerance
    seems_complete = (
        pl.col("closing_reached")
        & (returned <= _MAX_FIRST_RETURN)
        & (pl.col("closing_repeats") | is_back_at_start | (returned >= _MIN_ONLY_RETURN))
    )
    return (
        (opens_with_charge != pl.col("closing_is_charge"))
        & returned.is_between(*_PLAUSIBLE_RETURN)
        & (ends_as_previous.fill_null(seems_complete) | ((returned - 1).abs() <= _BALANCED))
    )
