"""Turn any kind of capacity counter into one net counter that never resets."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.options import column_option
from fastica.read.sample import Flags, as_floats, quantile, resolution
from fastica.read.states import direction
from fastica.read.working_table import WorkingTable, column

# A reset takes a counter below this share of its last value...
RESET_SHARE = 0.5
# ...in a step this many times larger than its neighbours. A net counter crosses zero gradually.
_RESET_STEP_FACTOR = 4
# A counter that is updated less often than it is logged stands still for up to this many rows.
_MAX_STALLED_ROWS = 3
# A fall of up to this many units of the last digit is rounding, not a reset.
_MAX_ROUNDING_STEPS = 1.5
# If a counter seems to reset on more than this share of rows, cells are interleaved or values are
# missing, and the slower search within each cell is needed.
_MAX_RESET_ROW_SHARE = 0.05
# A counter is rebuilt if more than this share of its movement has the wrong sign. Less is noise.
_MAX_WRONG_SIGN_SHARE = 0.01
# A current is derived only if the counter's resolution is below this share of a typical step.
_MAX_RESOLUTION_SHARE = 0.01
# A counter with more distinct values than this is really counting.
_MIN_DISTINCT_VALUES = 10
# Rows are shuffled if the counter changes direction more often than this number and this share of
# the rows (random order gives 2/3), in steps above this share of its range.
_MIN_REVERSALS, _MIN_REVERSAL_SHARE, _MIN_SHUFFLED_STEP_SHARE = 10, 0.4, 0.05
# A voltage range below this share of the voltage is a constant-voltage hold.
_MAX_HOLD_RANGE_SHARE = 0.005
# A run holds both a charge and a discharge if its voltage range is above this share of the voltage,
# while its net change is below this share of that range.
_MIN_ROUND_TRIP_RANGE_SHARE, _MAX_ROUND_TRIP_NET_SHARE = 0.05, 0.25

_COUNTER = pl.col(n.CAPACITY)
_STEPS, _RESET = column("steps"), column("reset")


def _resets(table: WorkingTable, counter: pl.Expr) -> pl.Expr:
    """Flag the rows where a counter falls back towards zero, rather than running through it."""
    return _followed(table, counter, lambda _, reset: reset, pl.Boolean)


def increments(table: WorkingTable, counter: pl.Expr) -> pl.Expr:
    """Return how far a counter moved since the row before, counting from zero after a reset."""

    def moves(value: Floats, reset: Flags) -> Floats:
        steps = np.where(reset, value, np.diff(value, prepend=np.nan))
        return np.nan_to_num(steps, copy=False, posinf=0.0, neginf=0.0)

    return _followed(table, counter, moves, pl.Float64)


def _followed(
    table: WorkingTable,
    counter: pl.Expr,
    result: Callable[[Floats, Flags], Floats | Flags],
    dtype: type[pl.DataType],
) -> pl.Expr:
    """Apply ``result`` to a counter without gaps, and to its resets.

    As an expression this has so many parts that planning it takes longer than reading a small file.
    """
    changes = [pl.col(role).diff() != 0 for role in (n.CYCLE, n.STEP) if table.has(role)]
    columns = pl.struct(
        value=counter.fill_nan(None).forward_fill(),
        new_step=pl.any_horizontal(False, *changes).fill_null(False),
    )

    @np.errstate(all="ignore")
    def follow(rows: pl.Series) -> pl.Series:
        value, new_step = (one.to_numpy() for one in rows.struct.unnest())
        return pl.Series(result(value, _resets_of(value, new_step)))

    return columns.map_batches(follow, dtype)


def _resets_of(value: Floats, new_step: Flags) -> Flags:
    size, reset = np.abs(value), np.zeros(len(value), dtype=bool)
    falls = np.flatnonzero(size[1:] < RESET_SHARE * size[:-1]) + 1
    if len(falls):
        step = np.abs(np.diff(value, prepend=np.nan, append=np.nan))
        before = np.full(len(falls), np.nan)
        for back in range(_MAX_STALLED_ROWS + 1, 0, -1):
            earlier = step[(falls - back).clip(0)]
            before = np.where(earlier > 0, earlier, before)
        is_sudden = step[falls] > _RESET_STEP_FACTOR * np.fmax(before, step[falls + 1])
        is_rounding = step[falls] <= _MAX_ROUNDING_STEPS * step[step > 0].min()
        reset[falls] = (is_sudden | new_step[falls]) & ~is_rounding
    return reset


def merge_counters(table: WorkingTable, role: str = n.CAPACITY) -> None:
    """Make one net counter, of capacity or energy, from those for charge and for discharge."""
    charged, discharged = n.PAIRS[role]
    known = column(charged).is_not_null() | column(discharged).is_not_null()
    net = pl.when(known).then(table.per_cell(pair_increments(table, role).cum_sum()))
    (table.set if role == n.CAPACITY else table.defer)(role, net)
    table.columns[role] = f"{table.columns[charged]} - {table.columns[discharged]}"
    table.units[role], table.unit_basis[role] = table.units[charged], table.unit_basis[charged]
    table.drop(charged)
    table.drop(discharged)


def pair_increments(table: WorkingTable, role: str = n.CAPACITY) -> pl.Expr:
    """Return the net move of the counters for charge and for discharge."""
    charged, discharged = (increments(table, column(part).abs()) for part in n.PAIRS[role])
    return charged - discharged


def rebuild_by_current(table: WorkingTable, role: str = n.CAPACITY) -> None:
    """Make a counter of capacity or energy rise on charge and fall on discharge, without resets."""
    sample = table.sample()
    moves = np.sign(np.diff(sample[role]))[sample.steady]
    flows = np.sign(sample.current[1:])[sample.steady]
    votes = [np.nansum(moves[flows == sign]) * sign for sign in (1, -1)]
    unsigned = bool(min(votes) < 0)
    # The first discharge may be outside the sample, so only a counter seen to fall is trusted.
    seen_whole = table.complete and len(sample.rows) == len(table.rows)
    unproven = not (seen_whole or min(votes) > 0 or table.has_record_names)
    restarts = _find_resets(table, role)
    if not (unsigned or unproven or len(restarts)):
        return
    steps = increments(table, column(role))
    if unsigned or (min(votes) == 0 and not seen_whole):
        flow = pl.col(n.CURRENT).fill_nan(None)
        # The row that ends a step may already show no current.
        steps = _with_sign(steps, pl.when(flow != 0).then(flow).otherwise(flow.shift()).sign())
    table.defer(role, _accumulated(table, steps, role))
    if role != n.CAPACITY:
        return
    if table.has_record_names and table.has(n.CYCLE):  # like time, it may restart with each cycle
        cycle = table.values(n.CYCLE)
        restarts = restarts[(cycle.gather(restarts) == cycle.gather(restarts - 1)).to_numpy() == 1]
    _note(table, reset=len(restarts) > 0, sign_changed=unsigned)


def rebuild_by_capacity(table: WorkingTable, role: str) -> None:
    """Like `rebuild_by_current`, without a current: follow the net capacity."""
    steps = _with_sign(increments(table, column(role)), _COUNTER.diff().sign())
    table.defer(role, _accumulated(table, steps, role))


def rebuild_by_voltage(table: WorkingTable) -> None:
    """Like `rebuild_by_current`, without a current: use the state, or else the voltage."""
    _refuse_shuffled(table)
    table.set("reset", table.per_cell(_resets(table, _COUNTER)))
    table.set("steps", table.per_cell(increments(table, _COUNTER)))
    if table.has(n.STATE):
        signed = _with_sign(_STEPS, direction(column(n.STATE)))
    else:
        signed = _STEPS * _direction_from_voltage(table)
    table.set("signed", signed)
    signed = column("signed")
    sign_changed, reset = table.rows.select(
        sign_changed=_STEPS.abs().filter(signed != _STEPS).sum()
        > _MAX_WRONG_SIGN_SHARE * _STEPS.abs().sum(),
        reset=_RESET.any(),
    ).row(0)
    if sign_changed or reset or not table.complete:
        steps = signed if sign_changed or not table.complete else _STEPS
        table.set(n.CAPACITY, _accumulated(table, steps))
        _note(table, reset=reset, sign_changed=sign_changed)


def derive_current(table: WorkingTable) -> None:
    """Give a table with time and a counter the current that they imply.

    The rate of a coarsely rounded counter would be very noisy, so no current is derived from it.
    """
    counter = table.sample()[n.CAPACITY]
    moves = np.abs(np.diff(counter))
    if resolution(counter) > _MAX_RESOLUTION_SHARE * quantile(moves[moves > 0], 0.5):
        return
    rate = 3600 * _COUNTER.diff() / pl.col(n.TIME).diff()
    known = pl.when(rate.is_finite() & (pl.col(n.TIME).diff() > 0)).then(rate)
    table.set(n.CURRENT, table.per_cell(known.backward_fill().forward_fill()))
    table.columns[n.CURRENT] = table.columns[n.CAPACITY]
    table.note(
        "current_derived",
        "there is no current column, so the current was derived from the capacity",
    )


def drop_zero_current(table: WorkingTable) -> None:
    """Ignore a current that was rounded to zero on every row, if a counter moves."""
    roles = [role for role in (n.CAPACITY, n.CHARGED, n.DISCHARGED) if table.has(role)]
    if not roles or not table.has(n.CURRENT) or np.any(np.abs(table.sample().current) > 0):
        return
    moves = any(table.values(role).n_unique() > _MIN_DISTINCT_VALUES for role in roles)
    if moves and not (table.values(n.CURRENT) != 0).any():
        table.ignore(n.CURRENT, "it is zero while the capacity changes")


def _refuse_shuffled(table: WorkingTable) -> None:
    sample = table.sample()
    counter = sample[n.CAPACITY]
    moves = np.diff(counter)[sample.consecutive]
    span = quantile(counter, 0.95) - quantile(counter, 0.05)
    turns = np.count_nonzero(moves[1:] * moves[:-1] < 0)
    reverses_often = turns > max(_MIN_REVERSALS, _MIN_REVERSAL_SHARE * len(moves))
    if reverses_often and quantile(np.abs(moves), 0.5) > _MIN_SHUFFLED_STEP_SHARE * span:
        raise InputError(
            f"capacity column {table.columns[n.CAPACITY]!r} jumps back and forth, so the rows are "
            f"out of order; sort them, or name a column to sort by with {column_option(n.TIME)}"
        )


def _find_resets(table: WorkingTable, role: str) -> NDArray[np.intp]:
    """Return the checked rows at which the counter resets."""
    size = np.abs(as_floats(table.values(role)))
    places = np.flatnonzero(~(size[1:] >= RESET_SHARE * size[:-1])) + 1
    if len(places) > _MAX_RESET_ROW_SHARE * len(size):
        found = table.rows.select(table.per_cell(_resets(table, column(role))).arg_true())
        return found.to_series().to_numpy().astype(np.intp)
    if table.has(n.CELL) and len(places):
        cell = table.values(n.CELL)
        places = places[cell.gather(places).eq_missing(cell.gather(places - 1)).to_numpy()]
    # A net counter that runs through zero gets there by steps like those before.
    fall = size[places - 1] - size[places]
    before = np.zeros(len(places))
    for back in range(2, _MAX_STALLED_ROWS + 3):
        before = np.where(
            before > 0, before, np.abs(size[places - 1] - size[np.maximum(places - back, 0)])
        )
    rounding = _MAX_ROUNDING_STEPS * resolution(size) if len(places) else 0
    sudden: Flags = fall > np.maximum(_RESET_STEP_FACTOR * before, rounding)
    return places[sudden]


def _with_sign(steps: pl.Expr, sign: pl.Expr) -> pl.Expr:
    return pl.when(sign != 0).then(sign * steps.abs()).otherwise(steps)


def _accumulated(table: WorkingTable, steps: pl.Expr, role: str = n.CAPACITY) -> pl.Expr:
    return pl.when(column(role).is_finite()).then(table.per_cell(steps.cum_sum()))


def _note(table: WorkingTable, *, reset: bool, sign_changed: bool) -> None:
    faults = ["resets"] * reset + ["does not follow the sign of the current"] * sign_changed
    if faults:
        table.note(
            "counter_rebuilt",
            f"capacity column {table.columns[n.CAPACITY]!r} {' and '.join(faults)}; "
            "its steps were summed to give a net capacity",
        )


def _direction_from_voltage(table: WorkingTable) -> pl.Expr:
    """Return, for each run between resets, whether the voltage rises with the counter."""
    boundary = _RESET
    for role in (n.CYCLE, n.STEP):
        if table.has(role):
            boundary |= pl.col(role).ne_missing(pl.col(role).shift())
    table.set("run", table.per_cell(boundary.cum_sum()))
    voltage = pl.col(n.VOLTAGE).fill_nan(None)
    group = table.group_keys("run")
    heading = pl.when(_STEPS != 0).then(_STEPS.sign()).forward_fill()
    table.set("trend", (heading * voltage.forward_fill().diff()).sum().over(group))
    table.set("swing", (voltage.quantile(0.99) - voltage.quantile(0.01)).over(group))
    trend, swing = column("trend"), column("swing")
    moving = swing > _MAX_HOLD_RANGE_SHARE * voltage.abs()
    returns = moving & (trend.abs() < _MAX_ROUND_TRIP_NET_SHARE * swing)
    returns &= swing > _MIN_ROUND_TRIP_RANGE_SHARE * voltage.abs()
    if (table.rows.select(returns.mean()).item() or 0) > 0.5:
        raise InputError(
            f"the voltage rises and falls while capacity column {table.columns[n.CAPACITY]!r} "
            f"moves in one direction; name the column that says charge or discharge with "
            f"{column_option(n.STATE)} or {column_option(n.STEP)}"
        )
    # A hold at constant voltage has the direction of the run before it.
    return table.per_cell(pl.when(moving).then(trend.sign()).forward_fill()).fill_null(1)
