"""Charge curves that no constant of fastica was fitted on, each with an exact dQ/dV."""

from functools import cache

import numpy as np
import polars as pl
from scipy.interpolate import make_lsq_spline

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
