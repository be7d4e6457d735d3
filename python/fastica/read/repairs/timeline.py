"""Repairs of the clock: midnight, clock changes, restarts and coarse timestamps."""

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.clocks import CLOCK, DAY_S, LOCAL_DATE
from fastica.read.options import column_option
from fastica.read.repairs import order
from fastica.read.repairs.counters import increments
from fastica.read.sample import Sample, quantile
from fastica.read.working_table import WorkingTable, column

_HOUR_S = 3600.0
# Rows with one time are different cells if their voltages differ this many times more than those
# of successive times, and by more than noise.
_MIXED_CELLS_FACTOR, _VOLTAGE_NOISE_V = 3, 0.002
# A time column is called constant only if it has more rows than this.
_MIN_ROWS_FOR_CONSTANT = 5
# Rows with one time are copies if the voltage changes among them this much less often than usual.
_MAX_COPY_CHANGE_SHARE = 0.05
# The current is filled in if more than this share of the rows with a voltage have none.
_MAX_MISSING_CURRENT_SHARE = 0.5
# A time of day has passed midnight if that makes the step no longer than this.
_MAX_MIDNIGHT_STEP_S = _HOUR_S / 2
# Clocks change in these months, from Friday to Sunday, between 23:00 and 04:00.
_CLOCK_CHANGE_MONTHS, _FRIDAY, _CLOCK_CHANGE_WINDOW_S = [3, 4, 9, 10, 11], 5, 5 * _HOUR_S
# With samples further apart than this, a jump of an hour may be an ordinary gap.
_MAX_CLOCK_CHANGE_STEP_S = _HOUR_S / 4
# A clock has restarted if it goes back to within this many sampling intervals of zero...
_RESTART_INTERVALS = 3
# ...and the same test goes on if the voltage moves by less than this share.
_MAX_RESTART_VOLTAGE_SHARE = 0.03

_TIME = pl.col(n.TIME)
_BEFORE = _TIME.forward_fill().shift()
_AFTER = _TIME.backward_fill().shift(-1)


def repair_time(table: WorkingTable) -> None:
    """Make time run forward within each cell and cycle, as far as the log allows."""
    backwards = order.runs_backwards(table)
    if backwards and order.undo_reversal(table):
        backwards = order.runs_backwards(table)
    if table.units[n.TIME] == CLOCK and _cross_midnight(table):
        backwards = order.runs_backwards(table)
    if backwards:
        order.drop_duplicates(table)
        order.drop_overlaps(table)
        order.sort_rows(table)
    if table.units[n.TIME] == LOCAL_DATE:
        _undo_clock_changes(table)
    elif backwards:
        _undo_restarts(table)
    _refuse_mixed_cells(table.sample())
    _refuse_constant_time(table)


def _refuse_mixed_cells(sample: Sample) -> None:
    """Refuse the rows of several cells that no known column tells apart."""
    if not sample.repeats_often:
        return
    repeated = sample.seconds == 0
    within = quantile(np.abs(np.diff(sample.voltage))[repeated], 0.5)
    between = quantile(np.abs(np.diff(sample.voltage[1:][~repeated])), 0.5)
    if within > max(_MIXED_CELLS_FACTOR * between, _VOLTAGE_NOISE_V):
        raise InputError(
            "rows with the same time have different voltages, as if several cells were logged "
            f"together; name the column that identifies the cell with {column_option(n.CELL)}"
        )


def _refuse_constant_time(table: WorkingTable) -> None:
    sample = table.sample()
    is_constant = (
        np.count_nonzero(sample.consecutive) > _MIN_ROWS_FOR_CONSTANT
        and not (sample.seconds > 0).any()
    )
    if is_constant and table.complete and table.values(n.TIME).n_unique() == 1:
        raise InputError(
            f"time column {table.columns[n.TIME]!r} has the same value on every row; "
            f"choose another column (or none, with an empty NAME) with {column_option(n.TIME)}"
        )


def spread_timestamps(table: WorkingTable) -> None:
    """Give each row its own time if the clock is coarser than the sampling."""
    sample = table.sample()
    tick = quantile(sample.seconds[sample.seconds > 0], 0.5) if sample.repeats_often else np.nan
    if np.isnan(tick) or _are_copies(sample):
        return
    table.set("stamp", table.per_cell(_TIME.rle_id()))
    group = table.group_keys("stamp")
    span = table.per_cell(_TIME.shift(-1) - _TIME)
    table.set("span", pl.when(span >= 0).then(span.clip(upper_bound=tick)).otherwise(tick))
    share = (pl.int_range(pl.len()) / pl.len()).over(group)
    if table.has(n.CAPACITY):  # a counter that moves on every row places the rows exactly
        table.set("moved", table.per_cell(increments(table, pl.col(n.CAPACITY)).shift(-1).abs()))
        moved = column("moved")
        by_charge = ((moved.cum_sum() - moved) / moved.sum()).over(group)
        share = pl.when((moved.fill_null(0) > 0).all().over(group)).then(by_charge).otherwise(share)
    table.set(n.TIME, _TIME + share * column("span").last().over(group))
    table.note(
        "time_spread",
        f"time is rounded to {tick:g} s, which is longer than the sampling interval; "
        "rows with the same time were spread over that interval",
    )


def _are_copies(sample: Sample) -> bool:
    """Whether rows that share a time repeat one reading. Spread out, they would make stairs."""
    moves = np.abs(np.diff(sample.voltage)) > 0
    within, between = (moves[steps].mean() for steps in (sample.seconds == 0, sample.seconds > 0))
    return bool(within < _MAX_COPY_CHANGE_SHARE * between)


def forward_fill_current(table: WorkingTable) -> None:
    """Carry the current forward where a logger writes each signal on a row of its own."""
    sample = table.sample()
    measured = np.isfinite(sample.voltage)
    missing = measured & np.isnan(sample.current)
    if np.count_nonzero(missing) > _MAX_MISSING_CURRENT_SHARE * np.count_nonzero(measured):
        table.set(n.CURRENT, table.per_cell(pl.col(n.CURRENT).fill_nan(None).forward_fill()))
        table.note(
            "current_held",
            "most rows with a voltage have no current; the previous current was used",
        )


def _shift_after(table: WorkingTable, shift: pl.Expr) -> int:
    """Add each row's ``shift`` to its time and to all later ones; return how many had one."""
    count = int(table.rows.select(table.per_cell(shift).is_not_null().sum()).item())
    if count:
        table.set(n.TIME, table.per_cell(_TIME + shift.fill_null(0).cum_sum()))
    return count


def _cross_midnight(table: WorkingTable) -> bool:
    """Add a day each time a time of day passes midnight; return whether it does."""
    wraps = (
        (_BEFORE < DAY_S) & (_TIME + DAY_S - _BEFORE).le(_MAX_MIDNIGHT_STEP_S) & ~(_AFTER < _TIME)
    )
    steps = table.rows.select(table.per_cell(_TIME < _BEFORE).mean()).item()
    if (steps or 0) >= order.SHUFFLED_SHARE or not _shift_after(table, pl.when(wraps).then(DAY_S)):
        return False
    table.note("midnight", "the time of day passes midnight; 24 hours were added each time")
    return True


def _undo_clock_changes(table: WorkingTable) -> None:
    """Remove the jumps of an hour that fall on the hour, on a night in spring or autumn."""
    step = _TIME - _BEFORE
    is_large = (step.abs() - _HOUR_S).abs() <= 2 * _MAX_CLOCK_CHANGE_STEP_S
    if not table.rows.select(table.per_cell(is_large).any()).item():  # the usual case, and quick
        return
    usual = pl.max_horizontal(step.shift(), step.shift(-1), 1.0).clip(
        upper_bound=_MAX_CLOCK_CHANGE_STEP_S
    )
    moment = pl.from_epoch(_BEFORE.cast(pl.Int64, strict=False))
    season = moment.dt.month().is_in(_CLOCK_CHANGE_MONTHS) & (moment.dt.weekday() >= _FRIDAY)
    night = (_BEFORE + _HOUR_S) % DAY_S < _CLOCK_CHANGE_WINDOW_S
    due = season & night & (2 * usual >= -_BEFORE % _HOUR_S)
    back, forward = ((step + hour).is_between(0, 2 * usual) for hour in (_HOUR_S, -_HOUR_S))
    shift = (
        pl.when(due & back).then(_HOUR_S).when(due & forward & (usual < _MAX_CLOCK_CHANGE_STEP_S))
    )
    if count := _shift_after(table, shift.then(-_HOUR_S)):
        table.note("clock_change", f"{count} changes to or from summer time were removed")


def _undo_restarts(table: WorkingTable) -> None:
    """Make time continuous where the clock returns to zero while the test goes on."""
    usual = pl.max_horizontal(_AFTER - _TIME, _BEFORE - _BEFORE.shift())
    # After a single bad timestamp, early or late, the clock resumes where it was.
    resumes = (_AFTER >= _BEFORE) | (_BEFORE.shift() < _TIME) & (
        _TIME > _RESTART_INTERVALS * (_AFTER - _TIME)
    )
    restart = (_TIME < _BEFORE) & ~resumes & _TIME.is_between(0, _RESTART_INTERVALS * usual)
    if table.has(n.STEP):
        new_step = pl.col(n.STEP) != pl.col(n.STEP).shift()
        inside = new_step & (pl.col(n.CYCLE).diff() == 0) if table.has(n.CYCLE) else new_step
        steps, restarts = table.rows.select(
            steps=table.per_cell(inside).sum(),
            restarts=table.per_cell(inside & (_TIME < _BEFORE) & ~(_AFTER > _BEFORE)).sum(),
        ).row(0)
        if 2 * restarts > steps:
            _shift_after(table, pl.when(new_step | restart).then(_BEFORE))
            table.note(
                "step_time",
                f"time column {table.columns[n.TIME]!r} restarts with each step; "
                "the steps were added up",
            )
            return
    voltage = pl.col(n.VOLTAGE)
    goes_on = restart & (
        voltage.diff().abs() < _MAX_RESTART_VOLTAGE_SHARE * voltage.abs().clip(lower_bound=1)
    )
    if table.has(n.CYCLE):
        goes_on &= pl.col(n.CYCLE).diff() == 0
    # A first time of zero hides the length of the last interval.
    pause = pl.when(_TIME == 0).then((_BEFORE - _BEFORE.shift()).clip(0)).otherwise(0)
    if count := _shift_after(table, pl.when(goes_on).then(_BEFORE + pause.fill_null(0))):
        table.note(
            "clock_restart",
            f"the time returns to zero {count} times during the test; it was made continuous",
        )
