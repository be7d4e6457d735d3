"""Charges under any course of the current, of a cell with a response that the simulator lacks."""

import numpy as np
import polars as pl
from scipy.signal import lfilter


def true_peaks(model, current=0.0):
    voltage = np.linspace(*model.limits_v, 20_000)
    dqdv = model.dqdv(voltage, current)
    tops = np.flatnonzero((dqdv[1:-1] > dqdv[:-2]) & (dqdv[1:-1] > dqdv[2:])) + 1
    return voltage[tops], dqdv[tops]


def random_stages(rng):
    """Return the C-rate in each 25th of a charge, with one to four steps down anywhere."""
    steps = np.sort(rng.choice(np.arange(2, 24), rng.integers(1, 5), replace=False))
    stages = np.searchsorted(steps, np.arange(25), side="right")
    return rng.uniform(0.4, 1.5) * rng.uniform(0.55, 0.72) ** stages


def in_stages(model, c_rates, interval_s):
    """Return the current of each row of a full charge, with an equal charge at each rate."""
    c_rates = np.asarray(c_rates)
    ends = np.round(np.cumsum(3600 / len(c_rates) / c_rates) / interval_s).astype(int)
    return np.repeat(c_rates * model.capacity_ah, np.diff(ends, prepend=0))


def driven(model, current, interval_s, *, slow_share=0.0, slow_s=300, seed=0):
    """Return the log to 1 mV, where `slow_share` of the resistance relaxes over `slow_s`."""

    def lagged(seconds):
        kept = np.exp(-interval_s / seconds)
        return lfilter([1 - kept], [1, -kept], current)

    fast = 0.5 * current + 0.3 * lagged(10) + 0.2 * lagged(60)
    felt = (1 - slow_share) * fast + slow_share * lagged(slow_s)
    voltage = model.voltage(np.cumsum(current) * interval_s / 3600, felt)
    voltage += np.random.default_rng(seed).normal(0, 0.0004, len(current))
    time = interval_s * np.arange(len(current), dtype=float)
    return pl.DataFrame({"time_s": time, "voltage_v": voltage.round(3), "current_a": current})
