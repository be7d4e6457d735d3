"""Which of a cell's segments can be compared with each other, to tell how it ages."""

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica._util.lists import runs_of

# How far short of the cell's cut-off a full segment may end, as a share of its voltage range.
# The voltage is steep when the cell is empty, so more is allowed there.
_SHORT_OF_TOP, _SHORT_OF_BOTTOM = 0.03, 0.25
_LATE_START = 0.2
_CURRENT_TOLERANCE = 0.2
# Capacities that stray further from their neighbours than this measure use, not age.
_MAX_SCATTER = 0.03
# Fewer full segments than this cannot show whether their capacities scatter.
_MIN_FULL = 3

_WAY = ("id", "charges")


def comparable(segments: pl.DataFrame) -> pl.DataFrame:
    """Return the segments by which to follow each cell, all in one direction and at one current.

    Those are its full discharges, or else its full charges, and ``full`` is then true. A cell
    that is only cycled in part is followed by its constant-current charges.
    """
    full, charges = pl.col("full"), pl.col("charges")
    rows = _with_fullness(segments)
    # A charge also holds what side reactions take, so a near tie goes to the discharges.
    votes = (full.sum() * pl.when(charges.first()).then(0.8).otherwise(1.0)).over(_WAY)
    # The widest of many partial cycles pass for full, but they are few.
    enough = ((full.filter("early").mean() > 0.5) & (full.sum() >= _MIN_FULL)).over(_WAY)
    rows = rows.with_columns(votes=votes - 0.01 * charges.cast(pl.Float64), enough=enough)
    best = pl.col("votes") == pl.col("votes").max().over("id")
    measured = _steady(rows.filter(full, "enough", best))
    partial = rows.join(measured.select("id").unique(), on="id", how="anti")
    # Steps of the current make peaks of their own, which partial cycles do not repeat.
    partial = partial.filter("usual", ~pl.col("varies"))
    partial = partial.filter(charges == charges.any().over("id")).with_columns(full=False)
    return pl.concat([measured, partial]).sort("segment").rechunk()


def smoothed(values: Floats, cells: pl.Series) -> Floats:
    """Return the running median of five within each cell, which keeps steps and trends whole."""
    lengths = runs_of(cells)[1].to_numpy().astype(np.intp)
    lasts = np.cumsum(lengths) - 1
    firsts, at = lasts - lengths + 1, np.arange(len(values))
    room = np.minimum(at - firsts.repeat(lengths), lasts.repeat(lengths) - at)
    near = [values[at + step * (abs(step) <= room)] for step in (-2, -1, 0, 1, 2)]
    result = np.where(room >= 2, np.median(near, axis=0), np.median(near[1:4], axis=0))
    for ends, inward in ((firsts[lengths >= 4], 1), (lasts[lengths >= 4], -1)):
        # Tukey's rule: an end lies between its neighbour and the neighbours' trend.
        one, two = result[ends + inward], result[ends + 2 * inward]
        result[ends] = np.median([values[ends], one, 3 * one - 2 * two], axis=0)
    return result


def roughness(values: pl.Expr) -> pl.Expr:
    """Return how far each value strays from its cell's trend; on average, the noise's deviation."""
    return pl.when(pl.col("id") == pl.col("id").shift(2)).then(values.diff().diff().abs() / 2)


def _with_fullness(segments: pl.DataFrame) -> pl.DataFrame:
    """Mark the segments at the cell's ``usual`` current, and those of them that are ``full``."""
    charges, start, end = pl.col("charges"), pl.col("start"), pl.col("end")
    sign, current = pl.when(charges).then(1.0).otherwise(-1.0), pl.col("current_a").abs()
    rows = segments.with_columns(charges=pl.col("direction") == "charge").with_columns(
        start=sign * pl.col("first_voltage_v"),
        end=sign * pl.col("last_voltage_v"),
        early=(pl.int_range(pl.len()) < (pl.len() // 5).clip(5)).over(_WAY),
    )
    habits = rows.group_by(_WAY).agg(
        usual_start=start.filter("early").quantile(0.1),
        cut_off=end.filter("early").quantile(0.9),
        usual_current=current.quantile(0.5),
    )
    span = pl.col("cut_off") - pl.col("usual_start")
    short = pl.when(charges).then(_SHORT_OF_TOP).otherwise(_SHORT_OF_BOTTOM)
    ended = end >= pl.col("cut_off") - short * span
    # Where the segment before is not logged the start must tell, though resistance moves it too,
    # the more so the more charge is left for the constant-voltage tail.
    late = _LATE_START + 2 * pl.col("cv_capacity_ah") / pl.col("total_ah")
    turned = (pl.col("id") == pl.col("id").shift()) & (charges != charges.shift())
    began = (
        pl.when(turned).then(ended.shift()).otherwise(start <= pl.col("usual_start") + late * span)
    )
    usual = ((current / pl.col("usual_current") - 1).abs() <= _CURRENT_TOLERANCE).fill_null(True)
    rows = rows.join(habits, on=_WAY, maintain_order="left")
    return rows.with_columns(usual=usual, full=(usual & began & ended).fill_null(False))


def _steady(rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the cells whose capacities scatter, and each lone capacity that is out of line."""
    total = pl.col("total_ah")
    scatter = rows.select("id", rough=roughness(total.log()))
    rows = rows.filter(
        scatter.select(pl.col("rough").median().over("id")).to_series() <= _MAX_SCATTER
    )
    trend = pl.Series(smoothed(rows["total_ah"].to_numpy(), rows["id"]))
    return rows.filter((total / trend - 1).abs() <= _MAX_SCATTER)
