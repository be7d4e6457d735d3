"""Which way the current flows: from a state column, the counters or the voltage."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.draft import Draft, column
from fastica.read.options import column_option, option
from fastica.read.repairs.counters import increments, pair_increments
from fastica.read.sample import Sample, as_floats, quantile
from fastica.read.states import direction

_CURRENT = pl.col(n.CURRENT)
_MIN_ROWS = 5  # that count as a charge or a discharge


class Evidence(NamedTuple):
    """How the voltage answers the current, in V a cell and in counts.

    Under a steady current it moves ``along`` with its sign or ``against`` it. At a change of
    current it jumps the same way (``agreeing``) or the other (``opposing``).
    """

    along: float
    against: float
    longest_against: float
    agreeing: int
    opposing: int
    seconds_per_volt: float


def weigh(sample: Sample) -> Evidence:
    """Sum up what the voltage says about the sign of the current and the pace of the clock."""
    rise = np.diff(sample.voltage) / sample.cells_in_series
    size = np.abs(rise)
    sound = (size < 1) & (np.isfinite(sample.seconds) if sample.timed else sample.joined)
    steady = sample.steady & sound
    steady &= size <= 5 * quantile(size[steady & (size > 0)], 0.95)
    flow = np.sign(sample.current[1:])
    starts = np.flatnonzero(np.r_[True, ~sample.steady[:-1]])
    drifts = np.add.reduceat(np.where(steady, flow * rise, 0), starts)
    drifts = drifts[np.diff(starts, append=len(rise)) >= _MIN_ROWS]
    along, against = float(drifts[drifts > 0].sum()), float(-drifts[drifts < 0].sum())
    change = np.diff(sample.current)
    jumps = (change * rise)[sound & (np.abs(change) > 0.2 * sample.strong_current)]
    moved = along + against
    return Evidence(
        along,
        against,
        float(-drifts.min(initial=0)),
        int(np.count_nonzero(jumps > 0)),
        int(np.count_nonzero(jumps < 0)),
        float(sample.seconds[steady].sum()) / moved if sample.timed and moved > 0.1 else np.nan,
    )


def orient(draft: Draft) -> None:
    """Make the current positive on charge and negative on discharge."""
    signed = _sign_from_labels(draft)
    if draft.options.current_sign == "discharge" and not signed:
        draft.set(n.CURRENT, -_CURRENT)
    if draft.options.current_sign is not None or len(draft.rows) < 2:
        return
    seen = weigh(draft.sample())
    if seen.against > 0.2 * seen.along or seen.opposing > seen.agreeing:
        _sign_from_voltage(draft, weigh(draft.sample(thorough=True)))


def _sign_from_voltage(draft: Draft, seen: Evidence) -> None:
    moved, jumps = seen.along + seen.against, seen.agreeing + seen.opposing
    both_ways = seen.longest_against > 0.2 and min(seen.along, seen.against) > 0.15 * moved
    if both_ways and _only_sign(draft):
        _sign_from_counter(draft)
        return
    least_v = 0.1 if draft.native else 0.03
    drifts_against = seen.against > max(least_v, 0.85 * moved)
    jumps_against = seen.opposing >= max(20, 0.85 * jumps)
    drifts_along = seen.along > max(least_v, 0.85 * moved)
    jumps_along = seen.agreeing >= max(3, 0.75 * jumps)
    if (drifts_against and not jumps_along) or (jumps_against and not drifts_along):
        draft.set(n.CURRENT, -_CURRENT)
        draft.note(
            "current_flipped",
            "the voltage falls under positive current, so positive is taken as discharge; "
            f"to keep the file's sign, give {option('current_sign', 'charge')}",
            surprising=True,
        )
    elif seen.against > max(0.01, 0.7 * moved) and not jumps_along:
        draft.note(
            "sign_doubtful",
            "positive current is taken as charge, though the voltage tends to run against it; "
            f"if it is discharge, give {option('current_sign', 'discharge')}",
            surprising=not draft.native,
        )


def _only_sign(draft: Draft) -> int:
    """Return the current's one sign, but for the offset of a sensor at rest; 0 if it has both."""
    current = as_floats(draft.values(n.CURRENT))
    for sign in (1, -1):
        flow = current if sign == 1 else -current
        along = flow[flow > 0]
        against = np.count_nonzero(flow < -0.005 * quantile(along, 0.9))
        if len(along) and against <= len(along) // 1000:
            return sign
    return 0


def _sign_from_labels(draft: Draft) -> bool:
    """Sign an unsigned current by the state column, or by which of two counters moves."""
    is_open = draft.options.current_sign is None
    if not (draft.has(n.STATE) or (draft.has(n.CHARGED) and is_open)):
        return False
    sign = _only_sign(draft)
    if sign == 0 or (sign < 0 and not is_open):
        return False
    if draft.has(n.STATE):
        way, source = direction(column(n.STATE)), f"column {draft.columns[n.STATE]!r}"
    else:
        way, source = draft.per_cell(_way_of(pair_increments(draft))), "the capacity counters"
    flow, other_way = sign * _CURRENT, way == -sign
    strong = flow > 0.05 * flow.filter(flow > 0).median()
    if draft.rows.select((other_way & strong).sum()).item() >= _MIN_ROWS:
        _sign_by(draft, way, source)
        return True
    if draft.has(n.STATE) and not draft.complete:  # the first turn may be out of view
        draft.set(n.CURRENT, pl.when(other_way).then(way * _CURRENT.abs()).otherwise(_CURRENT))
    return False


def _sign_from_counter(draft: Draft) -> None:
    if draft.has(n.CAPACITY):
        steps = increments(draft, pl.col(n.CAPACITY))
        way = draft.per_cell(_way_of(steps))
        if 0.1 < (draft.rows.select((way < 0).filter(_CURRENT != 0).mean()).item() or 0) < 0.9:
            _sign_by(draft, way, f"column {draft.columns[n.CAPACITY]!r}")
            return
    raise InputError(
        "the current never changes sign, yet the voltage both rises and falls under it; name the "
        f"column that says charge or discharge with {column_option(n.STATE)}, or keep its sign "
        f"with {option('current_sign', 'charge')}"
    )


def _way_of(steps: pl.Expr) -> pl.Expr:
    """Return the sign of a counter's next move, which a rounded counter makes only now and then."""
    return pl.when(steps != 0).then(steps.sign()).backward_fill().forward_fill()


def _sign_by(draft: Draft, way: pl.Expr, source: str) -> None:
    draft.set(n.CURRENT, pl.when(way != 0).then(way * _CURRENT.abs()).otherwise(_CURRENT))
    draft.note("current_signed", f"the current has no sign, and takes it from {source}")
