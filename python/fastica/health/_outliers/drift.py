"""How far a cell's peaks have moved and faded since the start of its life.

Peaks are matched by their pattern here. Tracks are not enough, because a track ends when all peaks
jump at once.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats

# Common chemistries have no more real peaks than this; smaller ones are mostly noise.
_MAX_PEAKS = 5
# A peak of the baseline is followed if its prominence is at least this fraction of the largest.
_MIN_PROMINENCE = 0.1
# The baseline is the first segment that covers this fraction of the widest voltage range among
# this many first segments. The very first segment is often partial.
_BASELINE_COVERAGE, _BASELINE_CANDIDATES = 0.9, 5
# A segment covers a peak if it extends this many peak widths to both sides. The main peak is
# measured by its height, which needs less room than a prominence.
_MAIN_PEAK_MARGIN, _OTHER_PEAK_MARGIN = 0.5, 1.0

COLUMNS = ("voltage_v", "height", "prominence", "width_v", "track")


def with_drift(rows: pl.DataFrame, peaks: pl.DataFrame) -> pl.DataFrame:
    """Add the shift and the fading of the peaks to comparable segments; null where unknown.

    ``shift_v`` is how far the peaks have moved in the direction of a higher resistance.
    ``peak_left`` is the fraction that is left of the most faded peak, first seen at ``faded_v``.
    """
    voltage, height, prominence, _, track = padded = _padded(rows["segment"], peaks)
    first_v, first_height, first_prominence, width, first_track = padded[:, _baselines(rows)]
    followed = first_prominence >= _MIN_PROMINENCE * first_prominence[:, :1]
    first_v = np.where(followed, first_v, np.nan)

    # Pair the main peak with each baseline peak, and keep the shift that aligns the others best.
    best, shift = np.zeros(len(rows)), np.zeros(len(rows))
    for candidate in (voltage[:, :1] - first_v).T:
        nearest, distance = _nearest(voltage, first_v + candidate[:, None])
        overlap = np.minimum(_at(height, nearest), first_height) ** 2 / _at(height, nearest)
        match = np.nansum(overlap * np.exp(-((2 * distance / width) ** 2)), axis=1)
        better = match > best
        best[better], shift[better] = match[better], candidate[better]

    expected = first_v + shift[:, None]
    nearest, distance = _nearest(voltage, expected)
    # A peak that has drifted out of the pattern still exists if its track does.
    tracked, track_distance = _nearest(track, np.where(followed, first_track, np.nan))
    has_drifted = (distance > width) & (track_distance == 0)
    nearest, distance = np.where(has_drifted, tracked, nearest), np.where(has_drifted, 0, distance)
    left = _at(prominence, nearest) / first_prominence
    # The main peak's prominence depends on where a partial charge ends; its height does not.
    left[:, 0] = _at(height, nearest)[:, 0] / first_height[:, 0]
    left = np.where(distance <= width, left, 0.0)
    ends = np.sort(rows["first_voltage_v", "last_voltage_v"].to_numpy(), axis=1)
    margin = width * np.where(np.arange(width.shape[1]) == 0, _MAIN_PEAK_MARGIN, _OTHER_PEAK_MARGIN)
    covered = (ends[:, :1] <= expected - margin) & (expected + margin <= ends[:, 1:])
    weakest = np.where(covered, left, np.inf).argmin(axis=1)[:, None]
    sign = np.where(rows["is_charge"].to_numpy(), 1, -1)
    columns = {
        "shift_v": np.where(best > 0, sign * shift, np.nan),
        "peak_left": np.where(covered.any(axis=1), _at(left, weakest)[:, 0], np.nan),
        "faded_v": _at(first_v, weakest)[:, 0],
    }
    return rows.hstack(pl.DataFrame(columns, nan_to_null=True))


def _padded(segments: pl.Series, peaks: pl.DataFrame) -> Floats:
    """Return ``[column, segment, peak]`` with the most prominent peak first, and NaN for none."""
    peaks = peaks.sort("segment", "prominence", descending=[False, True])
    row = np.searchsorted(segments.to_numpy(), peaks["segment"].to_numpy())
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    kept = rank < _MAX_PEAKS
    padded = np.full((len(COLUMNS), len(segments), rank[kept].max(initial=0) + 1), np.nan)
    padded[:, row[kept], rank[kept]] = peaks.select(COLUMNS).to_numpy()[kept].T
    return padded


def _baselines(rows: pl.DataFrame) -> NDArray[np.uint32]:
    """Return for each row the index of its cell's baseline segment."""
    width = pl.col("end") - pl.col("start")
    is_wide = width >= _BASELINE_COVERAGE * width.head(_BASELINE_CANDIDATES).max()
    first = pl.col("row").gather(is_wide.arg_max()).first().over("id")
    return rows.with_row_index("row").select(first).to_series().to_numpy()


def _nearest(voltage: Floats, expected: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the index of the peak nearest to each expected voltage, and its distance."""
    nearest, smallest = np.zeros(expected.shape, np.intp), np.full(expected.shape, np.inf)
    for index, peak in enumerate(voltage.T):
        distance = np.abs(peak[:, None] - expected)
        closer = distance < smallest
        np.copyto(nearest, index, where=closer)
        np.copyto(smallest, distance, where=closer)
    return nearest, smallest


def _at(values: Floats, indices: NDArray[np.intp]) -> Floats:
    return np.take_along_axis(values, indices, axis=1)
