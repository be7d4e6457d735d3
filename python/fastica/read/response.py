"""How the voltage responds to the current: the evidence for its sign and for the units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastica.read.sample import Sample, quantile

# Fewer rows than this are not a charge or a discharge.
MIN_ROWS = 5
# A larger voltage step per cell between two rows is a bad reading.
_MAX_STEP_V = 1.0
# A step this many times larger than the large ones (the 95th percentile) is a jump, not drift.
_MAX_DRIFT_FACTOR = 5
# A change by this share of the large currents is a current step, which makes the voltage jump.
_MIN_CURRENT_STEP_SHARE = 0.2
# The voltage must drift this far before its speed says anything about the unit of time.
_MIN_DRIFT_FOR_SPEED_V = 0.1
# The drift is clear if this share of it has one direction, and it is at least this large. A table
# with the record names needs more.
_CLEAR_SHARE, _MIN_DRIFT_V, _MIN_TRUSTED_DRIFT_V = 0.85, 0.03, 0.1
# The jumps are clear if one direction leads by this many standard deviations of a coin toss...
_MIN_JUMP_SCORE = 4
# ...and this many jumps, if they are this share of all, are enough to keep the sign as it is.
_MIN_AGREEING_JUMPS, _MIN_AGREEING_SHARE = 3, 0.75
# Against a sign, this much drift and this share of it, or this score of the jumps, raise a doubt.
_MIN_DOUBTFUL_DRIFT_V, _MIN_DOUBTFUL_SHARE, _MIN_DOUBTFUL_SCORE = 0.01, 0.7, 2.5


class VoltageResponse(NamedTuple):
    """How the voltage responds to the current. Voltages are in V per cell.

    Attributes
    ----------
    along, against : float
        How far the voltage drifts with the sign of a steady current, and against it.
    agreeing, opposing : float
        The number of current steps at which the voltage jumps in the same direction, or the other.
    jumped_v : float
        The sum of those jumps, with the opposing ones negative.
    steady_s, steady_ah : float
        The time and the charge that the drift took.
    longest_against : float
        The largest drift against the sign under one current.
    """

    along: float = 0.0
    against: float = 0.0
    agreeing: float = 0.0
    opposing: float = 0.0
    jumped_v: float = 0.0
    steady_s: float = 0.0
    steady_ah: float = 0.0
    longest_against: float = 0.0

    @classmethod
    def total(cls, responses: Iterable["VoltageResponse"]) -> "VoltageResponse":
        """Combine the responses of several files."""
        *additive, longest = zip(cls(), *responses, strict=True)
        return cls._make([*map(sum, additive), max(longest)])

    @property
    def drift(self) -> float:
        """The drift in both directions."""
        return self.along + self.against

    @property
    def seconds_per_volt(self) -> float:
        """The time in which the voltage drifts by one volt; NaN if it drifts too little."""
        return self.steady_s / self.drift if self.drift > _MIN_DRIFT_FOR_SPEED_V else np.nan

    @property
    def ah_per_volt(self) -> float:
        """The charge with which the voltage drifts by one volt; NaN if it drifts too little."""
        return self.steady_ah / self.drift if self.drift > _MIN_DRIFT_FOR_SPEED_V else np.nan

    def is_reversed(self, *, trusted: bool = False) -> bool | None:
        """Return whether positive current is discharge, or None if the evidence is not clear."""
        min_drift = max(
            _MIN_TRUSTED_DRIFT_V if trusted else _MIN_DRIFT_V, _CLEAR_SHARE * self.drift
        )
        # In driving, the little drift there is comes from the relaxation after each step. In a
        # coarse log of a stepped charge it is the other way round. So the larger effect decides.
        if self._jump_score <= -_MIN_JUMP_SCORE and -self.jumped_v > self.along - self.against:
            return True
        if self._jumps_agree or self.along > min_drift:
            return False
        return True if self.against > min_drift else None

    @property
    def is_doubtful(self) -> bool:
        """Whether there is some evidence that positive current is discharge."""
        drifts = self.against > max(_MIN_DOUBTFUL_DRIFT_V, _MIN_DOUBTFUL_SHARE * self.drift)
        return drifts or self._jump_score <= -_MIN_DOUBTFUL_SCORE

    @property
    def _jump_score(self) -> float:
        return float(
            (self.agreeing - self.opposing) / np.sqrt(max(1, self.agreeing + self.opposing))
        )

    @property
    def _jumps_agree(self) -> bool:
        most = max(_MIN_AGREEING_JUMPS, _MIN_AGREEING_SHARE * (self.agreeing + self.opposing))
        return self.agreeing >= most or self._jump_score >= _MIN_JUMP_SCORE


def voltage_response(sample: Sample) -> VoltageResponse:
    """Measure how the voltage responds to the current."""
    if len(sample.rows) < 2:
        return VoltageResponse()
    rise = np.diff(sample.voltage) / sample.cells_in_series
    size = np.abs(rise)
    seconds = sample.seconds if sample.has_time else np.where(sample.consecutive, 0.0, np.nan)
    valid = (size < _MAX_STEP_V) & np.isfinite(seconds)
    steady = sample.steady & valid
    steady &= size <= _MAX_DRIFT_FACTOR * quantile(size[steady & (size > 0)], 0.95)
    starts = np.flatnonzero(np.r_[True, ~sample.steady[:-1]])
    drifts = np.add.reduceat(np.where(steady, np.sign(sample.current[1:]) * rise, 0), starts)
    drifts = drifts[np.diff(starts, append=len(rise)) >= MIN_ROWS]

    # A vehicle may log the voltage up to a row before or after the current. Over one row, that can
    # reverse the response; over two rows it cannot. Each step is then seen twice.
    change = sample.current[2:] - sample.current[:-2]
    is_step = np.abs(change) > _MIN_CURRENT_STEP_SHARE * sample.strong_current
    steps = np.flatnonzero(is_step & valid[1:] & valid[:-1])
    jumps = np.sign(change[steps]) * (rise[steps] + rise[steps + 1])
    return VoltageResponse(
        along=float(drifts[drifts > 0].sum()),
        against=float(-drifts[drifts < 0].sum()),
        agreeing=np.count_nonzero(jumps > 0) / 2,
        opposing=np.count_nonzero(jumps < 0) / 2,
        jumped_v=float(jumps.sum()) / 2,
        steady_s=float(seconds[steady].sum()),
        steady_ah=float(seconds[steady] @ np.abs(sample.current[1:][steady])) / 3600,
        longest_against=float(-drifts.min(initial=0)),
    )
