"""Tell the columns of a table without a header apart by how their values behave."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.read import clocks
from fastica.read import names as n
from fastica.read.numbers import to_floats
from fastica.read.options import ReadOptions, column_option
from fastica.read.reading import Note
from fastica.read.response import voltage_response
from fastica.read.sample import CELL_V, LARGE_SAMPLE_ROWS, Sample, as_floats, quantile
from fastica.read.table import RawTable, is_scalar

# With fewer rows or more columns, chance would decide.
_MIN_ROWS, _MAX_COLUMNS = 20, 20
# A clock goes forward on at least the first share of the rows, and back on at most the second.
_MIN_TICK_SHARE, _MAX_RESTART_SHARE = 0.1, 0.01
# A voltage moves by at least this much.
_MIN_RANGE_V = 0.05
# A voltage takes at least this many values. A cycle or step number takes few.
_MIN_VOLTAGE_LEVELS = 15
# A column is a straight line if it stays within this share of its range from one.
_MAX_BEND_SHARE = 0.002
# A current is steady if it changes by less than this share of its size on most rows.
_MAX_CURRENT_STEP_SHARE = 0.002
# A column that stays in this range may well be the temperature.
_ROOM_TEMPERATURE_C = (10, 60)


def has_no_header(headers: Sequence[str]) -> bool:
    """Whether the columns are only numbered."""
    return all(header.removeprefix("column_").isdigit() for header in headers)


def name_columns(raw: RawTable, options: ReadOptions) -> tuple[RawTable, ReadOptions]:
    """Name the time, the voltage and the current, if only one choice fits their behaviour."""
    rows = raw.frame.lazy().head(LARGE_SAMPLE_ROWS).collect()
    named = options.columns or {}
    is_named = n.VOLTAGE in named and (n.CURRENT in named or n.CAPACITY in named)
    if is_named or len(rows) < _MIN_ROWS or rows.width > _MAX_COLUMNS:
        return raw, options
    numbers = to_floats({v.name: v for v in rows if is_scalar(v.dtype)}, options.decimal)
    values = {name: as_floats(v) for name, v in numbers.items() if 2 * v.is_finite().sum() > len(v)}
    is_whole = np.isfinite(list(values.values())).all(axis=0)
    if np.count_nonzero(is_whole) < _MIN_ROWS:
        return raw, options
    values = {name: column[is_whole] for name, column in values.items()}
    times = [name for name in rows.columns if _is_clock(rows[name])]
    times = times or _times(values)
    voltages = [name for name, column in values.items() if _is_voltage(column)]
    # A capacity at constant current, or a time in hours, can have the size of a voltage.
    voltages = [name for name in voltages if not _is_straight(values[name])] or voltages
    fits = [
        dict(zip(n.MEASURED, choice, strict=True))
        for choice in product(times, voltages, _currents(values))
        if len(set(choice)) == len(choice) and _responds(values[choice[1]], values[choice[2]])
    ]
    fits = [fit for fit in fits if all(fit.get(role, name) == name for role, name in named.items())]
    if len(fits) != 1:
        return raw, options
    choice = ", ".join(f"{name!r} as the {n.QUANTITY[role]}" for role, name in fits[0].items())
    message = (
        f"the table has no header; by their values, these columns were used: {choice}; if that is "
        f"wrong, name each one, as in {column_option(n.VOLTAGE)}"
    )
    notes = [*raw.notes, Note("column_guessed", message)]
    return replace(raw, notes=notes), replace(options, columns={**fits[0], **named})


def _is_clock(values: pl.Series) -> bool:
    if values.dtype == pl.String:
        return clocks.text_kind(values) != "number"
    return values.dtype in (pl.Datetime, pl.Duration)


def _times(values: dict[str, Floats]) -> list[str]:
    """List the columns that keep rising. A row number counts only if there is no other."""
    steps = {name: np.diff(column) for name, column in values.items()}
    rising = [
        name
        for name, step in steps.items()
        if np.mean(step > 0) > _MIN_TICK_SHARE and np.mean(step < 0) < _MAX_RESTART_SHARE
    ]
    timed = [name for name in rising if not np.all(steps[name] == 1)]
    timed = timed if any(not _is_voltage(values[name]) for name in timed) else rising
    like_voltage = [name for name in timed if _is_voltage(values[name])]
    others = [name for name in timed if name not in like_voltage]
    # A capacity rises too, but it stalls at rest, and its numbers are smaller than the seconds.
    others.sort(key=lambda name: (np.mean(steps[name] > 0), np.sum(steps[name])))
    return others[-1:] or like_voltage


def _is_voltage(column: Floats) -> bool:
    low, high = np.min(column), quantile(column, 0.99)
    if high > CELL_V[1]:
        low, high = low / 1000, high / 1000
        # Any number of seconds would pass for millivolts, unless it must stay away from zero.
        if 3 * low < high:
            return False
    is_in_range = CELL_V[0] < low < high - _MIN_RANGE_V and high < CELL_V[1]
    return bool(is_in_range and len(np.unique(column)) >= _MIN_VOLTAGE_LEVELS)


def _is_straight(column: Floats) -> bool:
    line = np.linspace(column[0], column[-1], len(column))
    return bool(np.max(np.abs(column - line)) < _MAX_BEND_SHARE * abs(column[-1] - column[0]))


def _currents(values: dict[str, Floats]) -> list[str]:
    """List the columns that are steady in steps, and least like a label or a temperature."""
    ranks = {}
    for name, column in values.items():
        low, high = np.min(column), np.max(column)
        step = quantile(np.abs(np.diff(column)), 0.5)
        if not np.any(column) or step > _MAX_CURRENT_STEP_SHARE * max(high, -low):
            continue
        is_label = low >= 0 and not np.any(column % 1 > 0)
        is_temperature = _ROOM_TEMPERATURE_C[0] < low <= high < _ROOM_TEMPERATURE_C[1]
        # A time, a counter or a voltage also moves in small steps, but those add up.
        is_drifting = abs(np.sum(np.clip(np.diff(column), -2 * step, 2 * step))) > (high - low) / 2
        if not is_drifting and not _is_voltage(column):
            ranks[name] = is_label or is_temperature
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


def _responds(voltage: Floats, current: Floats) -> bool:
    """Whether the voltage clearly follows this current, with one sign or the other."""
    scale = 1000 if quantile(voltage, 0.5) > CELL_V[1] else 1
    rows = pl.DataFrame({n.VOLTAGE: voltage / scale, n.CURRENT: current})
    return voltage_response(Sample.of(rows, (), len(rows))).is_reversed() is not None
