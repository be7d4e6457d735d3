"""The rows of a cell's charges, as the fit of partial charges takes them."""

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.health.batches import CurveBatch
from fastica.health.charges import Mask, Rows

# The first row, the row after the last, the capacity, the period, and the factor on the error.
Charge = tuple[int, int, float, int, float]

LOG_COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c")
# A charge under this fraction of the cell's largest is left out. Most such charges are braking.
_MIN_CHARGE = 0.15
# A curve is turned back into this many rows.
_ROWS_OF_CURVE = 120
# A curve that was corrected for a varying current still holds the slow response to each step, so
# its voltage is trusted this many times less than a logged one.
_ERROR_OF_CORRECTED = 3.0


def has_a_clock(records: pl.DataFrame) -> bool:
    """Return whether the charges can be found in these records by their times."""
    if not {"time_s", "current_a"} <= set(records.columns):
        return False
    return bool((np.diff(_numbers(records, "time_s")) >= 0).all())


def log_from_records(
    charges: pl.DataFrame, periods: Rows, records: pl.DataFrame
) -> tuple[list[Floats], list[Charge]]:
    """Return time, voltage, current and temperature, and where each usable charge is in them."""
    log = [_numbers(records, name) for name in LOG_COLUMNS]
    start_s, capacity = _numbers(charges, "start_time_s"), _numbers(charges, "capacity_ah")
    first = np.searchsorted(log[0], start_s)
    end = np.searchsorted(log[0], start_s + _numbers(charges, "duration_s"), side="right")
    usable = np.flatnonzero(_is_usable(charges) & (first < end))
    return log, [(first[k], end[k], capacity[k], periods[k], 1.0) for k in usable]


def log_from_curves(charges: pl.DataFrame, periods: Rows) -> tuple[list[Floats], list[Charge]]:
    """Rebuild the same from the curves, with each charge at its working current."""
    current, moved_to, resistance, capacity, temperature = (
        _numbers(charges, name)
        for name in (
            "current_a",
            "curve_current_a",
            "resistance_ohm",
            "capacity_ah",
            "temperature_c",
        )
    )
    shift_v = np.where(moved_to == current, 0.0, (current - moved_to) * resistance)
    is_sound = (charges["status"] != "doubtful").to_numpy()
    usable = np.flatnonzero(_is_usable(charges) & is_sound & np.isfinite(shift_v))
    voltage = CurveBatch(charges[usable]).voltages_by_charge(_ROWS_OF_CURVE)
    duration_s = 3600 * capacity[usable, None] / current[usable, None]
    # The charges lie so far apart that none acts on the next.
    starts_s = np.arange(len(usable))[:, None] * (86_400 + 10 * duration_s.max(initial=0.0))
    log = [
        (starts_s + duration_s * np.arange(_ROWS_OF_CURVE) / _ROWS_OF_CURVE).ravel(),
        (voltage + shift_v[usable, None]).ravel(),
        np.repeat(current[usable], _ROWS_OF_CURVE),
        np.repeat(temperature[usable], _ROWS_OF_CURVE),
    ]
    factors = np.where((charges["correction"] == "none").to_numpy(), 1.0, _ERROR_OF_CORRECTED)
    return log, [
        (place * _ROWS_OF_CURVE, (place + 1) * _ROWS_OF_CURVE, capacity[k], periods[k], factors[k])
        for place, k in enumerate(usable)
    ]


def _is_usable(charges: pl.DataFrame) -> Mask:
    capacity = _numbers(charges, "capacity_ah")
    is_large = capacity >= _MIN_CHARGE * capacity.max(initial=0)
    return np.asarray(is_large & (_numbers(charges, "current_a") > 0))


def _numbers(table: pl.DataFrame, name: str) -> Floats:
    if name not in table.columns:
        return np.full(len(table), np.nan)
    return np.ascontiguousarray(table[name].cast(pl.Float64).to_numpy())
