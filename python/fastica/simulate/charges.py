"""Charges in pulses and in steps, of a cell whose voltage lags behind its current."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import polars as pl

from fastica._util.arguments import Floats, floats, within
from fastica.errors import InputError
from fastica.simulate.cells import Cell
from fastica.simulate.logger import Logger

# A cell's resistance is part ohmic and part two RC pairs. Once they have settled, the voltage is
# that of `Cell.voltage`, so `Cell.dqdv` is the true curve.
OHMIC_FRACTION = 0.5
RC_FRACTIONS, RC_TIME_CONSTANTS_S = np.array([0.3, 0.2]), np.array([10.0, 60.0])
# A guard against a mistyped rate or interval.
_MAX_ROWS = 5_000_000


def pulse_charge(
    cell: Cell,
    c_rate: float = 0.2,
    *,
    on_s: float = 300.0,
    rest_s: float = 10.0,
    reverse_s: float = 10.0,
    interval_s: float = 1.0,
    resolution_v: float = 0.0,
    noise_v: float = 0.0,
    noise_a: float = 0.0,
    seed: int = 0,
) -> pl.DataFrame:
    """Simulate a full charge in pulses; by default, those of Tang et al. (2021).

    Parameters
    ----------
    cell : Cell
        The model cell, which starts empty and at rest.
    c_rate : float
        The current of a pulse, as a multiple of the cell's capacity.
    on_s, rest_s, reverse_s : float
        The length of a pulse, of the rest after it, and then of a discharge at twice the current.
    interval_s : float
        The time between rows.
    resolution_v, noise_v, noise_a : float
        The logger's rounding, and the standard deviations of its noise.
    seed : int
        The seed of the noise.

    Returns
    -------
    polars.DataFrame
        ``time_s``, ``voltage_v`` and ``current_a``.

    Examples
    --------
    >>> from fastica.simulate import cell
    >>> pulse_charge(cell("nmc", 2.5))["current_a"].round(3).unique(maintain_order=True).to_list()
    [0.5, 0.0, -1.0]
    """
    interval = within("interval_s", interval_s, 1e-3, 1e4)
    durations = {"on_s": on_s, "rest_s": rest_s, "reverse_s": reverse_s}
    rows = [
        round(within(name, duration, 0, 1e4) / interval) for name, duration in durations.items()
    ]
    period = np.repeat([1.0, 0.0, -2.0], rows) * within("c_rate", c_rate, 1e-6, 1e3)
    if rows[0] <= 2 * rows[2]:
        raise InputError("the pulses add no charge; make on_s more than twice reverse_s")
    rates = np.resize(period, row_count(period.mean(), interval) + len(period))
    rates = rates[: np.argmax(np.cumsum(rates) * interval >= 3600) or None]
    return _log(cell, rates, interval, Logger(resolution_v, noise_v, noise_a, seed))


def stepped_charge(
    cell: Cell,
    c_rates: Sequence[float] = (1.2, 0.9, 0.6, 0.3),
    *,
    interval_s: float = 1.0,
    resolution_v: float = 0.0,
    noise_v: float = 0.0,
    noise_a: float = 0.0,
    seed: int = 0,
) -> pl.DataFrame:
    """Simulate a full charge in steps, with the same charge at each of ``c_rates``.

    One rate gives a constant current. The other arguments and the result are those of
    `pulse_charge`.

    Examples
    --------
    >>> from fastica.simulate import cell
    >>> len(stepped_charge(cell(), [1.0, 0.5], interval_s=10))
    540
    """
    interval = within("interval_s", interval_s, 1e-3, 1e4)
    rates = [within("each of c_rates", rate, 1e-6, 1e3) for rate in floats("c_rates", c_rates)]
    if not rates:
        raise InputError("c_rates is empty; give the rate of each step")
    row_count(min(rates), interval)
    rows = [row_count(rate * len(rates), interval) for rate in rates]
    logger = Logger(resolution_v, noise_v, noise_a, seed)
    return _log(cell, np.repeat(rates, rows), interval, logger)


def row_count(c_rate: float, interval: float) -> int:
    """Return the number of rows that a full charge takes."""
    rows = 3600 / c_rate / interval
    if rows > _MAX_ROWS:
        raise InputError(
            f"this charge needs over {_MAX_ROWS:,} rows; raise interval_s or the C-rate"
        )
    if rows < 1:
        raise InputError("this charge ends before its first row; lower interval_s or the C-rate")
    return round(rows)


def _log(cell: Cell, rates: Floats, interval: float, logger: Logger) -> pl.DataFrame:
    """Return the records of an empty, rested cell; each current flows up to its row's time."""
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a model such as fastica.simulate.cell(), got {cell!r}")
    current = rates * cell.capacity_ah
    effective = effective_current(current, interval)
    voltage = cell.voltage(np.cumsum(current) * interval / 3600, effective)
    time = interval * np.arange(len(current), dtype=np.float64)
    return pl.DataFrame(
        {"time_s": time, "voltage_v": logger.voltage(voltage), "current_a": logger.current(current)}
    )


def effective_current(current: Floats, interval: float) -> Floats:
    """Return the steady current that would give the same overpotential at each row."""
    effective = OHMIC_FRACTION * current
    for fraction, time_constant in zip(RC_FRACTIONS, RC_TIME_CONSTANTS_S, strict=True):
        effective += fraction * _lagged(current, float(np.exp(-interval / time_constant)))
    return effective


def _lagged(current: Floats, decay: float) -> Floats:
    states = accumulate(current.tolist(), lambda was, now: now + decay * (was - now), initial=0.0)
    return np.fromiter(states, np.float64)[1:]
