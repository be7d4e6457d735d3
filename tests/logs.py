"""Hand-built cycler logs with a known truth, for tests to damage."""

import numpy as np
import polars as pl

import fastica as fi

NMC, LFP = fi.simulate.cell("nmc"), fi.simulate.cell("lfp")
# The most that a bucket of a smoothed curve is off, because it is rounded to 12 bits.
ROUNDING = 1.5 * 2.0**-12


class Cycler:
    """Runs steps on a model cell and logs a row every `interval` seconds."""

    def __init__(self, cell=NMC, interval=2.0, charge=0.0):
        self.cell, self.interval, self.charge = cell, interval, charge
        self.time, self.blocks = 0.0, []

    def _log(self, current, voltage):
        time = self.time + self.interval * np.arange(len(current))
        self.time = time[-1] + self.interval
        self.blocks.append({"time_s": time, "voltage_v": voltage, "current_a": current})
        return self

    def constant(self, current, until):
        """Charge or discharge to a fraction of the capacity."""
        step = current * self.interval / 3600
        count = int((until * self.cell.capacity_ah - self.charge) / step) + 1
        charge = self.charge + step * np.arange(count)
        self.charge = charge[-1]
        return self._log(np.full(count, float(current)), self.cell.voltage(charge, current))

    def hold(self, seconds=1800, tau=400):
        last = self.blocks[-1]
        time = np.arange(self.interval, seconds, self.interval)
        current = last["current_a"][-1] * np.exp(-time / tau)
        return self._log(current, np.full(len(time), last["voltage_v"][-1]))

    def rest(self, seconds=600):
        time = np.arange(0, seconds, self.interval)
        at_rest = self.cell.voltage(self.charge)
        polarised = self.blocks[-1]["voltage_v"][-1] - at_rest if self.blocks else 0.0
        return self._log(np.zeros(len(time)), at_rest + 0.5 * polarised * np.exp(-time / 60))

    def records(self, resolution=1e-3, noise=0.0, current_noise=0.0, seed=0):
        rng = np.random.default_rng(seed)
        frame = pl.concat(pl.DataFrame(block) for block in self.blocks)
        voltage = frame["voltage_v"].to_numpy() + rng.normal(0, noise, len(frame))
        return frame.with_columns(
            voltage_v=np.round(voltage / resolution) * resolution if resolution else voltage,
            current_a=frame["current_a"].to_numpy() + rng.normal(0, current_noise, len(frame)),
        )


def sampled(cell, samples, resolution=1e-3, noise=0.0, seed=0, span=(0.0, 1.0)):
    """Voltage and capacity of an even charge at open circuit."""
    capacity = np.linspace(*span, samples) * cell.capacity_ah
    voltage = cell.voltage(capacity) + np.random.default_rng(seed).normal(0, noise, samples)
    return (np.round(voltage / resolution) * resolution if resolution else voltage), capacity


def relative_error(curve, cell, current=0.0):
    """RMS error against the true curve, over that curve's RMS."""
    truth = cell.dqdv(curve.voltage, current)
    return np.linalg.norm(curve.dqdv - truth) / np.linalg.norm(truth)


def damaged(frame, column, rows, value):
    values = frame[column].to_numpy(writable=True)
    values[rows] = value
    return frame.with_columns(pl.Series(column, values, nan_to_null=True))


def kinds(result):
    return set(result.problems["kind"])
