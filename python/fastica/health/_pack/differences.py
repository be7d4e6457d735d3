"""Fit how each cell differs from the median cell.

A cell's voltage minus the median's is modelled as::

    ocv(state + offset + capacity * (state - mean state) + drift * (time - mean time)) - ocv(state)
    + resistance * overpotential + sensor offset + balancing * the balancer's current

Each cause leaves a different pattern, so the fit can separate them.
"""

from dataclasses import dataclass

import numpy as np

from fastica._util.arguments import Floats
from fastica.health._pack.median_cell import MedianCell
from fastica.health._pack.samples import Samples
from fastica.health._statistics import MAD_TO_SIGMA

# The parameters, and the size that each may have before the log is seen. The priors decide only
# what the log cannot separate. Offset and drift (over the whole log) are fractions of the range of
# charge. Capacity and resistance are fractions of the median cell's. The sensor's offset is in V,
# and the effect of the balancer in V for a current that passes the range in an hour.
PRIORS = {
    "soc_offset": 0.1,
    "capacity": 0.1,
    "self_discharge": 0.05,
    "resistance": 0.5,
    "voltage_offset": 0.003,
    "balancing": 0.1,
}
# In a shorter log, self-discharge cannot be told from changes of temperature and use.
_MIN_DRIFT_S = 7 * 86_400.0
# The errors of neighbouring samples are related, so a log counts as at most this many samples.
_MAX_INDEPENDENT_SAMPLES = 200
# No BMS measures more exactly than this.
_MIN_NOISE_V = 0.0005
# The relative error of a difference of two open-circuit voltages, which matters where it is steep.
_OCV_ERROR = 0.2
# Only where the open-circuit voltage has this fraction of its mean slope does it show the state.
_MIN_SLOPE = 0.7
# Errors of the fitted open-circuit voltage make an offset look partly like capacity or drift. Their
# standard errors grow in proportion to the offset, from this size on.
_LINEAR_OFFSET = 0.03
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
    balanced = samples.balanced_ah - np.median(samples.balanced_ah, axis=0)
    balanced = (balanced - balanced.mean(axis=1, keepdims=True)) / (median.range_ah or np.inf)
    hours = np.abs(np.diff(time, prepend=-np.inf)).clip(1) / 3600
    balancing_rate = np.diff(balanced, prepend=0) / hours
    # The first three parameters shift the state, and the others add to the voltage.
    ones = np.ones_like(state)
    shifts = np.array([ones, state - state.mean(), age])

    valid, median_ocv = np.isfinite(samples.deviation_v), median.ocv(state)[0]
    deviation = np.nan_to_num(samples.deviation_v)
    prior = np.diag(np.array(list(PRIORS.values())) ** -2.0)
    values = np.zeros((len(deviation), len(PRIORS)))
    for _ in range(_ITERATIONS):
        own_state = state + balanced + values[:, :3] @ shifts
        ocv, slope = median.ocv(own_state)
        resistance, sensor, balancing = values[:, 3:].T[:, :, None]
        added = resistance * median.overpotential_v + sensor + balancing * balancing_rate
        residual = valid * (deviation - (ocv - median_ocv) - added)
        weights = _weights(residual, ocv - median_ocv)
        # The median cell does not show the open-circuit voltage outside its own range.
        weights *= valid & (own_state >= 0) & (own_state <= 1)
        weights *= min(1, _MAX_INDEPENDENT_SAMPLES / len(state))
        # On a plateau the fitted slope is mostly noise, and would shift the state at random.
        slope *= slope > _MIN_SLOPE * np.ptp(median.knots_v)
        covariances = []
        for cell, weight in enumerate(weights):
            additions = [median.overpotential_v, ones, balancing_rate[cell]]
            jacobian = np.vstack([shifts * slope[cell], additions])
            covariances.append(np.linalg.inv((jacobian * weight) @ jacobian.T + prior))
            gradient = jacobian @ (weight * residual[cell]) - prior @ values[cell]
            values[cell] += covariances[-1] @ gradient
    stderr = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    stderr[:, 1:3] *= np.hypot(1, values[:, :1] / _LINEAR_OFFSET)
    return Differences(
        dict(zip(PRIORS, values.T, strict=True)), dict(zip(PRIORS, stderr.T, strict=True))
    )


def _weights(residual: Floats, ocv_difference: Floats) -> Floats:
    """Return inverse variances. Noise differs between samples, as in driving, and between cells."""
    size = MAD_TO_SIGMA * np.abs(residual - np.median(residual, axis=1, keepdims=True))
    of_sample, of_cell = np.median(size, axis=0), np.median(size, axis=1, keepdims=True)
    variance = np.maximum(np.maximum(of_sample, of_cell), _MIN_NOISE_V) ** 2
    variance += (_OCV_ERROR * ocv_difference) ** 2
    return np.asarray(1 / (variance + (residual / _OUTLIER_SIGMAS) ** 2))
