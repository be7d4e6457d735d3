"""From dQ/dV curves back to the voltage against charge."""

import numpy as np

from fastica._util.arguments import Floats
from fastica.health.batches import CurveBatch


def voltages_by_charge(batch: CurveBatch, count: int) -> Floats:
    """Return for each curve the voltage in the middle of ``count`` equal steps of its charge."""
    states = (np.arange(count) + 0.5) / count
    voltages = np.empty((len(batch.start_v), count))
    for k, (start_v, step_v) in enumerate(zip(batch.start_v, batch.step_v, strict=True)):
        charge = np.append(0.0, np.cumsum(batch.values[batch.offsets[k] : batch.offsets[k + 1]]))
        edges = start_v + step_v * (np.arange(len(charge)) - 0.5)
        voltages[k] = np.interp(states * charge[-1], charge, edges)
    return voltages
