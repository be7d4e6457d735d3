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
    # These arrays have a row for each rank of a peak, and a column for each segment.
    voltage, height, prominence, _, track = padded = _padded(rows["segment"], peaks)
    baseline = padded.take(_baselines(rows), axis=2)
    followed = baseline[2] >= _MIN_PROMINENCE * baseline[2, 0]
    ranks = max(1, followed.any(axis=1).sum())
    baseline = np.where(followed[:ranks], baseline[:, :ranks], np.nan)
    first_v, first_height, first_prominence, width, first_track = baseline

    # Pair the main peak with each baseline peak, and keep the shift that aligns the others best.
    best, shift = np.zeros(len(rows)), np.zeros(len(rows))
    for candidate in voltage[0] - first_v:
        nearest, distance = _nearest(voltage, first_v + candidate)
        found = _at(height, nearest)
        overlap = np.minimum(found, first_height) ** 2 / found
        match = np.nansum(overlap * np.exp(-((2 * distance / width) ** 2)), axis=0)
        best, shift = np.maximum(match, best), np.where(match > best, candidate, shift)

    expected = first_v + shift
    nearest, distance = _nearest(voltage, expected)
    # A peak that has drifted out of the pattern still exists if its track does.
    tracked, track_distance = _nearest(track, first_track)
    has_drifted = (distance > width) & (track_distance == 0)
    nearest, distance = np.where(has_drifted, tracked, nearest), np.where(has_drifted, 0, distance)
    left = _at(prominence, nearest) / first_prominence
    # The main peak's prominence depends on where a partial charge ends; its height does not.
    left[0] = _at(height, nearest[0]) / first_height[0]
    left = np.where(distance <= width, left, 0.0)
    ends = [rows[name].to_numpy() for name in ("first_voltage_v", "last_voltage_v")]
    margin = width * _OTHER_PEAK_MARGIN
    margin[0] = width[0] * _MAIN_PEAK_MARGIN
    covered = (np.minimum(*ends) <= expected - margin) & (expected + margin <= np.maximum(*ends))
    weakest = np.where(covered, left, np.inf).argmin(axis=0)
    sign = np.where(rows["is_charge"].to_numpy(), 1, -1)
    columns = {
        "shift_v": np.where(best > 0, sign * shift, np.nan),
        "peak_left": np.where(covered.any(axis=0), _at(left, weakest), np.nan),
        "faded_v": _at(first_v, weakest),
    }
    return rows.hstack(pl.DataFrame(columns, nan_to_null=True))


def _padded(segments: pl.Series, peaks: pl.DataFrame) -> Floats:
    """Return ``[column, rank, segment]`` with the most prominent peak first, and NaN for none."""
    peaks = peaks.sort("segment", "prominence", descending=[False, True])
    counts = np.diff(
        np.searchsorted(peaks["segment"].to_numpy(), segments.to_numpy(), "right"), prepend=0
    )
    ranks = np.arange(np.clip(counts.max(initial=0), 1, _MAX_PEAKS))[:, None]
    places = np.where(ranks < counts, np.cumsum(counts) - counts + ranks, len(peaks))
    return np.array([np.append(peaks[name].to_numpy(), np.nan)[places] for name in COLUMNS])


def _baselines(rows: pl.DataFrame) -> NDArray[np.uint32]:
    """Return for each row the index of its cell's baseline segment."""
    width = pl.col("end") - pl.col("start")
    is_wide = width >= _BASELINE_COVERAGE * width.head(_BASELINE_CANDIDATES).max()
    first = pl.col("row").gather(is_wide.arg_max()).first().over("id")
    return rows.with_row_index("row").select(first).to_series().to_numpy()


def _nearest(voltage: Floats, expected: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the rank of the peak nearest to each expected voltage, and its distance."""
    nearest, smallest = np.zeros(expected.shape, np.intp), np.full(expected.shape, np.inf)
    for rank, peak in enumerate(voltage):
        distance = np.abs(peak - expected)
        np.putmask(nearest, distance < smallest, rank)
        np.fmin(smallest, distance, out=smallest)
    return nearest, smallest


def _at(values: Floats, ranks: NDArray[np.intp]) -> Floats:
    """Return each segment's value at these ranks."""
    segments = values.shape[1]
    return np.asarray(values.take(ranks * segments + np.arange(segments)))
