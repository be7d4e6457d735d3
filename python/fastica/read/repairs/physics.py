"""Units checked against physics: the size of a value, the calendar and the capacity counter."""

from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.clocks import date_seconds
from fastica.read.draft import Basis, Draft, name_of
from fastica.read.options import option, unit_option
from fastica.read.repairs.counters import increments
from fastica.read.repairs.sign import weigh
from fastica.read.sample import Sample, as_floats, quantile, resolution
from fastica.read.units import BY_SYMBOL, Unit

# The units that a header may hide.
_SUSPECTS = {
    n.TIME: ("s", "ms", "min", "h", "d"),
    n.CURRENT: ("A", "mA", "uA"),
    n.CAPACITY: ("Ah", "mAh", "uAh", "As"),
}
# A cell's voltage moves by a volt in about this many seconds: from 35C to C/500.
_FASTEST_S, _SLOWEST_S = 100.0, 2e6
_LARGEST_CELL_AH = 1500.0
# What a volt takes in a usual test, for an error to suggest a unit.
_USUAL_S, _USUAL_AH = 1e4, 3.0
_NO_READING = 65535


def check_voltage(draft: Draft) -> None:
    """Catch millivolts under a header that says volts or nothing, and the reverse."""
    if draft.basis[n.VOLTAGE] == Basis.SETTLED:
        return
    voltage = draft.sample().voltage
    voltage = voltage[(voltage > 0) & (voltage != _NO_READING)]
    low, middle, high = (quantile(voltage, share) for share in (0.1, 0.5, 0.99))
    if draft.units[n.VOLTAGE].symbol != "V":
        if low > 0.001 and high < 0.005:
            raise InputError(
                f"voltage column {draft.columns[n.VOLTAGE]!r} is only {middle * 1e3:.4g} mV; give "
                f"{unit_option('voltage', 'V')}, or {option('decimal', ',')} if points in the "
                "file separate thousands"
            )
        return
    # No pack's voltage varies threefold, but a graphite half-cell's does.
    half_cell = draft.basis[n.VOLTAGE] == Basis.ASSUMED and low > 5 and 3 * low < high < 5000
    if 1600 < middle < 1e7 or half_cell:
        unit = BY_SYMBOL["uV" if middle > 1e6 else "mV"]
        draft.change_unit(n.VOLTAGE, unit, f"its values are around {middle:.4g}")


def check_temperature(draft: Draft) -> None:
    """Catch kelvins under a header that does not say."""
    if draft.basis.get(n.TEMPERATURE) == Basis.ASSUMED:
        middle = quantile(draft.sample()[n.TEMPERATURE], 0.5)
        if 230 < middle < 400 and middle != 255:
            draft.change_unit(n.TEMPERATURE, BY_SYMBOL["K"], f"its values are around {middle:.4g}")


def check_calendar(draft: Draft) -> None:
    """Find the unit of time from the dates beside it, where the header gives none."""
    if not draft.has(n.DATE) or draft.basis[n.TIME] != Basis.ASSUMED:
        return
    rows = draft.sample().rows
    rows = rows.gather_every(len(rows) // 200 | 1)
    dates = date_seconds(rows[name_of(n.DATE)], draft.options.date_order)
    if dates is None:
        return
    passed, counted = np.diff(as_floats(dates)), np.diff(as_floats(rows[n.TIME]))
    ratios = (passed / counted)[(counted > 0) & (passed >= 0)]
    for symbol in _SUSPECTS[n.TIME]:
        if np.count_nonzero(np.abs(ratios / BY_SYMBOL[symbol].scale - 1) < 0.2) > len(ratios) / 2:
            evidence = f"it keeps pace with column {draft.columns[n.DATE]!r}"
            draft.change_unit(n.TIME, BY_SYMBOL[symbol], evidence)
            return


class Balance(NamedTuple):
    """The counter's charge over the integrated current, and that ratio's relative uncertainty."""

    ratio: float
    doubt: float
    tick_ah: float


def check_counter(draft: Draft) -> None:
    """Hold the integrated current against the counter, and mend a unit or a coarse current."""
    sample = draft.sample()
    balance = _balance(sample) if draft.has(n.CAPACITY) else None
    if balance is None:
        return
    if not 0.7 < balance.ratio < 1.4:
        if not _rescale(draft, sample, balance):
            source = draft.columns[n.CAPACITY]
            draft.note(
                "counter_disagrees",
                f"capacity column {source!r} moves {balance.ratio:.3g} times as far as the "
                "current implies; the current is trusted",
                surprising=True,
            )
            return
        sample = draft.sample()
        balance = _balance(sample) or balance
    error = abs(balance.ratio - 1)
    rounding = resolution(sample.current)
    usual = quantile(np.abs(sample.current[1:][sample.steady]), 0.5)
    # Whole amperes are a set point more often than a rounding.
    if rounding < 1 and max(0.003, balance.doubt) < error < 0.6 * rounding / usual:
        _refine_current(draft, balance, rounding)
    elif error > 0.03 + balance.doubt:
        draft.note(
            "counter_disagrees",
            f"capacity column {draft.columns[n.CAPACITY]!r} and the integrated current differ "
            f"by {error:.0%}; the current is trusted",
        )


def check_plausible(draft: Draft) -> None:
    """Refuse an assumed unit of time or current that no battery bears out."""
    if Basis.ASSUMED not in (draft.basis[n.TIME], draft.basis[n.CURRENT]) or len(draft.rows) < 2:
        return
    sample = draft.sample()
    pace = weigh(sample).seconds_per_volt
    if draft.basis[n.TIME] == Basis.ASSUMED and not _is_plausible(pace):
        likely = _nearest(n.TIME, np.divide(_USUAL_S, pace))
        raise InputError(
            f"time column {draft.columns[n.TIME]!r} has no unit, and in seconds the voltage would "
            f"move 1 V in {pace:.3g} s; give the unit, as in {unit_option('time', likely)}"
        )
    charge_ah = pace * quantile(np.abs(sample.current[1:][sample.steady]), 0.5) / 3600
    if draft.basis[n.CURRENT] == Basis.ASSUMED and charge_ah > _LARGEST_CELL_AH:
        raise InputError(
            f"current column {draft.columns[n.CURRENT]!r} has no unit, and in amperes the cell "
            f"would take {charge_ah:.0f} Ah a volt; give the unit, as in "
            f"{unit_option('current', _nearest(n.CURRENT, _USUAL_AH / charge_ah))}"
        )


def _nearest(role: str, scale: float) -> str:
    return min(_SUSPECTS[role], key=lambda symbol: abs(np.log(scale / BY_SYMBOL[symbol].scale)))


def _is_plausible(seconds_per_volt: float) -> bool:
    return not (seconds_per_volt < _FASTEST_S or seconds_per_volt > _SLOWEST_S)


def _balance(sample: Sample) -> Balance | None:
    counter = sample[n.CAPACITY]
    counted = np.abs(np.diff(counter))
    implied = np.abs(sample.current[1:] + sample.current[:-1]) / 7200 * sample.seconds
    usable = sample.steady & np.isfinite(counted) & np.isfinite(implied)
    usable &= np.abs(counter[1:]) >= 0.5 * np.abs(counter[:-1])  # not across a reset
    counted, implied = counted[usable], implied[usable]
    moves = counted[counted > 0]
    if len(moves) < 2 or not 0 < implied.sum() < np.inf:
        return None
    tick = resolution(moves)
    # The median of a few equal parts shrugs off a glitch that the overall ratio would not.
    parts = int(np.clip(len(moves) // 30, 1, 9))
    part = np.minimum(np.cumsum(implied) / implied.sum() * parts, parts - 1).astype(np.intp)
    ratio = quantile(np.bincount(part, counted) / np.bincount(part, implied), 0.5)
    overall = float(counted.sum() / implied.sum())
    ratio = overall if abs(overall - ratio) < 0.1 * ratio else ratio
    doubt = 2 * tick / float(counted.sum())
    return Balance(ratio, doubt, tick) if 0 < ratio < np.inf and doubt < 0.3 else None


def _rescale(draft: Draft, sample: Sample, balance: Balance) -> bool:
    """Change the fewest and least certain units that reconcile the current with the counter."""
    pace = weigh(sample).seconds_per_volt
    # A bare "Capacity" may be the state of charge, which says nothing of the other units.
    is_percent = 90 <= np.nanmax(sample[n.CAPACITY]) <= 100.5
    is_witness = not (is_percent and draft.basis[n.CAPACITY] == Basis.ASSUMED)
    choices = [
        [draft.units[role]]
        if draft.basis[role] == Basis.SETTLED or not (is_witness or role == n.CAPACITY)
        else [BY_SYMBOL[symbol] for symbol in symbols]
        for role, symbols in _SUSPECTS.items()
    ]
    fits: dict[int, list[dict[str, Unit]]] = {}
    for units in product(*choices):
        changed = {r: u for r, u in zip(_SUSPECTS, units, strict=True) if u != draft.units[r]}
        time, current, capacity = (
            unit.scale / draft.units[role].scale
            for role, unit in zip(_SUSPECTS, units, strict=True)
        )
        error = abs(balance.ratio * capacity / (time * current) - 1)
        if error < 0.05 + balance.doubt and (_is_plausible(pace * time) or len(choices[0]) == 1):
            cost = sum(1 if draft.basis[role] == Basis.ASSUMED else 4 for role in changed)
            fits.setdefault(cost, []).append(changed)
    if not fits or min(fits) >= 8:  # two headers that both lie are less likely than an odd counter
        return False
    best = fits[min(fits)]
    if len(best) > 1:
        remedies = (
            " with ".join(unit_option(n.QUANTITY[role], unit.symbol) for role, unit in fit.items())
            for fit in best
        )
        raise InputError(
            f"capacity column {draft.columns[n.CAPACITY]!r} moves {balance.ratio:.3g} times as far "
            f"as the current implies, so a unit is wrong; say which: {' or '.join(remedies)}"
        )
    for role, unit in best[0].items():
        draft.change_unit(role, unit, "only so does the integrated current match the counter")
    return True


def _refine_current(draft: Draft, balance: Balance, rounding: float) -> None:
    """Scale each run of one rounded current to the charge that the counter saw in it."""
    current = pl.col(n.CURRENT)
    draft.set("run", draft.per_cell(current.rle_id()))
    group = draft.within("run")
    seconds = pl.col(n.TIME).diff()
    counted = increments(draft, pl.col(n.CAPACITY)).filter(seconds >= 0).abs().sum().over(group)
    mean = 3600 * counted * current.sign() / seconds.clip(0).sum().over(group)
    telling = (counted > 20 * balance.tick_ah) & ((mean - current).abs() <= rounding)
    draft.set(n.CURRENT, pl.when(telling).then(mean).otherwise(current * balance.ratio))
    draft.note(
        "current_refined",
        f"the current is rounded to {rounding:g} A and misses the capacity counter by "
        f"{abs(1 / balance.ratio - 1):.1%}; it is corrected to match the counter",
        surprising=True,
    )
