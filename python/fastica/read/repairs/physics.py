"""Units checked against physics: the size of a value, the calendar and the capacity counter."""

from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica.errors import InputError
from fastica.read import clocks
from fastica.read import names as n
from fastica.read.options import option, unit_option
from fastica.read.repairs.counters import RESET_SHARE, increments
from fastica.read.sample import CELL_V, Sample, as_floats, quantile, resolution
from fastica.read.units import BY_SYMBOL, Unit, UnitBasis
from fastica.read.working_table import WorkingTable, name_of

# The units to try when a header gives none, or a wrong one.
_POSSIBLE_UNITS = {
    n.TIME: ("s", "ms", "us", "ns", "min", "h", "d"),
    n.CURRENT: ("A", "mA", "uA"),
    n.CAPACITY: ("Ah", "mAh", "uAh", "As"),
}
# A cell's voltage takes between these times to move by one volt: from 35C to C/500.
_MIN_SECONDS_PER_VOLT, _MAX_SECONDS_PER_VOLT = 100.0, 2e6
# Thin films and supercapacitors are faster, so a header is doubted only below this.
_MIN_STATED_SECONDS_PER_VOLT = 10.0
# A cell hardly takes more charge than this per volt. The plateau of a large LFP cell can, so there
# a header is doubted only above the second number, or if the test is also slower than C/100.
_MAX_AH_PER_VOLT, _MAX_STATED_AH_PER_VOLT, _SLOW_SECONDS_PER_VOLT = 1500.0, 1e5, 3.6e5
# A cell whose voltage spans more than this is not on a plateau.
_MAX_PLATEAU_V = 0.4
# No test lasts 300 years, and no epoch in seconds is that large.
_MAX_TIME_S = 1e10
# Cyclers log at intervals such as these, which they keep to within this share.
_USUAL_INTERVALS_S, _INTERVAL_TOLERANCE = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300), 0.01
# The time and charge per volt of a typical test. Messages suggest the units that come closest.
_TYPICAL_SECONDS_PER_VOLT, _TYPICAL_AH_PER_VOLT = 1e4, 3.0
# What vehicle loggers write when a value is missing.
_MISSING_16_BIT, _MISSING_8_BIT = 65535, 255
# A cell's voltage in V, if it was wrongly divided by 1000, lies in this range.
_MISREAD_VOLTS = (0.001, 0.005)
# No pack has more than 1600 V, so values in this range are in mV, or in uV above a million.
_NOT_VOLTS, _MIN_MICROVOLTS = (1600, 1e7), 1e6
# A graphite half cell in mV lies in this range and varies by this factor. No pack varies so much.
_HALF_CELL_MV, _HALF_CELL_FACTOR = (5, 5000), 3
# Temperatures in this range are in kelvin: -43 to 127 degC.
_KELVIN = (230, 400)
# No battery is tested outside this range. An input without a sensor often reads far beyond it.
_CELSIUS = (-150, 1000)
# A state of charge that is counted from the current can pass 100 %, but not by more than this.
_MAX_SOC_PERCENT = 130
# A counter over the integrated current outside this range means a wrong unit, not an inaccuracy.
_SAME_UNIT_RATIO = (0.7, 1.4)
# A new choice of units must make the counter and the current agree to within this share.
_UNIT_TOLERANCE = 0.05
# A disagreement is corrected only above the first share, and noted only above the second.
_MIN_CORRECTED_ERROR, _MIN_NOTED_ERROR = 0.003, 0.03
# Rounding explains an error of half the current's resolution, and a little more with noise.
_MAX_ROUNDING_ERROR = 0.6
# The ratio is the median of up to this many parts, each with at least this many counter steps.
_MAX_PARTS, _MIN_PART_STEPS = 9, 30
# The current is not known over an interval this many times longer than most (the 75th percentile).
_MAX_INTERVAL_FACTOR = 3
# The overall ratio is more precise than that median, and is used if the two agree to this share.
_MAX_OVERALL_DIFFERENCE = 0.1
# A ratio with a larger relative uncertainty says nothing.
_MAX_UNCERTAINTY = 0.3
# A capacity without a unit whose maximum is in this range may be a state of charge in percent.
_FULL_PERCENT = (90, 100.5)
# Overruling a header costs this much more than changing an assumed unit. Two wrong headers are
# less likely than an unusual counter, so that cost is too high.
_HEADER_COST = 4
_MAX_COST = 2 * _HEADER_COST - 1
# A run of constant current is corrected by its own charge if that is this many counter digits.
_MIN_RUN_RESOLUTIONS = 20


def check_time(table: WorkingTable) -> None:
    """Find the unit of time from the size of an epoch, or from the dates beside it."""
    basis, present = table.unit_basis[n.TIME], table.units[n.TIME]
    if basis == UnitBasis.CONFIRMED:
        return
    # A test time in ms can have the size of an epoch in s, so only an absurd header is overruled.
    head = table.values(n.TIME).head(1000)
    is_open = basis == UnitBasis.ASSUMED or quantile(as_floats(head), 0.5) > _MAX_TIME_S
    if is_open and (unit := clocks.epoch_unit(head / present.scale)):
        table.change_unit(n.TIME, unit, "its values are then present-day dates")
    elif table.has(n.DATE):
        rows = table.sample().rows
        times, dates = rows[n.TIME] / present.scale, rows[name_of(n.DATE)]
        unit = clocks.unit_by_dates(times, dates, table.options.date_order)
        if unit == present and basis == UnitBasis.FROM_HEADER:
            table.unit_basis[n.TIME] = UnitBasis.CONFIRMED
        elif unit is not None:
            table.change_unit(n.TIME, unit, f"then it agrees with column {table.columns[n.DATE]!r}")


def check_voltage(table: WorkingTable) -> None:
    """Detect millivolts under a header that says volts or nothing, and the reverse."""
    if table.unit_basis[n.VOLTAGE] == UnitBasis.CONFIRMED:
        return
    voltage = table.sample().voltage
    voltage = voltage[(voltage > 0) & (voltage != _MISSING_16_BIT)]
    low, middle, high = (quantile(voltage, share) for share in (0.1, 0.5, 0.99))
    if table.units[n.VOLTAGE].symbol != "V":
        if low > _MISREAD_VOLTS[0] and high < _MISREAD_VOLTS[1]:
            raise InputError(
                f"voltage column {table.columns[n.VOLTAGE]!r} is only {middle * 1e3:.4g} mV; set "
                f"{unit_option('voltage', 'V')}, or {option('decimal', ',')} if points in the "
                "file separate thousands"
            )
        return
    half_cell = (
        table.unit_basis[n.VOLTAGE] == UnitBasis.ASSUMED
        and low > _HALF_CELL_MV[0]
        and _HALF_CELL_FACTOR * low < high < _HALF_CELL_MV[1]
    )
    if _NOT_VOLTS[0] < middle < _NOT_VOLTS[1] or half_cell:
        unit = BY_SYMBOL["uV" if middle > _MIN_MICROVOLTS else "mV"]
        table.change_unit(n.VOLTAGE, unit, f"its values are around {middle:.4g}")


def check_temperature(table: WorkingTable) -> None:
    """Detect kelvins without a unit, Celsius under a header in kelvin, and a missing sensor."""
    basis = table.unit_basis.get(n.TEMPERATURE, UnitBasis.CONFIRMED)
    if basis == UnitBasis.CONFIRMED:
        return
    middle = quantile(table.sample()[n.TEMPERATURE], 0.5)
    written = middle - table.units[n.TEMPERATURE].offset
    reason = f"its values are around {written:.4g}"
    if basis == UnitBasis.ASSUMED and _KELVIN[0] < middle < _KELVIN[1]:
        if middle != _MISSING_8_BIT:
            table.change_unit(n.TEMPERATURE, BY_SYMBOL["K"], reason)
    elif middle < _CELSIUS[0] and table.units[n.TEMPERATURE].symbol == "K":
        table.change_unit(n.TEMPERATURE, BY_SYMBOL["degC"], reason)
    elif middle < _CELSIUS[0] or middle > _CELSIUS[1]:
        table.ignore(n.TEMPERATURE, reason)


def check_soc(table: WorkingTable) -> None:
    """Detect a state of charge that is a fraction, or that is not a state of charge."""
    if table.unit_basis.get(n.SOC, UnitBasis.CONFIRMED) == UnitBasis.CONFIRMED:
        return
    soc = table.sample()[n.SOC]
    high = quantile(soc[soc != _MISSING_8_BIT], 0.99)
    if high > _MAX_SOC_PERCENT:
        table.ignore(n.SOC, f"its values go up to {high:.4g}")
    # A log of whole percents may stay at 0 and 1 for a while.
    elif high <= _MAX_SOC_PERCENT / 100 and np.any(soc % 1 > 0):
        table.change_unit(n.SOC, BY_SYMBOL["fraction"], "its values are between 0 and 1")


class CounterRatio(NamedTuple):
    """The counter's charge over the integrated current, and that ratio's relative uncertainty."""

    ratio: float
    uncertainty: float
    resolution_ah: float


def check_counter(table: WorkingTable) -> None:
    """Compare the integrated current with the counter; correct a unit or a rounded current."""
    sample = table.sample()
    match = _counter_ratio(sample) if table.has(n.CAPACITY) else None
    if match is None:
        return
    if not _SAME_UNIT_RATIO[0] < match.ratio < _SAME_UNIT_RATIO[1]:
        if not _rescale(table, sample, match):
            source = table.columns[n.CAPACITY]
            table.note(
                "counter_disagrees",
                f"capacity column {source!r} changes {match.ratio:.3g} times as much as the "
                "integrated current; the current was used",
                surprising=True,
            )
            return
        sample = table.sample()
        match = _counter_ratio(sample) or match
    assumed = [role for role in _POSSIBLE_UNITS if table.unit_basis[role] == UnitBasis.ASSUMED]
    if len(assumed) == 1:  # the other two units confirm it
        table.unit_basis[assumed[0]] = UnitBasis.CONFIRMED
    error = abs(match.ratio - 1)
    rounding = resolution(sample.current)
    usual = quantile(np.abs(sample.current[1:][sample.steady]), 0.5)
    # Whole amperes are a set point more often than a rounding.
    is_rounding = rounding < 1 and error < _MAX_ROUNDING_ERROR * rounding / usual
    if is_rounding and error > max(_MIN_CORRECTED_ERROR, match.uncertainty):
        _refine_current(table, match, rounding)
    elif error > _MIN_NOTED_ERROR + match.uncertainty:
        table.note(
            "counter_disagrees",
            f"capacity column {table.columns[n.CAPACITY]!r} and the integrated current differ "
            f"by {error:.0%}; the current was used",
        )


def check_plausible(table: WorkingTable) -> None:
    """Refuse an assumed unit that is impossible for a battery, and doubt a stated one."""
    response = table.response()
    pace, charge = response.seconds_per_volt, response.ah_per_volt
    basis = table.unit_basis[n.TIME]
    if basis == UnitBasis.ASSUMED:
        is_odd = not _is_plausible(pace) and not _infer_from_interval(table, pace)
    else:
        # Small made-up tables in the record names are often faster than any battery.
        is_fast = pace < _MIN_STATED_SECONDS_PER_VOLT and not table.has_record_names
        is_slow = pace > (
            _SLOW_SECONDS_PER_VOLT if charge > _MAX_AH_PER_VOLT else _MAX_SECONDS_PER_VOLT
        )
        is_odd = basis == UnitBasis.FROM_HEADER and (is_fast or is_slow)
    if is_odd:
        finding = f"the voltage takes {pace:.3g} s to move by 1 V"
        _doubt(table, n.TIME, finding, _TYPICAL_SECONDS_PER_VOLT / pace)
        return
    charge = table.response().ah_per_volt
    basis = table.unit_basis[n.CURRENT]
    if basis == UnitBasis.CONFIRMED or not charge > _MAX_AH_PER_VOLT:
        return
    low, high = (quantile(table.sample().voltage, share) for share in (0.1, 0.9))
    is_sloping_cell = high - low > _MAX_PLATEAU_V and high < CELL_V[1]
    if basis == UnitBasis.ASSUMED or is_sloping_cell or charge > _MAX_STATED_AH_PER_VOLT:
        finding = f"the cell takes {charge:.0f} Ah per volt"
        _doubt(table, n.CURRENT, finding, _TYPICAL_AH_PER_VOLT / charge)


def _infer_from_interval(table: WorkingTable, pace: float) -> bool:
    """Find the only unit of time in which an odd sampling interval is a usual one, if any."""

    def is_usual(seconds: float) -> bool:
        return bool(np.isclose(seconds, _USUAL_INTERVALS_S, _INTERVAL_TOLERANCE, 0).any())

    interval = float(np.nanmean(table.sample().seconds))
    units = [BY_SYMBOL[symbol] for symbol in _POSSIBLE_UNITS[n.TIME]]
    fits = [u for u in units if _is_plausible(pace * u.scale) and is_usual(interval * u.scale)]
    if len(fits) != 1 or is_usual(interval):
        return False
    reason = (
        f"seconds are impossible, and then a row is logged every {interval * fits[0].scale:.2g} s"
    )
    table.change_unit(n.TIME, fits[0], reason, surprising=True)
    return True


def _doubt(table: WorkingTable, role: str, finding: str, factor: float) -> None:
    """Refuse an assumed unit or note a stated one, which seems off by about ``factor``."""
    quantity, present = n.QUANTITY[role], table.units[role]
    others = sorted(
        (symbol for symbol in _POSSIBLE_UNITS[role] if symbol != present.symbol),
        key=lambda symbol: abs(np.log(factor * present.scale / BY_SYMBOL[symbol].scale)),
    )
    subject = f"{quantity} column {table.columns[role]!r}"
    remedy = f"set its real unit, most likely {unit_option(quantity, others[0])}"
    if table.unit_basis[role] == UnitBasis.ASSUMED:
        raise InputError(
            f"{subject} has no unit, and if it is {present.symbol}, {finding}; {remedy}"
        )
    table.note(
        "unit_doubtful",
        f"{subject} was read as {present.symbol}, as its header says, but then {finding}; "
        f"if that is wrong, {remedy}",
        surprising=True,
    )


def _is_plausible(seconds_per_volt: float) -> bool:
    is_known = not np.isnan(seconds_per_volt)
    return not is_known or _MIN_SECONDS_PER_VOLT <= seconds_per_volt <= _MAX_SECONDS_PER_VOLT


def _counter_ratio(sample: Sample) -> CounterRatio | None:
    counter = sample[n.CAPACITY]
    counted = np.abs(np.diff(counter))
    implied = np.abs(sample.current[1:] + sample.current[:-1]) / 7200 * sample.seconds
    usable = sample.steady & np.isfinite(counted) & np.isfinite(implied)
    usable &= np.abs(counter[1:]) >= RESET_SHARE * np.abs(counter[:-1])  # not across a reset
    usable &= sample.seconds <= _MAX_INTERVAL_FACTOR * quantile(sample.seconds[usable], 0.75)
    counted, implied = counted[usable], implied[usable]
    moves = counted[counted > 0]
    if len(moves) < 2 or not 0 < implied.sum() < np.inf:
        return None
    step = resolution(moves)
    # The median of a few parts is robust against a glitch or one bad cycle.
    parts = int(np.clip(len(moves) // _MIN_PART_STEPS, 1, _MAX_PARTS))
    part = np.arange(len(implied)) * parts // len(implied)
    ratio = quantile(np.bincount(part, counted) / np.bincount(part, implied), 0.5)
    overall = float(counted.sum() / implied.sum())
    ratio = overall if abs(overall - ratio) < _MAX_OVERALL_DIFFERENCE * ratio else ratio
    uncertainty = 2 * step / float(counted.sum())
    is_usable = 0 < ratio < np.inf and uncertainty < _MAX_UNCERTAINTY
    return CounterRatio(ratio, uncertainty, step) if is_usable else None


def _rescale(table: WorkingTable, sample: Sample, match: CounterRatio) -> bool:
    """Change the fewest and least certain units that reconcile the current with the counter."""
    pace = table.response().seconds_per_volt
    # A bare "Capacity" may be the state of charge, which says nothing of the other units.
    is_percent = _FULL_PERCENT[0] <= np.nanmax(sample[n.CAPACITY]) <= _FULL_PERCENT[1]
    is_charge = not (is_percent and table.unit_basis[n.CAPACITY] == UnitBasis.ASSUMED)
    choices = [
        [table.units[role]]
        if table.unit_basis[role] == UnitBasis.CONFIRMED or not (is_charge or role == n.CAPACITY)
        else [BY_SYMBOL[symbol] for symbol in symbols]
        for role, symbols in _POSSIBLE_UNITS.items()
    ]
    fits: dict[int, list[dict[str, Unit]]] = {}
    for units in product(*choices):
        changed = {r: u for r, u in zip(_POSSIBLE_UNITS, units, strict=True) if u != table.units[r]}
        time, current, capacity = (
            unit.scale / table.units[role].scale
            for role, unit in zip(_POSSIBLE_UNITS, units, strict=True)
        )
        error = abs(match.ratio * capacity / (time * current) - 1)
        if error < _UNIT_TOLERANCE + match.uncertainty and (
            _is_plausible(pace * time) or len(choices[0]) == 1
        ):
            cost = sum(
                1 if table.unit_basis[role] == UnitBasis.ASSUMED else _HEADER_COST
                for role in changed
            )
            fits.setdefault(cost, []).append(changed)
    if not fits or min(fits) > _MAX_COST:
        return False
    best = fits[min(fits)]
    if len(best) > 1:
        remedies = (
            " with ".join(unit_option(n.QUANTITY[role], unit.symbol) for role, unit in fit.items())
            for fit in best
        )
        raise InputError(
            f"capacity column {table.columns[n.CAPACITY]!r} changes {match.ratio:.3g} times as "
            f"much as the integrated current, so a unit is wrong; set {' or '.join(remedies)}"
        )
    for role, unit in best[0].items():
        table.change_unit(role, unit, "then the integrated current matches the capacity column")
    return True


def _refine_current(table: WorkingTable, match: CounterRatio, rounding: float) -> None:
    """Scale each run of one rounded current to the charge that the counter saw in it."""
    current = pl.col(n.CURRENT)
    table.set("run", table.per_cell(current.rle_id()))
    group = table.group_keys("run")
    seconds = pl.col(n.TIME).diff()
    counted = increments(table, pl.col(n.CAPACITY)).filter(seconds >= 0).abs().sum().over(group)
    mean = 3600 * counted * current.sign() / seconds.clip(0).sum().over(group)
    is_precise = (counted > _MIN_RUN_RESOLUTIONS * match.resolution_ah) & (
        (mean - current).abs() <= rounding
    )
    table.set(n.CURRENT, pl.when(is_precise).then(mean).otherwise(current * match.ratio))
    table.note(
        "current_refined",
        f"the current is rounded to {rounding:g} A and differs from the capacity column by "
        f"{abs(1 / match.ratio - 1):.1%}; it was scaled to match that column",
        surprising=True,
    )
