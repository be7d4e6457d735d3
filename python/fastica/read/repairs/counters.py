"""Capacity counters of every habit, as one net counter."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.draft import Draft, column
from fastica.read.options import column_option
from fastica.read.sample import Flags, as_floats, quantile, resolution
from fastica.read.states import direction

_COUNTER = pl.col(n.CAPACITY)
_STEPS, _RESET = column("steps"), column("reset")


def _resets(draft: Draft, counter: pl.Expr) -> pl.Expr:
    """Flag the rows where a counter falls back towards zero, rather than running through it."""
    value = counter.fill_nan(None).forward_fill()
    step = value.diff().abs()
    sudden = step > 4 * pl.max_horizontal(step.shift(), step.shift(-1))
    for role in (n.CYCLE, n.STEP):
        if draft.has(role):
            sudden |= pl.col(role) != pl.col(role).shift()
    sudden &= step > 1.5 * step.filter(step > 0).min()  # a rounded counter's last tick is no reset
    return ((value.abs() < 0.5 * value.shift().abs()) & sudden).fill_null(False)


def increments(draft: Draft, counter: pl.Expr, reset: pl.Expr | None = None) -> pl.Expr:
    """Return how far a counter moved since the row before, counting from zero after a reset."""
    value = counter.fill_nan(None).forward_fill()
    reset = _resets(draft, counter) if reset is None else reset
    steps = pl.when(reset).then(value).otherwise(value.diff())
    return pl.when(steps.is_finite()).then(steps).otherwise(0.0)


def join_pair(draft: Draft) -> None:
    """Make one net counter of those for charge and for discharge."""
    known = column(n.CHARGED).is_not_null() | column(n.DISCHARGED).is_not_null()
    draft.set(n.CAPACITY, pl.when(known).then(draft.per_cell(pair_increments(draft).cum_sum())))
    draft.columns[n.CAPACITY] = f"{draft.columns[n.CHARGED]} - {draft.columns[n.DISCHARGED]}"
    draft.units[n.CAPACITY] = draft.units[n.CHARGED]
    draft.basis[n.CAPACITY] = draft.basis[n.CHARGED]
    draft.forget(n.CHARGED)
    draft.forget(n.DISCHARGED)


def pair_increments(draft: Draft) -> pl.Expr:
    """Return the net move of the counters for charge and for discharge."""
    return increments(draft, column(n.CHARGED).abs()) - increments(
        draft, column(n.DISCHARGED).abs()
    )


def follow_current(draft: Draft) -> None:
    """Make the counter rise on charge and fall on discharge, without resets.

    Nothing is computed until the column is collected, which an analysis seldom does.
    """
    sample = draft.sample()
    moves = np.sign(np.diff(sample[n.CAPACITY]))[sample.steady]
    flows = np.sign(sample.current[1:])[sample.steady]
    votes = [np.nansum(moves[flows == way]) * way for way in (1, -1)]
    unsigned = bool(min(votes) < 0)
    # Rows out of view may hold the first discharge, so only a counter seen to fall is trusted.
    seen_whole = draft.complete and len(sample.rows) == len(draft.rows)
    unproven = not (seen_whole or min(votes) > 0 or draft.native)
    restarts = _find_resets(draft)
    if not (unsigned or unproven or len(restarts)):
        return
    steps = increments(draft, _COUNTER)
    if unsigned or (min(votes) == 0 and not seen_whole):
        flow = pl.col(n.CURRENT).fill_nan(None)
        # The row that ends a step may already show no current.
        steps = _turned(steps, pl.when(flow != 0).then(flow).otherwise(flow.shift()).sign())
    draft.defer(n.CAPACITY, _added_up(draft, steps))
    if draft.native and draft.has(n.CYCLE):  # like time, it may restart with each cycle
        cycle = draft.values(n.CYCLE)
        restarts = restarts[(cycle.gather(restarts) == cycle.gather(restarts - 1)).to_numpy() == 1]
    _note(draft, reset=len(restarts) > 0, turned=unsigned)


def follow_voltage(draft: Draft) -> None:
    """Do as `follow_current` where there is no current: by the state, or else by the voltage."""
    _refuse_scrambled(draft)
    draft.set("reset", draft.per_cell(_resets(draft, _COUNTER)))
    draft.set("steps", draft.per_cell(increments(draft, _COUNTER, _RESET)))
    if draft.has(n.STATE):
        signed = _turned(_STEPS, direction(column(n.STATE)))
    else:
        signed = _STEPS * _way_of_voltage(draft)
    draft.set("signed", signed)
    signed = column("signed")
    turned, reset = draft.rows.select(
        turned=_STEPS.abs().filter(signed != _STEPS).sum() > 0.01 * _STEPS.abs().sum(),
        reset=_RESET.any(),
    ).row(0)
    if turned or reset or not draft.complete:
        draft.set(n.CAPACITY, _added_up(draft, signed if turned or not draft.complete else _STEPS))
        _note(draft, reset=reset, turned=turned)


def derive_current(draft: Draft) -> None:
    """Give a table with time and a counter the current that they imply.

    The rate of a coarsely rounded counter would jump about, so that counter is left to stand alone.
    """
    counter = draft.sample()[n.CAPACITY]
    moves = np.abs(np.diff(counter))
    if resolution(counter) > 0.01 * quantile(moves[moves > 0], 0.5):
        return
    rate = 3600 * _COUNTER.diff() / pl.col(n.TIME).diff()
    known = pl.when(rate.is_finite() & (pl.col(n.TIME).diff() > 0)).then(rate)
    draft.set(n.CURRENT, draft.per_cell(known.backward_fill().forward_fill()))
    draft.columns[n.CURRENT] = draft.columns[n.CAPACITY]
    draft.note("current_derived", "there is no current column; it is the rate of the counter")


def drop_dead_current(draft: Draft) -> None:
    """Set aside a current that is zero throughout, as rounding leaves it, if a counter moves."""
    roles = [role for role in (n.CAPACITY, n.CHARGED, n.DISCHARGED) if draft.has(role)]
    if not roles or not draft.has(n.CURRENT) or np.any(np.abs(draft.sample().current) > 0):
        return
    moves = any(draft.values(role).n_unique() > 10 for role in roles)
    if moves and not (draft.values(n.CURRENT) != 0).any():
        source = draft.columns[n.CURRENT]
        draft.note("column_ignored", f"current column {source!r} is zero while the counter moves")
        draft.forget(n.CURRENT)


def _refuse_scrambled(draft: Draft) -> None:
    sample = draft.sample()
    counter = sample[n.CAPACITY]
    moves = np.diff(counter)[sample.joined]
    span = quantile(counter, 0.95) - quantile(counter, 0.05)
    turns = np.count_nonzero(moves[1:] * moves[:-1] < 0)
    if turns > max(10, 0.4 * len(moves)) and quantile(np.abs(moves), 0.5) > 0.05 * span:
        raise InputError(
            f"capacity column {draft.columns[n.CAPACITY]!r} jumps back and forth, so the rows are "
            f"out of order; sort them, or name a column to sort by with {column_option(n.TIME)}"
        )


def _find_resets(draft: Draft) -> NDArray[np.intp]:
    """Return the rows in view at which the counter resets."""
    size = np.abs(as_floats(draft.values(n.CAPACITY)))
    places = np.flatnonzero(~(size[1:] >= 0.5 * size[:-1])) + 1
    if len(places) > len(size) // 20:  # cells are interleaved, or many values are missing
        found = draft.rows.select(draft.per_cell(_resets(draft, _COUNTER)).arg_true())
        return found.to_series().to_numpy().astype(np.intp)
    if draft.has(n.CELL) and len(places):
        cell = draft.values(n.CELL)
        places = places[cell.gather(places).eq_missing(cell.gather(places - 1)).to_numpy()]
    # A net counter that runs through zero gets there by steps like those before.
    fall = size[places - 1] - size[places]
    before = np.abs(size[places - 1] - size[np.maximum(places - 2, 0)])
    sudden: Flags = fall > np.maximum(4 * before, 1.5 * resolution(size) if len(places) else 0)
    return places[sudden]


def _turned(steps: pl.Expr, way: pl.Expr) -> pl.Expr:
    return pl.when(way != 0).then(way * steps.abs()).otherwise(steps)


def _added_up(draft: Draft, steps: pl.Expr) -> pl.Expr:
    return pl.when(_COUNTER.is_finite()).then(draft.per_cell(steps.cum_sum()))


def _note(draft: Draft, *, reset: bool, turned: bool) -> None:
    habits = ["resets"] * reset + ["does not follow the direction of the charge"] * turned
    if habits:
        draft.note(
            "counter_rebuilt",
            f"capacity column {draft.columns[n.CAPACITY]!r} {' and '.join(habits)}, "
            "and is added up to a net counter",
        )


def _way_of_voltage(draft: Draft) -> pl.Expr:
    """Return, for each piece between resets, whether the voltage rises with the counter."""
    boundary = _RESET
    for role in (n.CYCLE, n.STEP):
        if draft.has(role):
            boundary |= pl.col(role).ne_missing(pl.col(role).shift())
    draft.set("piece", draft.per_cell(boundary.cum_sum()))
    voltage = pl.col(n.VOLTAGE).fill_nan(None)
    group = draft.within("piece")
    heading = pl.when(_STEPS != 0).then(_STEPS.sign()).forward_fill()
    draft.set("trend", (heading * voltage.forward_fill().diff()).sum().over(group))
    draft.set("swing", (voltage.quantile(0.99) - voltage.quantile(0.01)).over(group))
    trend, swing = column("trend"), column("swing")
    moving = swing > 0.005 * voltage.abs()
    returns = moving & (trend.abs() < 0.25 * swing) & (swing > 0.05 * voltage.abs())
    if (draft.rows.select(returns.mean()).item() or 0) > 0.5:
        raise InputError(
            f"the voltage rises and falls while capacity column {draft.columns[n.CAPACITY]!r} "
            f"runs one way; name the column that tells charge from discharge with "
            f"{column_option(n.STATE)} or {column_option(n.STEP)}"
        )
    # A hold at constant voltage goes the way of the piece before it.
    return draft.per_cell(pl.when(moving).then(trend.sign()).forward_fill()).fill_null(1)
