"""How far a cell's peaks have moved and faded since its start.

Peaks are matched here by their pattern, since a track ends where all of them jump at once.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats

_MAX_PEAKS = 5
# A first peak is followed if its prominence is this share of the largest.
_MIN_PROMINENCE = 0.1
COLUMNS = ("voltage_v", "height", "prominence", "width_v", "track")


def with_drift(rows: pl.DataFrame, peaks: pl.DataFrame) -> pl.DataFrame:
    """Add to comparable segments what their peaks say; null where they say nothing.

    ``shift_v`` is how far the peaks have moved the way that resistance moves them. ``left`` is the
    share that is left of the peak that has faded most, which was first at ``faded_v``.
    """
    voltage, height, prominence, _, track = now = _padded(rows["segment"], peaks)
    first_v, first_height, first_prominence, width, first_track = now[:, _baselines(rows)]
    followed = first_prominence >= _MIN_PROMINENCE * first_prominence[:, :1]
    first_v = np.where(followed, first_v, np.nan)

    # The main peak is one of the first ones: take the shift that brings most others home too.
    best, shift = np.zeros(len(rows)), np.zeros(len(rows))
    for candidate in (voltage[:, :1] - first_v).T:
        nearest, miss = _nearest(voltage, first_v + candidate[:, None])
        alike = np.minimum(_at(height, nearest), first_height) ** 2 / _at(height, nearest)
        merit = np.nansum(alike * np.exp(-((2 * miss / width) ** 2)), axis=1)
        better = merit > best
        best[better], shift[better] = merit[better], candidate[better]

    expected = first_v + shift[:, None]
    nearest, miss = _nearest(voltage, expected)
    # A peak that has drifted out of the pattern is still there if its track is.
    tracked, other_track = _nearest(track, np.where(followed, first_track, np.nan))
    has_drifted = (miss > width) & (other_track == 0)
    nearest, miss = np.where(has_drifted, tracked, nearest), np.where(has_drifted, 0, miss)
    left = _at(prominence, nearest) / first_prominence
    # The main peak's prominence depends on where a partial charge ends; its height does not.
    left[:, 0] = _at(height, nearest)[:, 0] / first_height[:, 0]
    left = np.where(miss <= width, left, 0.0)
    ends = np.sort(rows["first_voltage_v", "last_voltage_v"].to_numpy(), axis=1)
    room = width * np.where(np.arange(width.shape[1]) == 0, 0.5, 1.0)
    covered = (ends[:, :1] <= expected - room) & (expected + room <= ends[:, 1:])
    weakest = np.where(covered, left, np.inf).argmin(axis=1)[:, None]
    sign = np.where(rows["charges"].to_numpy(), 1, -1)
    columns = {
        "shift_v": np.where(best > 0, sign * shift, np.nan),
        "left": np.where(covered.any(axis=1), _at(left, weakest)[:, 0], np.nan),
        "faded_v": _at(first_v, weakest)[:, 0],
    }
    return rows.hstack(pl.DataFrame(columns, nan_to_null=True))


def _padded(segments: pl.Series, peaks: pl.DataFrame) -> Floats:
    """Return ``[column, segment, peak]`` with the most prominent peak first, and NaN for none."""
    peaks = peaks.sort("segment", "prominence", descending=[False, True])
    owner = np.searchsorted(segments.to_numpy(), peaks["segment"].to_numpy())
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    kept = place < _MAX_PEAKS
    padded = np.full((len(COLUMNS), len(segments), place[kept].max(initial=0) + 1), np.nan)
    padded[:, owner[kept], place[kept]] = peaks.select(COLUMNS).to_numpy()[kept].T
    return padded


def _baselines(rows: pl.DataFrame) -> NDArray[np.uint32]:
    """Return for each row its cell's first that covers nearly as much as any early one."""
    span = pl.col("end") - pl.col("start")
    first = pl.col("row").gather((span >= 0.9 * span.head(5).max()).arg_max()).first().over("id")
    return rows.with_row_index("row").select(first).to_series().to_numpy()


def _nearest(voltage: Floats, expected: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return which peak lies nearest to each expected voltage, and how far off."""
    nearest, miss = np.zeros(expected.shape, np.intp), np.full(expected.shape, np.inf)
    for place, one in enumerate(voltage.T):
        distance = np.abs(one[:, None] - expected)
        closer = distance < miss
        np.copyto(nearest, place, where=closer)
        np.copyto(miss, distance, where=closer)
    return nearest, miss


def _at(values: Floats, places: NDArray[np.intp]) -> Floats:
    return np.take_along_axis(values, places, axis=1)
