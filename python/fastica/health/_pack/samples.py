"""Reduce the log of a pack to a bounded number of short averages."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars.selectors import starts_with

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.packs import Pack, pack_median

# A BMS does not read all cells at the same instant, which adds tens of mV while the current
# changes. An average over this time removes most of that.
_AVERAGE_S = 60.0
# More samples than this add time and memory but no accuracy, so a longer log is thinned evenly.
_MAX_SAMPLES = 3000
# An interval is a gap, in which the charge is unknown, if it is longer than both of these: a time,
# and a multiple of the median interval.
_MIN_GAP_S, _GAP_FACTOR = 120.0, 8.0
# An offset of the current sensor adds up, so the count of charge starts again after this time.
_MAX_SESSION_S = 12 * 3600.0
# A reading that differs from the pack's median by this fraction is a placeholder, such as 0 or
# 65535, and not a voltage.
_MAX_DEVIATION = 0.3
# A whole row holds placeholders if its median differs from the usual one by this fraction, or if
# its current is this many times a high quantile of the currents.
_MAX_SWING, _MAX_CURRENT_FACTOR, _HIGH_CURRENT_QUANTILE = 0.5, 10.0, 0.995
# No time in s, current in A or voltage is this large, and the squares of larger ones may overflow.
_MAX_READING = 1e15
# The time constant of the slow part of the overpotential, typical of diffusion.
_RELAXATION_S = 300.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Averages of a pack's log. A session is a part of the log in which all charge was counted.

    Attributes
    ----------
    columns : list of str
        The column of each cell's voltage.
    pack : DataFrame
        A row for each sample: ``time_s``, ``session``, ``charge_ah``, ``current_a``,
        ``lagged_current_a`` and the median cell's ``voltage_v``.
    deviation_v : ndarray, shape (cells, samples)
        Each cell's voltage minus the median at the same moments; NaN without a valid reading.
    balanced_ah : ndarray, shape (cells, samples)
        The charge that the balancer has added to each cell so far.
    """

    columns: list[str]
    pack: pl.DataFrame
    deviation_v: Floats
    balanced_ah: Floats

    def of_cells(self, wanted: NDArray[np.bool_]) -> "Samples":
        """Return the samples of some of the cells."""
        columns = list(compress(self.columns, wanted))
        return Samples(columns, self.pack, self.deviation_v[wanted], self.balanced_ah[wanted])


def sample_log(frames: Iterable[pl.DataFrame], pack: Pack) -> Samples:
    """Average consecutive frames of one pack's records."""
    kept, stride, count, session = pl.DataFrame(), 1, 0, 0
    columns: list[str] = []
    balanced = np.zeros(1)
    for frame in frames:
        if not {"time_s", "current_a"} <= set(frame.columns):
            raise InputError(
                "comparing the cells of a pack needs the time and the current; "
                "name their columns with columns (--column)"
            )
        voltages, balancing = pack._cell_readings(frame)
        columns = columns or voltages.columns
        # Files of one pack may differ in their columns.
        missing = {name: pl.lit(None, pl.Float64) for name in columns if name not in voltages}
        voltages = voltages.with_columns(**missing).select(columns)
        rows, balanced = _rows(frame, voltages, balancing, balanced)
        if rows.is_empty():
            continue
        averages = _averages(rows).with_row_index("index", count)
        averages = averages.with_columns(pl.col("session") + session)
        count, session = count + len(averages), averages["session"][-1] + 1
        kept = pl.concat([kept, averages.filter(pl.col("index") % stride == 0)])
        while len(kept) > _MAX_SAMPLES:
            stride *= 2
            kept = kept.filter(pl.col("index") % stride == 0)
    if kept.is_empty():
        return Samples(columns, kept, *np.empty((2, len(columns), 0)))
    deviations, balancing_columns = starts_with("deviation_"), starts_with("balanced_")
    deviation = kept.select(deviations).to_numpy().T
    return Samples(
        columns,
        kept.drop(deviations, balancing_columns),
        deviation,
        kept.select(balancing_columns).to_numpy().T if pack.balancing else np.zeros_like(deviation),
    )


def _rows(
    frame: pl.DataFrame, voltages: pl.DataFrame, balancing: pl.DataFrame, balanced: Floats
) -> tuple[pl.DataFrame, Floats]:
    """Return the usable rows with their deviations, and each cell's balanced charge at the end."""
    time, current = frame["time_s", "current_a"].to_numpy().T
    median = pack_median(voltages).to_numpy()
    usable = (np.abs([time, current, median]) < _MAX_READING).all(axis=0)
    if usable.any():
        usual_v = np.median(median[usable])
        high_a = np.quantile(np.abs(current[usable]), _HIGH_CURRENT_QUANTILE)
        usable &= np.abs(median - usual_v) < _MAX_SWING * usual_v
        usable &= np.abs(current) <= _MAX_CURRENT_FACTOR * high_a
    time, current, median = time[usable], current[usable], median[usable]
    if len(time) < 2:
        return pl.DataFrame(), balanced
    deviation = voltages.to_numpy()[usable] - median[:, None]
    deviation[~(np.abs(deviation) < _MAX_DEVIATION * median[:, None])] = np.nan

    step = np.diff(time, prepend=time[0])
    is_gap = (step < 0) | (step > max(_MIN_GAP_S, _GAP_FACTOR * np.median(step[1:])))
    hours = np.where(is_gap, 0, step) / 3600
    starts_session = is_gap | (np.diff((time - time[0]) // _MAX_SESSION_S, prepend=0) != 0)
    rows = {
        "time_s": time,
        "session": np.cumsum(starts_session),
        "charge_ah": np.cumsum(hours * (current + np.roll(current, 1)) / 2),
        "current_a": current,
        "voltage_v": median,
        **{f"deviation_{index}": values for index, values in enumerate(deviation.T)},
    }
    if balancing.width:
        charges = balanced + np.nancumsum(balancing.to_numpy()[usable] * hours[:, None], axis=0)
        rows |= {f"balanced_{index}": values for index, values in enumerate(charges.T)}
        balanced = charges[-1]
    return pl.DataFrame(rows, nan_to_null=True), balanced


def _averages(rows: pl.DataFrame) -> pl.DataFrame:
    interval = (pl.col("time_s") // _AVERAGE_S).alias("interval")
    averages = rows.group_by("session", interval, maintain_order=True).mean().drop("interval")
    time, current = averages["time_s", "current_a"].to_numpy().T
    decay = np.exp(-np.abs(np.diff(time, prepend=time[0])) / _RELAXATION_S)
    # After a gap, the cell is taken to have rested until just before the sample.
    weight = 1 - np.maximum(decay, np.median(decay))
    lagged, state = [], 0.0
    for kept, added in zip(decay.tolist(), (weight * current).tolist(), strict=True):
        state = kept * state + added
        lagged.append(state)
    return averages.with_columns(lagged_current_a=pl.Series(lagged))
