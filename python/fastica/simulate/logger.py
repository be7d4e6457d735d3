"""The rounding and noise that a logger adds to the true values."""

from itertools import accumulate

import numpy as np
import polars as pl

from fastica._util.arguments import Floats, floats, whole, within
from fastica.errors import InputError

# A change by this fraction of the largest current starts a new step. Less is noise.
_MIN_CURRENT_STEP = 0.1


class Logger:
    """Rounding and seeded noise. Each ``stream`` of one seed has independent noise."""

    def __init__(
        self, resolution_v: float, noise_v: float, noise_a: float, seed: int, *stream: int
    ) -> None:
        self._resolution_v = round(within("resolution_v", resolution_v, 0, 1), 12)
        self._noise_v = within("noise_v", noise_v, 0, 1)
        self._noise_a = within("noise_a", noise_a, 0, 1e6)
        self.rng = np.random.default_rng([whole("seed", seed), *stream])

    def voltage(self, values: Floats) -> Floats:
        """Return voltages as logged."""
        noisy, step = self._noisy(values, self._noise_v), self._resolution_v
        return np.round(noisy / step) / (1 / step) if step else noisy

    def current(self, values: Floats) -> Floats:
        """Return currents as logged."""
        return self._noisy(values, self._noise_a)

    def _noisy(self, values: Floats, noise: float) -> Floats:
        return values + noise * self.rng.standard_normal(values.shape) if noise else values


def logged(
    records: pl.DataFrame,
    *,
    noise_v: float = 0.0,
    wander_v: float = 0.0,
    wander_s: float = 300.0,
    ripple_v: float = 0.0,
    ripple_s: float = 600.0,
    converter_step_v: float = 0.0,
    resolution_v: float = 0.0,
    every_v: float | None = None,
    every_s: float | None = None,
    seed: int = 0,
) -> pl.DataFrame:
    """Return clean records as a real logger would record them.

    The effects are applied in the order of the arguments. Each is off by default.

    Parameters
    ----------
    records : polars.DataFrame
        With ``time_s`` and ``voltage_v``, in time order, from this module or from any other model.
    noise_v : float
        The standard deviation of white noise.
    wander_v, wander_s : float
        The standard deviation of a slow random drift, and its correlation time.
    ripple_v, ripple_s : float
        The amplitude and the period of a sine wave, such as a thermostat causes.
    converter_step_v : float
        The step of the analogue-to-digital converter, such as ``5 / 1023``. With ``noise_v``, the
        reading flickers between neighbouring steps.
    resolution_v : float
        The last digit that is written to the file.
    every_v, every_s : float, optional
        Keep a row only when the voltage has moved by ``every_v``, or ``every_s`` has passed, since
        the last row that was kept. The first and last row of each step of the current stay too.
    seed : int

    Examples
    --------
    >>> import fastica as fi
    >>> clean = fi.simulate.stepped_charge(fi.simulate.cell("nmc"), [0.2])
    >>> records = logged(clean, wander_v=0.0006, resolution_v=0.0001, every_v=0.005, every_s=60)
    >>> len(fi.analyze(records).peaks)
    3
    """
    if not (isinstance(records, pl.DataFrame) and {"time_s", "voltage_v"} <= {*records.columns}):
        raise InputError("records must be a polars DataFrame with time_s and voltage_v")
    time, voltage = (floats(name, records[name]) for name in ("time_s", "voltage_v"))
    if not (len(time) and np.isfinite(time).all()):
        raise InputError("records must have at least one row, and a time_s in each")
    converter = Logger(within("converter_step_v", converter_step_v, 0, 1), noise_v, 0.0, seed)
    drift = _wander(time, within("wander_s", wander_s, 1e-6, 1e12), converter.rng)
    phase = time / within("ripple_s", ripple_s, 1e-6, 1e12) + converter.rng.random()
    voltage = voltage + within("wander_v", wander_v, 0, 1) * drift
    voltage += within("ripple_v", ripple_v, 0, 1) * np.sin(2 * np.pi * phase)
    voltage = Logger(resolution_v, 0.0, 0.0, seed).voltage(converter.voltage(voltage))
    records = records.with_columns(voltage_v=voltage)
    if every_v is None and every_s is None:
        return records
    step_v = np.inf if every_v is None else within("every_v", every_v, 0, 1e4)
    step_s = np.inf if every_s is None else within("every_s", every_s, 0, 1e12)
    return records.filter(_triggered(time, voltage, _step_ends(records), step_v, step_s))


def _wander(time: Floats, correlation_s: float, rng: np.random.Generator) -> Floats:
    """Return an Ornstein-Uhlenbeck process of unit variance, exact for any spacing of the rows."""
    kept = np.exp(-np.abs(np.diff(time)) / correlation_s)
    first, *kicks = (np.r_[1.0, np.sqrt(1 - kept**2)] * rng.standard_normal(len(time))).tolist()
    steps = zip(kept.tolist(), kicks, strict=True)
    states = accumulate(steps, lambda state, step: state * step[0] + step[1], initial=first)
    return np.fromiter(states, np.float64)


def _step_ends(records: pl.DataFrame) -> list[bool]:
    """Mark the first and the last row of each cell, cycle and step of the current."""
    changes = np.zeros(len(records) - 1, dtype=bool)
    for name in {"cell", "cycle"}.intersection(records.columns):
        changes |= np.diff(records[name].rle_id().to_numpy()) != 0
    if "current_a" in records.columns:
        current = floats("current_a", records["current_a"])
        changes |= np.abs(np.diff(current)) > _MIN_CURRENT_STEP * np.abs(current).max()
    marks: list[bool] = (np.r_[True, changes] | np.r_[changes, True]).tolist()
    return marks


def _triggered(
    time: Floats, voltage: Floats, always: list[bool], step_v: float, step_s: float
) -> pl.Series:
    """Mark the rows at which either trigger of the logger fires."""
    kept, last_s, last_v = [], 0.0, 0.0
    for now_s, now_v, is_end in zip(time.tolist(), voltage.tolist(), always, strict=True):
        kept.append(is_end or abs(now_v - last_v) >= step_v or now_s - last_s >= step_s)
        if kept[-1]:
            last_s, last_v = now_s, now_v
    return pl.Series(kept)
