"""Repairs of the clock: midnight, clock changes, restarts and coarse stamps."""

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.clocks import CLOCK, DAY_S, LOCAL_DATE
from fastica.read.draft import Draft, column
from fastica.read.options import column_option
from fastica.read.repairs import order
from fastica.read.repairs.counters import increments
from fastica.read.sample import Sample, quantile

_HOUR_S = 3600.0
_TIME = pl.col(n.TIME)
_BEFORE = _TIME.forward_fill().shift()
_AFTER = _TIME.backward_fill().shift(-1)


def straighten(draft: Draft) -> None:
    """Make time run forward within each cell and cycle, as far as the log allows."""
    backwards = order.runs_backwards(draft)
    if backwards and order.undo_reversal(draft):
        backwards = order.runs_backwards(draft)
    if draft.units[n.TIME] == CLOCK and _cross_midnight(draft):
        backwards = order.runs_backwards(draft)
    if backwards:
        order.drop_repeats(draft)
        order.drop_rewinds(draft)
        order.sort_rows(draft)
    if draft.units[n.TIME] == LOCAL_DATE:
        _undo_clock_changes(draft)
    elif backwards:
        _undo_restarts(draft)
    _refuse_mixed_cells(draft.sample())
    _refuse_standing_clock(draft)


def _refuse_mixed_cells(sample: Sample) -> None:
    """Refuse the rows of several cells that no known column tells apart."""
    if not sample.repeats_often:
        return
    repeated = sample.seconds == 0
    within = quantile(np.abs(np.diff(sample.voltage))[repeated], 0.5)
    between = quantile(np.abs(np.diff(sample.voltage[1:][~repeated])), 0.5)
    if within > max(3 * between, 0.002):
        raise InputError(
            "rows with one time have different voltages, as if several cells were logged "
            f"together; name the column that tells them apart with {column_option(n.CELL)}"
        )


def _refuse_standing_clock(draft: Draft) -> None:
    sample = draft.sample()
    stands = np.count_nonzero(sample.joined) > 5 and not (sample.seconds > 0).any()
    if stands and draft.complete and draft.values(n.TIME).n_unique() == 1:
        raise InputError(
            f"time column {draft.columns[n.TIME]!r} has one value throughout; "
            f"name another, or none, with {column_option(n.TIME)}"
        )


def spread_stamps(draft: Draft) -> None:
    """Give each row its own time if the clock is coarser than the sampling."""
    sample = draft.sample()
    tick = quantile(sample.seconds[sample.seconds > 0], 0.5) if sample.repeats_often else np.nan
    if np.isnan(tick) or _are_copies(sample):
        return
    draft.set("stamp", draft.per_cell(_TIME.rle_id()))
    group = draft.within("stamp")
    span = draft.per_cell(_TIME.shift(-1) - _TIME)
    draft.set("span", pl.when(span >= 0).then(span.clip(upper_bound=tick)).otherwise(tick))
    share = (pl.int_range(pl.len()) / pl.len()).over(group)
    if draft.has(n.CAPACITY):  # a counter that moves on every row places the rows exactly
        draft.set("moved", draft.per_cell(increments(draft, pl.col(n.CAPACITY)).shift(-1).abs()))
        moved = column("moved")
        by_charge = ((moved.cum_sum() - moved) / moved.sum()).over(group)
        share = pl.when((moved.fill_null(0) > 0).all().over(group)).then(by_charge).otherwise(share)
    draft.set(n.TIME, _TIME + share * column("span").last().over(group))
    draft.note(
        "time_spread",
        f"time is rounded to {tick:g} s, coarser than the sampling; "
        "rows that share a time are spread over that interval",
    )


def _are_copies(sample: Sample) -> bool:
    """Whether rows that share a time repeat one reading. Spread out, they would make stairs."""
    moves = np.abs(np.diff(sample.voltage)) > 0
    within, between = (moves[steps].mean() for steps in (sample.seconds == 0, sample.seconds > 0))
    return bool(within < 0.05 * between)


def hold_current(draft: Draft) -> None:
    """Carry the current forward where a logger writes each signal on a row of its own."""
    sample = draft.sample()
    measured = np.isfinite(sample.voltage)
    if np.count_nonzero(measured & np.isnan(sample.current)) > 0.5 * np.count_nonzero(measured):
        draft.set(n.CURRENT, draft.per_cell(pl.col(n.CURRENT).fill_nan(None).forward_fill()))
        draft.note(
            "current_held", "most rows with a voltage have no current, and take the last one"
        )


def _shift_after(draft: Draft, shift: pl.Expr) -> int:
    """Add each row's ``shift`` to its time and to all later ones; return how many had one."""
    count = int(draft.rows.select(draft.per_cell(shift).is_not_null().sum()).item())
    if count:
        draft.set(n.TIME, draft.per_cell(_TIME + shift.fill_null(0).cum_sum()))
    return count


def _cross_midnight(draft: Draft) -> bool:
    """Count a time of day on past midnight; return whether it gets there."""
    wraps = (_BEFORE < DAY_S) & (_TIME + DAY_S - _BEFORE).le(_HOUR_S / 2) & ~(_AFTER < _TIME)
    steps = draft.rows.select(draft.per_cell(_TIME < _BEFORE).mean()).item()
    if (steps or 0) >= 0.2 or not _shift_after(draft, pl.when(wraps).then(DAY_S)):
        return False
    draft.note("midnight", "the time of day passes midnight, and is counted on")
    return True


def _undo_clock_changes(draft: Draft) -> None:
    """Remove the jumps of an hour that fall on the hour, on a night in spring or autumn."""
    step = _TIME - _BEFORE
    usual = pl.max_horizontal(step.shift(), step.shift(-1), 1.0).clip(upper_bound=_HOUR_S / 4)
    moment = pl.from_epoch(_BEFORE.cast(pl.Int64, strict=False))
    season = moment.dt.month().is_in([3, 4, 9, 10, 11]) & (moment.dt.weekday() >= 5)
    due = season & ((_BEFORE + _HOUR_S) % DAY_S < 5 * _HOUR_S) & (2 * usual >= -_BEFORE % _HOUR_S)
    back, forward = ((step + hour).is_between(0, 2 * usual) for hour in (_HOUR_S, -_HOUR_S))
    shift = pl.when(due & back).then(_HOUR_S).when(due & forward & (usual < _HOUR_S / 4))
    if count := _shift_after(draft, shift.then(-_HOUR_S)):
        draft.note("clock_change", f"{count} changes to or from summer time are taken out")


def _undo_restarts(draft: Draft) -> None:
    """Count on where the clock returns to zero while the test goes on."""
    usual = pl.max_horizontal(_AFTER - _TIME, _BEFORE - _BEFORE.shift())
    # After a lone bad stamp, early or late, the clock resumes where it was.
    resumes = (_AFTER >= _BEFORE) | (_BEFORE.shift() < _TIME) & (_TIME > 3 * (_AFTER - _TIME))
    restart = (_TIME < _BEFORE) & ~resumes & _TIME.is_between(0, 3 * usual)
    if draft.has(n.STEP):
        new_step = pl.col(n.STEP) != pl.col(n.STEP).shift()
        inside = new_step & (pl.col(n.CYCLE).diff() == 0) if draft.has(n.CYCLE) else new_step
        steps, restarts = draft.rows.select(
            steps=draft.per_cell(inside).sum(),
            restarts=draft.per_cell(inside & (_TIME < _BEFORE) & ~(_AFTER > _BEFORE)).sum(),
        ).row(0)
        if 2 * restarts > steps:
            _shift_after(draft, pl.when(new_step | restart).then(_BEFORE))
            draft.note(
                "step_time",
                f"time column {draft.columns[n.TIME]!r} restarts with each step, and is added up",
            )
            return
    voltage = pl.col(n.VOLTAGE)
    goes_on = restart & (voltage.diff().abs() < 0.03 * voltage.abs().clip(lower_bound=1))
    if draft.has(n.CYCLE):
        goes_on &= pl.col(n.CYCLE).diff() == 0
    # A first stamp of zero hides how long the last interval was; the one before is the best guess.
    pause = pl.when(_TIME == 0).then((_BEFORE - _BEFORE.shift()).clip(0)).otherwise(0)
    if count := _shift_after(draft, pl.when(goes_on).then(_BEFORE + pause.fill_null(0))):
        draft.note(
            "clock_restart",
            f"the clock returns to zero {count} times while the voltage runs on, and is counted on",
        )
