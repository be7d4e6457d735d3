"""Records of a cell that is cycled by a list of steps, with known charge and energy."""

import numpy as np
import polars as pl


def full_cell(state):
    """The open-circuit voltage: steep when empty, with two plateaus."""
    return 3.5 + 0.6 * state + 0.06 * np.tanh((state - 0.5) / 0.06) - 0.5 * np.exp(-state / 0.04)


def graphite(state):
    """The voltage against lithium. A state of 1 is delithiated."""
    return 0.03 + 0.12 * state + 0.9 * np.exp((state - 1) / 0.05)


def cycled(steps, voltage=full_cell, resistance=0.03, cell="a"):
    """Each step is (cycle, first state, last state, Ah), at 1 A, and is followed by a rest."""
    frames, start = [], 0.0
    for cycle, first, last, capacity in steps:
        current, state = np.sign(last - first) * 1.0, np.linspace(first, last, 300)
        time = start + np.r_[0, np.linspace(0, 3600 * capacity, 300) + 1e-3]
        time = np.r_[time, time[-1] + [1e-3, 30, 60]]
        volts = np.r_[voltage(first), voltage(state) + resistance * current, [voltage(last)] * 3]
        amperes = np.r_[0, [current] * 300, 0, 0, 0]
        columns = {"time_s": time, "voltage_v": volts, "current_a": amperes}
        frames.append(pl.DataFrame({"cell": cell, "cycle": cycle, **columns}))
        start = time[-1] + 30
    return pl.concat(frames)


def life(capacities, efficiency=0.99, first_cycle=1):
    """The steps of full cycles that discharge these capacities."""
    return [
        step
        for cycle, capacity in enumerate(capacities, first_cycle)
        for step in ((cycle, 0, 1, capacity / efficiency), (cycle, 1, 0, capacity))
    ]
