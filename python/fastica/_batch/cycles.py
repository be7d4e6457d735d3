"""The table of cycles: capacity, energy, efficiency and retention."""

from collections.abc import Iterator

import polars as pl

from fastica._batch.curve_tables import scan_batches
from fastica._batch.half_cycles import half_cycles
from fastica._batch.queries import DIRECTIONS, batches_of, list_cells
from fastica._util.runs import Runs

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


def cycles_of(
    segments: pl.DataFrame | pl.LazyFrame, problems: pl.DataFrame | pl.LazyFrame, first: str | None
) -> pl.LazyFrame:
    """Return a row for each cell and cycle. `BaseResult.cycles` describes the columns.

    Tables on disk are read in batches of whole cells.
    """
    without_curve = problems.lazy().filter(pl.col("total_capacity_ah") > 0)
    if isinstance(segments, pl.DataFrame):
        return _cycles(segments.lazy(), without_curve, first)

    def batches(wanted: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        def cycles(rows: pl.LazyFrame, names: pl.Series) -> pl.DataFrame:
            own = pl.col("cell").is_in(names.implode())
            return _cycles(rows.filter(own), failed.filter(own), first).collect()

        cells = wanted.collect(engine="streaming")
        failed = without_curve.collect().lazy() if len(cells) else without_curve.clear()
        for batch, is_inside in batches_of(cells.drop_nulls("first")):
            yield cycles(segments.filter(is_inside), batch["cell"])
        yield cycles(segments.clear(), cells.filter(pl.col("first").is_null())["cell"])

    others = without_curve.select(pl.col("cell").unique())
    cells = list_cells(segments).join(others, on="cell", how="full", coalesce=True).sort("first")
    return scan_batches(cells, batches, ("cell",))


def _cycles(segments: pl.LazyFrame, problems: pl.LazyFrame, first: str | None) -> pl.LazyFrame:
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
    rows = (
        halves.with_columns(row=pl.struct("id", "cycle").rle_id(), is_measured=is_measured)
        .with_columns(is_preparation=starts_row & (count > 1) & (count % 2 == 1))
        .with_columns(is_regular=is_regular.over("id"))
        .with_columns(capacity=pl.when("is_measured", "is_full", "is_regular").then("size"))
        .collect(engine="in-memory")
    )
    cycles = Runs(rows, "row")
    paired = (pl.when(~is_preparation).then(name).alias(f"paired_{name}") for name in amounts)
    opening = (
        if_opening.then(name).alias(f"opening_{name}")
        for name in ("is_charge", "start_v", "previous_end_v")
    )
    of_direction = (
        pl.when(is_charge == (name == "charge"), ~is_preparation).then(fact).alias(f"{name}_{fact}")
        for fact in ("current_a", "resistance_ohm")
        for name in DIRECTIONS
    )
    closing = pl.col("is_charge", "end_v", "tolerance_v", "reached", "repeats")
    capacity = pl.lit(cycles.largest("capacity")).alias("capacity")
    columns = (
        *cycles.first(
            "id", "cell", "cycle", "discharge_first", "is_regular", "start_time_s", capacity
        ),
        *cycles.last(closing.name.prefix("closing_"), "end_time_s"),
        *cycles.first_known("started_at", "doubtful", *opening),
        *cycles.total(*amounts, *paired, "charge_cv_ah", "discharge_cv_ah", "duration_s"),
        *map(cycles.mean, of_direction),
        cycles.mean(pl.col("temperature_c"), pl.col("size")),
    )
    # The sum is the larger where the clock restarts within the cycle.
    duration = pl.max_horizontal("duration_s", pl.col("end_time_s") - pl.col("start_time_s"))
    return pl.LazyFrame(columns).with_columns(duration, pl.col("doubtful").fill_null(False))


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
    ends_at_cut_off = pl.col("is_regular") & ends_as_previous.fill_null(seems_complete)
    return (
        (opens_with_charge != pl.col("closing_is_charge"))
        & returned.is_between(*_PLAUSIBLE_RETURN)
        & (ends_at_cut_off | ((returned - 1).abs() <= _BALANCED))
    )
