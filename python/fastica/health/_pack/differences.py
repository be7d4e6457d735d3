"""Fit how each cell differs from the median cell.

A cell's voltage minus the median's is modelled as::

    ocv(state + offset + capacity * (state - mean state) + drift * (time - mean time)) - ocv(state)
    + resistance * overpotential + sensor

Each cause leaves a different pattern, so the fit can separate them.
"""

from dataclasses import dataclass

import numpy as np

from fastica._util.arguments import Floats
from fastica.health._outliers.findings import MAD_TO_SIGMA
from fastica.health._pack.median_cell import MedianCell
from fastica.health._pack.samples import Samples

# The parameters, and the size that each may have before the log is seen. The priors decide only
# what the log cannot separate. Offset and drift (over the whole log) are fractions of the range of
# charge. Capacity and resistance are fractions of the median cell's. The sensor's offset is in V.
PRIORS = {
    "soc_offset": 0.1,
    "capacity": 0.1,
    "self_discharge": 0.05,
    "resistance": 0.5,
    "voltage_offset": 0.003,
}
# In a shorter log, self-discharge cannot be told from changes of temperature and use.
_MIN_DRIFT_S = 7 * 86_400.0
# The errors of neighbouring samples are related, so a log counts as at most this many samples.
_MAX_INDEPENDENT_SAMPLES = 200
# No BMS measures more exactly than this.
_MIN_NOISE_V = 0.0005
# The relative error of a difference of two open-circuit voltages, which matters where it is steep.
_OCV_ERROR = 0.2
# Residuals beyond this many standard deviations lose their weight (Cauchy's weight function).
_OUTLIER_SIGMAS = 2.4
_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class Differences:
    """Each parameter of `PRIORS`, and its standard error, for each cell."""

    values: dict[str, Floats]
    stderr: dict[str, Floats]


def fit_differences(samples: Samples, median: MedianCell) -> Differences:
    """Fit all cells by Gauss-Newton steps with robust weights."""
    time, state = samples.pack["time_s"].to_numpy(), median.state
    duration = np.ptp(time)
    age = (time - time.mean()) / duration if duration >= _MIN_DRIFT_S else np.zeros_like(time)
    # The first three parameters shift the state, and the others add to the voltage.
    ones = np.ones_like(state)
    shifts, additions = (
        np.array([ones, state - state.mean(), age]),
        np.array([median.overpotential_v, ones]),
    )
    balanced = samples.balanced_ah - np.median(samples.balanced_ah, axis=0)
    known = state + (balanced - balanced.mean(axis=1, keepdims=True)) / (median.range_ah or np.inf)

    valid = np.isfinite(samples.deviation_v)
    base = median.ocv(state)[0]
    measured = np.nan_to_num(samples.deviation_v) + base
    prior = np.diag(np.array(list(PRIORS.values())) ** -2.0)
    values = np.zeros((len(measured), len(PRIORS)))
    for _ in range(_ITERATIONS):
        own_state = known + values[:, :3] @ shifts
        ocv, slope = median.ocv(own_state)
        residual = valid * (measured - ocv - values[:, 3:] @ additions)
        weights = (
            valid * _weights(residual, ocv - base) * min(1, _MAX_INDEPENDENT_SAMPLES / len(state))
        )
        # The median cell does not show the open-circuit voltage outside its own range.
        weights *= (own_state >= 0) & (own_state <= 1)
        covariances = []
        for cell, weight in enumerate(weights):
            jacobian = np.vstack([shifts * slope[cell], additions])
            covariances.append(np.linalg.inv((jacobian * weight) @ jacobian.T + prior))
            gradient = jacobian @ (weight * residual[cell]) - prior @ values[cell]
            values[cell] += covariances[-1] @ gradient
    stderr = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return Differences(
        dict(zip(PRIORS, values.T, strict=True)), dict(zip(PRIORS, stderr.T, strict=True))
    )


def _weights(residual: Floats, ocv_difference: Floats) -> Floats:
    """Return inverse variances. Noise differs between samples, as in driving, and between cells."""
    size = MAD_TO_SIGMA * np.abs(residual)
    of_sample, of_cell = np.median(size, axis=0), np.median(size, axis=1, keepdims=True)
    variance = np.maximum(np.maximum(of_sample, of_cell), _MIN_NOISE_V) ** 2
    variance += (_OCV_ERROR * ocv_difference) ** 2
    return np.asarray(1 / (variance + (residual / _OUTLIER_SIGMAS) ** 2))
