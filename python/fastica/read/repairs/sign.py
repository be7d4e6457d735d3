"""The sign of the current: from a state column, the counters or the voltage."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.options import column_option, option
from fastica.read.repairs.counters import increments, pair_increments
from fastica.read.sample import REST_CURRENT_SHARE, Sample, as_floats, quantile
from fastica.read.states import direction
from fastica.read.working_table import WorkingTable, column

_CURRENT = pl.col(n.CURRENT)
# Fewer rows than this are not a charge or a discharge.
_MIN_ROWS = 5
# A larger voltage step per cell between two rows is a bad reading.
_MAX_STEP_V = 1.0
# A step this many times larger than the large ones (the 95th percentile) is a jump, not drift.
_MAX_DRIFT_FACTOR = 5
# A change by this share of the large currents is a current step, which makes the voltage jump.
_MIN_CURRENT_STEP_SHARE = 0.2
# The voltage must drift this far before its speed says anything about the unit of time.
_MIN_DRIFT_FOR_SPEED_V = 0.1
# The sign is checked on a larger sample if the drift against it exceeds this share of that with it.
_SUSPICIOUS_DRIFT_SHARE = 0.2
# A current has no sign if the voltage runs against it this far at once, and each direction makes
# up this share of all drift.
_MIN_UNSIGNED_DRIFT_V, _MIN_UNSIGNED_SHARE = 0.2, 0.15
# The sign is flipped only if this share of the drift, or of the jumps, is against it...
_CLEAR_SHARE = 0.85
# ...and there is this much drift (more for a table with the record names), or this many jumps.
_MIN_DRIFT_V, _MIN_TRUSTED_DRIFT_V, _MIN_OPPOSING_JUMPS = 0.03, 0.1, 20
# Less evidence is enough to keep the sign as it is: this many jumps, and this share of them.
_MIN_AGREEING_JUMPS, _MIN_AGREEING_SHARE = 3, 0.75
# The sign is kept, with a note, if this much drift and this share of it is against the sign.
_MIN_DOUBTFUL_DRIFT_V, _MIN_DOUBTFUL_SHARE = 0.01, 0.7
# A current still has one sign if up to this share of its rows are spikes of the other.
_MAX_SPIKE_SHARE = 0.001
# A current below this share of the median is too small to contradict the state column.
_MIN_FLOWING_SHARE = 0.05
# A counter can give the sign if each direction has at least this share of the rows.
_MIN_DIRECTION_SHARE = 0.1


class VoltageResponse(NamedTuple):
    """How the voltage responds to the current.

    Under a steady current the voltage drifts ``along`` the sign of the current or ``against`` it,
    in V per cell. At a current step it jumps in the same direction (counted in ``agreeing``) or in
    the other (``opposing``).
    """

    along: float
    against: float
    longest_against: float
    agreeing: int
    opposing: int
    seconds_per_volt: float


def voltage_response(sample: Sample) -> VoltageResponse:
    """Sum up what the voltage says about the sign of the current and the unit of time."""
    rise = np.diff(sample.voltage) / sample.cells_in_series
    size = np.abs(rise)
    valid = (size < _MAX_STEP_V) & (
        np.isfinite(sample.seconds) if sample.has_time else sample.consecutive
    )
    steady = sample.steady & valid
    steady &= size <= _MAX_DRIFT_FACTOR * quantile(size[steady & (size > 0)], 0.95)
    flow = np.sign(sample.current[1:])
    starts = np.flatnonzero(np.r_[True, ~sample.steady[:-1]])
    drifts = np.add.reduceat(np.where(steady, flow * rise, 0), starts)
    drifts = drifts[np.diff(starts, append=len(rise)) >= _MIN_ROWS]
    along, against = float(drifts[drifts > 0].sum()), float(-drifts[drifts < 0].sum())
    change = np.diff(sample.current)
    jumps = (change * rise)[
        valid & (np.abs(change) > _MIN_CURRENT_STEP_SHARE * sample.strong_current)
    ]
    moved = along + against
    has_speed = sample.has_time and moved > _MIN_DRIFT_FOR_SPEED_V
    return VoltageResponse(
        along,
        against,
        float(-drifts.min(initial=0)),
        int(np.count_nonzero(jumps > 0)),
        int(np.count_nonzero(jumps < 0)),
        float(sample.seconds[steady].sum()) / moved if has_speed else np.nan,
    )


def fix_current_sign(table: WorkingTable) -> None:
    """Make the current positive on charge and negative on discharge."""
    signed = _sign_from_labels(table)
    if table.options.current_sign == "discharge" and not signed:
        table.set(n.CURRENT, -_CURRENT)
    if table.options.current_sign is not None or len(table.rows) < 2:
        return
    response = voltage_response(table.sample())
    if (
        response.against > _SUSPICIOUS_DRIFT_SHARE * response.along
        or response.opposing > response.agreeing
    ):
        _sign_from_voltage(table, voltage_response(table.sample(thorough=True)))


def _sign_from_voltage(table: WorkingTable, response: VoltageResponse) -> None:
    moved, jumps = response.along + response.against, response.agreeing + response.opposing
    both_ways = (
        response.longest_against > _MIN_UNSIGNED_DRIFT_V
        and min(response.along, response.against) > _MIN_UNSIGNED_SHARE * moved
    )
    if both_ways and _only_sign(table):
        _sign_from_counter(table)
        return
    min_drift_v = _MIN_TRUSTED_DRIFT_V if table.has_record_names else _MIN_DRIFT_V
    drifts_against = response.against > max(min_drift_v, _CLEAR_SHARE * moved)
    jumps_against = response.opposing >= max(_MIN_OPPOSING_JUMPS, _CLEAR_SHARE * jumps)
    drifts_along = response.along > max(min_drift_v, _CLEAR_SHARE * moved)
    jumps_along = response.agreeing >= max(_MIN_AGREEING_JUMPS, _MIN_AGREEING_SHARE * jumps)
    if (drifts_against and not jumps_along) or (jumps_against and not drifts_along):
        table.set(n.CURRENT, -_CURRENT)
        table.note(
            "current_flipped",
            "the voltage falls under positive current, so positive current was read as discharge; "
            f"to keep the file's sign, set {option('current_sign', 'charge')}",
            surprising=True,
        )
    elif (
        response.against > max(_MIN_DOUBTFUL_DRIFT_V, _MIN_DOUBTFUL_SHARE * moved)
        and not jumps_along
    ):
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
        way, source = (
            table.per_cell(_direction_of_steps(pair_increments(table))),
            "the capacity counters",
        )
    flow, other_way = sign * _CURRENT, way == -sign
    strong = flow > _MIN_FLOWING_SHARE * flow.filter(flow > 0).median()
    if table.rows.select((other_way & strong).sum()).item() >= _MIN_ROWS:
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
        f"column that says charge or discharge with {column_option(n.STATE)}, or keep its sign "
        f"with {option('current_sign', 'charge')}"
    )


def _direction_of_steps(steps: pl.Expr) -> pl.Expr:
    """Return the sign of a counter's next move, which a rounded counter makes only now and then."""
    return pl.when(steps != 0).then(steps.sign()).backward_fill().forward_fill()


def _sign_by(table: WorkingTable, way: pl.Expr, source: str) -> None:
    table.set(n.CURRENT, pl.when(way != 0).then(way * _CURRENT.abs()).otherwise(_CURRENT))
    table.note("current_signed", f"the current has no sign, so the sign was taken from {source}")
