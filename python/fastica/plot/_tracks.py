"""Choosing the main peak tracks of a cell, which get a colour and a name."""

import polars as pl

from fastica.plot._style import COLOURS

_OTHERS = "short or small tracks"
# A track's weight is the sum of its prominences. Below this fraction of the largest weight, a
# track is usually noise, and gets no name.
_MIN_WEIGHT = 0.01
# But noise does not return to one place this often, both in number and as a fraction of the
# sightings of the most frequent track. Such a track gets a name, however small its peak is.
_MIN_SIGHTINGS, _MIN_SIGHTING_FRACTION = 20, 0.02


def named_tracks(peaks: pl.DataFrame) -> pl.DataFrame:
    """Add ``rank`` and ``name`` to the peaks of some cells, and sort them by those.

    The main tracks of each cell and direction are ranked from 0 by voltage; the rest get null.
    """
    group, track = ["cell", "direction"], ["cell", "direction", "track"]
    weight, seen = pl.col("weight"), pl.col("seen")
    frequent = (seen >= _MIN_SIGHTINGS) & (seen >= _MIN_SIGHTING_FRACTION * seen.max().over(group))
    main = (
        peaks.group_by(track)
        .agg(
            seen=pl.len(), weight=pl.col("prominence").sum(), median_v=pl.col("voltage_v").median()
        )
        .sort(track)
        .filter(
            weight.rank("ordinal", descending=True).over(group) < len(COLOURS),
            frequent | (weight >= _MIN_WEIGHT * weight.max().over(group)),
        )
        .select(*track, "median_v", rank=pl.col("median_v").rank("ordinal").over(group) - 1)
    )
    volts = pl.col("median_v").round_sig_figs(3).cast(pl.String).str.strip_suffix(".0")
    name = pl.format("{}, {} V (track {})", "direction", volts, "track")
    return (
        peaks.join(main, on=track, how="left")
        .with_columns(name=name.fill_null(_OTHERS))
        .sort("cell", "rank", "direction", "segment", "voltage_v", nulls_last=True)
    )
