"""One pass over the whole fleet, which keeps a short history of each cell's ageing."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from fastica._batch.prefetch import in_parallel
from fastica._batch.queries import list_cells, rows_of
from fastica._util.arguments import Floats
from fastica._util.sampling import thin_groups
from fastica.health._outliers import drift
from fastica.health._outliers.cells import segments_of
from fastica.health._outliers.comparable import LIMIT_QUANTILE, comparable, roughness
from fastica.health._statistics import running_median

# Points kept of each cell's history: enough to place a knee, and little memory for a large fleet.
_MAX_POINTS = 48
# Much of the work on a batch uses one core, so two batches are worked on at a time.
_THREADS = 2
# Each measure of ageing starts at 0 and grows as the cell gets worse.
_MEASURES = {
    "capacity": pl.when("full").then(1 - pl.col("total_ah") / pl.col("first_ah")),
    "resistance": pl.col("shift_v"),
    "peak": 1 - pl.col("peak_left"),
}


@dataclass(frozen=True, eq=False)
class FleetHistory:
    """The ageing history of every cell.

    Attributes
    ----------
    cells : DataFrame
        `list_cells`, with ``cycles``, the ``direction`` and the range (``low_v``, ``high_v``) of
        its comparable segments. A cell with full cycles also has its ``first_ah``, its
        ``last_ah`` in ``last_cycle``, and their ratio, ``capacity_left``.
    measures : dict of str to DataFrame
        For each measure of ageing, its smoothed ``value`` and its ``noise`` at some ``age`` and
        ``cycle`` of each cell's ``id``. Age counts cycles from the cell's first.
    """

    cells: pl.DataFrame
    measures: dict[str, pl.DataFrame]

    def median_capacity_left(self) -> float | None:
        """Return the median over the cells with full cycles."""
        median: float | None = self.cells.select(pl.col("capacity_left").median()).item()
        return median

    def fade_band(self) -> tuple[Floats, Floats]:
        """Return some ages, and the 5th, 50th and 95th percentile of the capacity left at each."""
        ages, losses = by_age(self.measures["capacity"])
        return ages, 1 - np.nanquantile(losses, [0.95, 0.5, 0.05], axis=0)


def read_history(segments: pl.LazyFrame, peaks: pl.LazyFrame) -> FleetHistory:
    """Read the segments and the peaks of every cell."""
    cells = list_cells(segments).collect(engine="streaming")
    batches = (partial(_of_batch, batch, peaks) for batch in segments_of(segments, cells))
    summaries, *histories = (
        pl.concat(parts) for parts in zip(*in_parallel(batches, _THREADS), strict=True)
    )
    cells = cells.join(summaries, on="id", maintain_order="left")
    # In a vehicle each trip may have a cycle number of its own, so its charges are counted.
    is_vehicle = pl.col("direction").is_null() & (pl.col("charges") > 0)
    cells = cells.with_columns(
        cycles=pl.when(is_vehicle).then(pl.min_horizontal("cycles", "charges")).otherwise("cycles"),
        capacity_left=pl.col("last_ah") / pl.col("first_ah"),
    )
    return FleetHistory(cells, dict(zip(_MEASURES, histories, strict=True)))


def by_age(history: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return some ages, and each cell's value at each; NaN outside the cell's life."""
    age, cell = history["age"].to_numpy().astype(np.float64), history["id"].rle_id().to_numpy()
    distinct = np.unique(age)
    ages = np.unique(np.quantile(distinct, np.linspace(0, 1, 2 * _MAX_POINTS), method="nearest"))
    firsts = np.flatnonzero(np.diff(cell.astype(np.int64), prepend=-1))
    # With the cells' lives laid end to end, one interpolation serves them all.
    stride = 2 * distinct[-1] + 1
    positions = stride * np.arange(len(firsts))[:, None] + ages
    values = np.interp(positions, stride * cell + age, history["value"].to_numpy())
    values[(ages < age[firsts, None]) | (ages > np.maximum.reduceat(age, firsts)[:, None])] = np.nan
    alive = ~np.isnan(values).all(axis=0)
    return ages[alive], values[:, alive]


def _of_batch(batch: pl.DataFrame, peaks: pl.LazyFrame) -> list[pl.DataFrame]:
    """Return the summary of some cells, and then their history of each measure."""
    rows = _with_peaks(comparable(batch), peaks).with_columns(
        age=(pl.col("cycle").cum_max() - pl.col("cycle").first()).over("id"),
        first_ah=pl.col("total_ah").first().over("id"),
    )
    counts = batch.group_by("id").agg(
        cycles=pl.col("cycle").n_unique(), charges=(pl.col("direction") == "charge").sum()
    )
    summary = counts.join(_summary(rows), on="id", how="left")
    return [summary, *(_history(rows, value) for value in _MEASURES.values())]


def _with_peaks(rows: pl.DataFrame, peaks: pl.LazyFrame) -> pl.DataFrame:
    """Add the drift of the peaks, except where they may not be the cell's own."""
    reliable = rows.filter(~pl.col("varies"), ~pl.col("doubtful"))
    their_peaks = rows_of(peaks.select("segment", *drift.COLUMNS), reliable["segment"])
    measured = drift.with_drift(reliable, their_peaks)
    added = measured.select("segment", "shift_v", "peak_left", "faded_v")
    return rows.join(added, on="segment", how="left", maintain_order="left")


def _summary(rows: pl.DataFrame) -> pl.DataFrame:
    ends, measured = ("first_voltage_v", "last_voltage_v"), pl.col("total_ah").filter("full")
    return rows.group_by("id").agg(
        pl.col("direction").first(),
        low_v=pl.min_horizontal(ends).quantile(LIMIT_QUANTILE),
        high_v=pl.max_horizontal(ends).quantile(1 - LIMIT_QUANTILE),
        first_ah=measured.first(),
        last_ah=measured.last(),
        last_cycle=pl.col("cycle").filter("full").last(),
    )


def _history(rows: pl.DataFrame, value: pl.Expr) -> pl.DataFrame:
    known = rows.select("id", "age", "cycle", "faded_v", value=value).drop_nulls("value")
    known = known.with_columns(noise=roughness(pl.col("value"))).with_columns(
        pl.col("noise").mean().over("id").fill_null(0),
        value=running_median(known["value"].to_numpy(), known["id"]),
    )
    return thin_groups(known, _MAX_POINTS, over=("id",))
