"""Which peak tracks of a cell deserve a colour and a name."""

import polars as pl

from fastica.plot._style import COLOURS

_OTHERS = "brief or small"
# A track with less than this share of the weightiest one's summed prominence gets no name.
_MIN_WEIGHT = 0.01


def named_tracks(peaks: pl.DataFrame) -> pl.DataFrame:
    """Add ``rank`` and ``name`` to the peaks of some cells, and sort them by those.

    The main tracks of each cell and direction are ranked from 0 by voltage; the rest get null.
    """
    way, track = ["cell", "direction"], ["cell", "direction", "track"]
    weight = pl.col("weight")
    main = (
        peaks.group_by(track)
        .agg(weight=pl.col("prominence").sum(), near=pl.col("voltage_v").median())
        .sort(track)
        .filter(
            weight.rank("ordinal", descending=True).over(way) < len(COLOURS),
            weight >= _MIN_WEIGHT * weight.max().over(way),
        )
        .select(*track, "near", rank=pl.col("near").rank("ordinal").over(way) - 1)
    )
    volts = pl.col("near").round_sig_figs(3).cast(pl.String).str.strip_suffix(".0")
    name = pl.format("{}, {} V (track {})", "direction", volts, "track")
    return (
        peaks.join(main, on=track, how="left")
        .with_columns(name=name.fill_null(_OTHERS))
        .sort("cell", "rank", "direction", "segment", "voltage_v", nulls_last=True)
    )
