"""The open-circuit voltage and the overpotential of a pack's median cell, from its own log.

The model is ``voltage = ocv(charge + shift of the session) + overpotential(current)``. It needs
neither a chemistry nor the BMS's state of charge.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats

# The open-circuit voltage is linear between this many knots. That resolves the steps of graphite.
_KNOTS = 30
# The first guess is coarser, because the voltage under load is a noisy measure of the charge.
_FIRST_KNOTS = 12
# The weight of the curve's roughness, relative to one sample. It matters where samples are few.
_SMOOTHING = 0.1
# Kinetics and hysteresis make the overpotential steeper below this fraction of the RMS current.
_KNEE_CURRENT = 0.3
# A current that varies by less than this fraction does not show the overpotential.
_MIN_CURRENT_VARIATION = 0.1
# The temperature scales a session's overpotential. The scale is pulled towards 1 as if by this many
# samples, and stays within this factor.
_SCALE_PRIOR_SAMPLES, _MAX_SCALE = 5, 5
# The shifts of the sessions settle within this many iterations.
_ITERATIONS = 8
# A shift moves by at most this fraction of the range of charge in one iteration.
_MAX_MOVE = 0.05
# The range of charge is taken between these quantiles, so that a few wrong samples do not widen it.
_RANGE_QUANTILES = (0.002, 0.998)


@dataclass(frozen=True, eq=False)
class MedianCell:
    """The fitted median cell.

    Attributes
    ----------
    range_ah : float
        The range of charge that the log covers.
    state, overpotential_v : ndarray
        For each sample: its position in that range, from 0 to 1, and its overpotential.
    knots_v : ndarray
        The open-circuit voltage at evenly spaced states from 0 to 1.
    """

    range_ah: float
    state: Floats
    overpotential_v: Floats
    knots_v: Floats

    def ocv(self, state: Floats) -> tuple[Floats, Floats]:
        """Return the open-circuit voltage and its slope. Both continue outside the range."""
        intervals = len(self.knots_v) - 1
        left = np.clip((state * intervals).astype(np.intp), 0, intervals - 1)
        slope = (np.diff(self.knots_v) * intervals)[left]
        return self.knots_v[left] + slope * (state - left / intervals), slope


def fit_median_cell(samples: pl.DataFrame) -> MedianCell:
    """Fit the median cell. In a log without current, it is flat and has no overpotential."""
    session = samples["session"].rle_id().to_numpy().astype(np.intp)
    charge, voltage = samples["charge_ah", "voltage_v"].to_numpy().T
    currents = samples["current_a", "lagged_current_a"].to_numpy()
    charge = charge - _session_means(session, charge)[session]
    if not charge.any() or not np.ptp(voltage):
        zeros = np.zeros_like(voltage)
        return MedianCell(0.0, zeros, zeros, np.full(_KNOTS, voltage.mean()))
    if currents[:, 0].std() < _MIN_CURRENT_VARIATION * np.abs(currents[:, 0]).mean():
        currents = np.zeros_like(currents)
    knee = _KNEE_CURRENT * np.sqrt(np.mean(currents**2)) or 1.0
    currents = np.hstack([currents, np.tanh(currents / knee)])

    # First guess: the charge as a function of the voltage, which is linear in the unknown shifts.
    basis = np.column_stack([_hat_basis(_ranks(voltage), _FIRST_KNOTS), currents])
    means = _session_means(session, basis)
    shift = means @ np.linalg.lstsq(basis - means[session], charge, rcond=1e-8)[0]
    scale = np.ones_like(shift)
    for _ in range(_ITERATIONS):
        cell = _fit_voltage(charge + shift[session], voltage, currents * scale[session, None])
        move, rescale = _session_step(cell, voltage, session, scale)
        shift += cell.range_ah * move.clip(-_MAX_MOVE, _MAX_MOVE)
        scale = (scale * (1 + rescale)).clip(1 / _MAX_SCALE, _MAX_SCALE)
    return _fit_voltage(charge + shift[session], voltage, currents * scale[session, None])


def _session_means(session: NDArray[np.intp], values: Floats) -> Floats:
    counts = np.bincount(session)
    return np.asarray((np.add.reduceat(values, np.cumsum(counts) - counts).T / counts).T)


def _session_step(
    cell: MedianCell, voltage: Floats, session: NDArray[np.intp], scale: Floats
) -> Floats:
    """Return one Gauss-Newton step for each session's state and its scale of the overpotential."""
    ocv, slope = cell.ocv(cell.state)
    jacobian = np.column_stack([slope, cell.overpotential_v])
    residual = voltage - ocv - cell.overpotential_v
    normal = _session_means(session, (jacobian[:, :, None] * jacobian[:, None]).reshape(-1, 4))
    gradient = _session_means(session, jacobian * residual[:, None])
    prior = _SCALE_PRIOR_SAMPLES * np.mean(cell.overpotential_v**2) / np.bincount(session)
    normal[:, 3] += prior
    gradient[:, 1] -= prior * (scale - 1)
    step = np.linalg.pinv(normal.reshape(-1, 2, 2)) @ gradient[:, :, None]
    return np.asarray(step[:, :, 0].T)


def _fit_voltage(charge: Floats, voltage: Floats, currents: Floats) -> MedianCell:
    low, high = np.quantile(charge, _RANGE_QUANTILES)
    range_ah = float(high - low) or float(np.ptp(charge))
    state = (charge - low) / range_ah
    basis = np.column_stack([_hat_basis(state, _KNOTS), currents - currents.mean(axis=0)])
    roughness = np.diff(np.eye(_KNOTS, basis.shape[1]), 2, axis=0)
    normal = basis.T @ basis + _SMOOTHING * roughness.T @ roughness
    solution = np.linalg.lstsq(normal, basis.T @ voltage, rcond=None)[0]
    knots, resistances = solution[:_KNOTS], solution[_KNOTS:]
    knots = (np.maximum.accumulate(knots) + np.minimum.accumulate(knots[::-1])[::-1]) / 2
    return MedianCell(
        range_ah,
        state,
        currents @ resistances,
        knots - currents.mean(axis=0) @ resistances,
    )


def _hat_basis(position: Floats, knots: int) -> Floats:
    """Return ``[sample, knot]``: the weights that interpolate between even knots from 0 to 1."""
    distance = np.abs(position.clip(0, 1)[:, None] * (knots - 1) - np.arange(knots))
    return np.asarray(np.maximum(0, 1 - distance))


def _ranks(values: Floats) -> Floats:
    return np.searchsorted(np.sort(values), values) / len(values)
