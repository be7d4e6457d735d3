"""The sign of the current: from a state column, the counters or the voltage."""

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.options import column_option, option
from fastica.read.repairs.counters import increments, pair_increments
from fastica.read.response import MIN_ROWS, VoltageResponse
from fastica.read.sample import REST_CURRENT_SHARE, as_floats, quantile
from fastica.read.states import direction
from fastica.read.working_table import WorkingTable, column

_CURRENT = pl.col(n.CURRENT)
# The sign is checked on a larger sample if the drift against it exceeds this share of that with it.
_SUSPICIOUS_DRIFT_SHARE = 0.2
# A current has no sign if the voltage runs against it this far at once, and each direction makes
# up this share of all drift.
_MIN_UNSIGNED_DRIFT_V, _MIN_UNSIGNED_SHARE = 0.2, 0.15
# A current still has one sign if up to this share of its rows are spikes of the other.
_MAX_SPIKE_SHARE = 0.001
# A current below this share of the median is too small to contradict the state column.
_MIN_FLOWING_SHARE = 0.05
# A counter can give the sign if each direction has at least this share of the rows.
_MIN_DIRECTION_SHARE = 0.1


def fix_current_sign(table: WorkingTable) -> None:
    """Make the current positive on charge and negative on discharge."""
    is_signed = _sign_from_labels(table)
    if table.options.current_sign == "discharge" and not is_signed:
        table.set(n.CURRENT, -_CURRENT, any_order=True)
    if table.options.current_sign is not None:
        return
    response = table.response()
    if (
        response.against > _SUSPICIOUS_DRIFT_SHARE * response.along
        or response.opposing > response.agreeing
    ):
        response = table.response(thorough=True)
        if _runs_both_ways(response) and _only_sign(table):
            _sign_from_counter(table)
            return
        _sign_from_voltage(table, response)
    if not is_signed:
        table.response_as_written = response


def _runs_both_ways(response: VoltageResponse) -> bool:
    smaller = min(response.along, response.against)
    return (
        response.longest_against > _MIN_UNSIGNED_DRIFT_V
        and smaller > _MIN_UNSIGNED_SHARE * response.drift
    )


def _sign_from_voltage(table: WorkingTable, response: VoltageResponse) -> None:
    is_reversed = response.is_reversed(trusted=table.has_record_names)
    if is_reversed:
        table.set(n.CURRENT, -_CURRENT, any_order=True)
        table.note(
            "current_flipped",
            "the voltage falls under positive current, so positive current was read as discharge; "
            f"to keep the file's sign, set {option('current_sign', 'charge')}",
            surprising=True,
        )
    elif is_reversed is None and response.is_doubtful:
        table.note(
            "sign_doubtful",
            "positive current was read as charge, although the voltage tends to fall under it; "
            f"if it is discharge, set {option('current_sign', 'discharge')}",
            surprising=not table.has_record_names,
        )


def _only_sign(table: WorkingTable) -> int:
    """Return the current's only sign, ignoring a sensor's offset at rest; 0 if it has both."""
    current = as_floats(table.values(n.CURRENT))
    for sign in (1, -1):
        flow = current if sign == 1 else -current
        along = flow[flow > 0]
        against = np.count_nonzero(flow < -REST_CURRENT_SHARE * quantile(along, 0.9))
        if len(along) and against <= _MAX_SPIKE_SHARE * len(along):
            return sign
    return 0


def _sign_from_labels(table: WorkingTable) -> bool:
    """Sign an unsigned current by the state column, or by which of two counters moves."""
    is_open = table.options.current_sign is None
    if not (table.has(n.STATE) or (table.has(n.CHARGED) and is_open)):
        return False
    sign = _only_sign(table)
    if sign == 0 or (sign < 0 and not is_open):
        return False
    if table.has(n.STATE):
        way, source = direction(column(n.STATE)), f"column {table.columns[n.STATE]!r}"
    else:
        way = table.per_cell(_direction_of_steps(pair_increments(table)))
        source = "the capacity counters"
    flow, other_way = sign * _CURRENT, way == -sign
    strong = flow > _MIN_FLOWING_SHARE * flow.filter(flow > 0).median()
    if table.rows.select((other_way & strong).sum()).item() >= MIN_ROWS:
        _sign_by(table, way, source)
        return True
    if table.has(n.STATE) and not table.complete:  # the first discharge may be outside the sample
        table.set(n.CURRENT, pl.when(other_way).then(way * _CURRENT.abs()).otherwise(_CURRENT))
    return False


def _sign_from_counter(table: WorkingTable) -> None:
    if table.has(n.CAPACITY):
        steps = increments(table, pl.col(n.CAPACITY))
        way = table.per_cell(_direction_of_steps(steps))
        falling = table.rows.select((way < 0).filter(_CURRENT != 0).mean()).item() or 0
        if _MIN_DIRECTION_SHARE < falling < 1 - _MIN_DIRECTION_SHARE:
            _sign_by(table, way, f"column {table.columns[n.CAPACITY]!r}")
            return
    raise InputError(
        "the current never changes sign, yet the voltage both rises and falls under it; name the "
        f"column that says charge or discharge with {column_option(n.STATE)}, or, if the "
        f"cell was really only charged, set {option('current_sign', 'charge')}"
    )


def _direction_of_steps(steps: pl.Expr) -> pl.Expr:
    """Return the sign of a counter's next move, which a rounded counter makes only now and then."""
    return pl.when(steps != 0).then(steps.sign()).backward_fill().forward_fill()


def _sign_by(table: WorkingTable, way: pl.Expr, source: str) -> None:
    table.set(n.CURRENT, pl.when(way != 0).then(way * _CURRENT.abs()).otherwise(_CURRENT))
    table.note("current_signed", f"the current has no sign, so the sign was taken from {source}")
