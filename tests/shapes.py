"""Charge curves that no constant of fastica was fitted on, each with an exact dQ/dV."""

from functools import cache

import numpy as np
import polars as pl
from scipy.interpolate import make_lsq_spline
from scipy.signal import find_peaks

import fastica as fi
from public_data import data_path

# The file and the cycle: a PyBaMM model of the LG M50, and a real Molicel P45B at C/30.
OUTSIDE_SHAPES = {
    "PyBaMM C/5 fresh": ("simulated/cc.parquet", 0),
    "PyBaMM C/5 aged": ("simulated/cc.parquet", 3),
    "PyBaMM C/50": ("simulated/slow.parquet", 0),
    "P45B fresh": ("ageing/tum_p45b_pocv.parquet", 0),
    "P45B aged": ("ageing/tum_p45b_pocv.parquet", 800),
}


class SplineCell:
    """A cell of 1 Ah whose voltage is SciPy's spline through a charge, so its slope is exact."""

    capacity_ah = 1.0

    def __init__(self, charge, voltage, pieces=60):
        # Extra knots follow the steep start.
        inner = np.r_[np.geomspace(0.04, 0.6, 5), np.arange(1, pieces)] / pieces
        self.voltage = make_lsq_spline(charge, voltage, np.r_[[0] * 5, inner, [1] * 5], k=4)
        fine = np.linspace(0, 1, 50_001)
        self.true_voltage, self.true_dqdv = self.voltage(fine), 1 / self.voltage(fine, 1)
        assert self.true_dqdv.min() > 0

    def dqdv(self, voltage, current=0.0):
        return np.interp(voltage, self.true_voltage, self.true_dqdv)


@cache
def outside_shape(name):
    file, cycle = OUTSIDE_SHAPES[name]
    log = pl.read_parquet(data_path(file)).filter(cycle=cycle)
    time = log["time_s"].to_numpy()
    return SplineCell((time - time[0]) / np.ptp(time), log["voltage_v"].to_numpy())


# Arguments of `simulate.logged` for a charge of five hours.
LOGGER_NOISES = {
    "white": {"noise_v": 5e-4, "resolution_v": 1e-3},
    "wander": {"wander_v": 6e-4, "wander_s": 300},
    "ripple": {"ripple_v": 3e-4, "ripple_s": 600},
    "logged on change": {"every_v": 0.005, "every_s": 300},
    "converter": {"converter_step_v": 5 / 1023, "noise_v": 5e-4, "resolution_v": 1e-3},
}
ONE_BROAD_PEAK = fi.simulate.Cell((fi.simulate.Plateau(3.65, 0.07, 1.0),), (3.0, 4.2))


def noisy_curves(cell, noise, count, samples=3600):
    """The curves of five-hour charges, each with another seed and another offset of the voltage."""
    state = np.linspace(0, 1, samples)
    settings = {"noise_v": 1e-4, "resolution_v": 1e-4} | LOGGER_NOISES[noise]
    for seed, offset in enumerate(np.random.default_rng(0).uniform(0, 0.005, count)):
        voltage = cell.voltage(state * cell.capacity_ah) + offset
        clean = pl.DataFrame({"time_s": 18_000 * state, "voltage_v": voltage})
        log = fi.simulate.logged(clean, seed=seed, **settings)
        yield fi.ica(log["voltage_v"] - offset, log["time_s"] / 18_000 * cell.capacity_ah)


def false_and_missed_peaks(curve, cell):
    """Count both against SciPy's peaks of the true curve. One under 1.5 % may be missing."""
    voltage = np.linspace(*cell.voltage(np.array([0, cell.capacity_ah])), 5000)
    dqdv = cell.dqdv(voltage)
    tops, true = find_peaks(dqdv, prominence=0.003 * dqdv.max(), width=1)
    found = curve.peaks()["voltage_v"].to_numpy()
    reach = np.maximum(0.6 * true["widths"] * (voltage[1] - voltage[0]), 0.004)
    seen = (np.abs(found[:, None] - voltage[tops]) < reach).any(axis=0)
    return len(found) - seen.sum(), (~seen & (true["prominences"] > 0.015 * dqdv.max())).sum()
