"""Choosing the source's column for each role."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.clocks import unit_by_dates
from fastica.read.options import column_option
from fastica.read.states import direction_of
from fastica.read.table import is_scalar
from fastica.read.units import Unit, find_unit, normalize

# A state column has few distinct words, so looking at this many is enough.
_MAX_STATE_WORDS = 100
# A "step" column whose values all differ is a row number, if it has at least this many rows.
_MIN_ROWS_FOR_ROW_NUMBERS = 50

NAMED = -1  # the rank of a column that the user named
_COUNTERS = (n.CAPACITY, n.NET_CAPACITY, n.CHARGED, n.DISCHARGED, n.RELATIVE_CAPACITY)
_CLOCKS = (n.TIME, n.DATE, n.STEP_TIME)
_ENERGIES = (n.ENERGY, *n.PAIRS[n.ENERGY])


class UnclearVoltageError(InputError):
    """None of ``headers`` is the voltage by its name, or several could be."""

    def __init__(self, message: str, headers: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.headers = list(headers)


def _error_for(role: str, message: str, headers: Sequence[str]) -> InputError:
    return UnclearVoltageError(message, headers) if role == n.VOLTAGE else InputError(message)


class Candidate(NamedTuple):
    """A column of the source, with the unit that its header states."""

    column: str
    rank: int
    unit: Unit | None


def find_candidates(
    headers: Sequence[str], unit_row: Mapping[str, str], named: Mapping[str, str]
) -> dict[str, list[Candidate]]:
    """List the columns that could have each role, best first, going by their names alone."""
    found: dict[str, list[Candidate]] = {}
    for header in headers:
        for role, rank, unit in n.matches(header):
            found.setdefault(role, []).append(Candidate(header, rank, unit))
    chosen = {role: _named(role, column, headers) for role, column in named.items() if column}
    taken = {source.column for source in chosen.values()}
    found = {role: [s for s in sources if s.column not in taken] for role, sources in found.items()}
    found |= {role: [source] for role, source in chosen.items()}
    # An option for one kind of counter or clock rules out the other kinds.
    ruled_out = {role for role, column in named.items() if not column}
    if named.keys() & _COUNTERS:
        ruled_out |= set(_COUNTERS) - chosen.keys()
    if n.TIME in ruled_out:
        ruled_out |= {n.DATE, n.STEP_TIME}
    result = {}
    for role, sources in found.items():
        sources.sort(key=lambda source: source.rank)
        if sources and role not in ruled_out:
            # Even `time_s` has rivals, since it may turn out to be constant.
            is_only = sources[0].rank == NAMED or (sources[0].rank == 0 and role != n.TIME)
            sure = sources[:1] if is_only else [s for s in sources if s.rank < n.GUESS]
            result[role] = [_with_unit_row(role, source, unit_row) for source in sure or sources]
    if named.keys() & _ENERGIES:
        result = {role: s for role, s in result.items() if role not in _ENERGIES or role in chosen}
    if has_record_names(result):
        kept = {*n.RECORD_COLUMNS, n.STATE, n.DATE, *chosen}
        return {role: sources for role, sources in result.items() if role in kept}
    return result


def has_record_names(candidates: Mapping[str, Sequence[Candidate]]) -> bool:
    """Whether time, voltage and current have the records' own names, or were named by the user."""
    return all(
        role in candidates and candidates[role][0].rank <= 0 and candidates[role][0].unit
        for role in n.MEASURED
    )


def choose(
    candidates: Mapping[str, Sequence[Candidate]], rows: pl.DataFrame, headers: Sequence[str]
) -> dict[str, Candidate]:
    """Pick one column for each role, skipping those whose values do not fit it."""
    usable = {
        role: [source for source in sources if _fits(role, source, rows)]
        for role, sources in candidates.items()
    }
    _resolve_bare_t(usable)
    _drop_specific(usable)
    _drop_constant_clocks(usable, rows)
    chosen = {role: sources[0] for role, sources in usable.items() if sources}
    if stand_in := _better_clock(chosen, rows):
        chosen[n.TIME] = stand_in
        usable[n.TIME] = [stand_in]
    chosen.pop(n.STEP_TIME, None)
    if n.DATE in chosen and chosen[n.DATE] == chosen.get(n.TIME):
        del chosen[n.DATE]
    _choose_counter(chosen)
    _choose_energy(chosen)
    for role in n.MEASURED:
        _refuse_tie(role, usable.get(role, []), headers)
    return chosen


def refuse_incomplete(
    roles: Mapping[str, object], headers: Sequence[str], *, chosen: bool = False
) -> None:
    """Refuse a table that lacks the columns that a curve needs.

    Until the columns are ``chosen``, a date or a step time may still serve as the time.
    """
    clocks = {n.TIME} if chosen else set(_CLOCKS)
    has_counter = bool(roles.keys() & _COUNTERS)
    if n.VOLTAGE not in roles:
        lacking = n.VOLTAGE
    elif has_counter:
        return
    elif not roles.keys() & {*clocks, n.CURRENT}:
        lacking = n.CAPACITY
    elif not roles.keys() & clocks:
        lacking = n.TIME
    elif n.CURRENT not in roles:
        lacking = n.CURRENT
    else:
        return
    quantity = n.QUANTITY[lacking]
    remedy = "records need a voltage, and either time and current or a capacity; name the column"
    if has_counter and n.CYCLE in roles and n.CURRENT not in roles:
        remedy = "this looks like a summary by cycle, not like records; if not, name the column"
    cause = f"no {quantity} column with values was found among {listed(headers)}"
    raise _error_for(lacking, f"{cause}: {remedy} with {column_option(lacking)}", headers)


def has_records(headers: Sequence[str], named: Mapping[str, str]) -> bool:
    """Whether a table has the columns that a curve needs, going by their names alone."""
    try:
        refuse_incomplete(find_candidates(headers, {}, named), headers)
    except InputError:
        return False
    return True


def listed(headers: Sequence[str], limit: int = 12) -> str:
    """Format the first few names for a message."""
    shown = ", ".join(repr(header[:40]) for header in headers[:limit])
    return shown + (f" and {len(headers) - limit} more" if len(headers) > limit else "")


def find_named(role: str, name: str, headers: Sequence[str]) -> str:
    """Return the header that the user means by ``name``, in any letter case and spacing."""
    alike = [name] if name in headers else [h for h in headers if normalize(h) == normalize(name)]
    if len(alike) != 1:
        raise InputError(
            f"there is no column {name!r} among {listed(headers)}; correct {column_option(role)}"
        )
    return alike[0]


def _named(role: str, name: str, headers: Sequence[str]) -> Candidate:
    column = find_named(role, name, headers)
    quantity = n.QUANTITY.get(role)
    return Candidate(column, NAMED, n.unit_of(quantity, column) if quantity else None)


def _with_unit_row(role: str, source: Candidate, unit_row: Mapping[str, str]) -> Candidate:
    if role not in n.QUANTITY or source.column not in unit_row:
        return source
    spelling = unit_row[source.column].partition(" vs")[0]  # as in "V vs. Ref."
    return source._replace(unit=find_unit(n.QUANTITY[role], spelling) or source.unit)


def _fits(role: str, source: Candidate, rows: pl.DataFrame) -> bool:
    if source.rank <= 0:
        return True
    values = rows[source.column]
    if values.null_count() == len(values) or not is_scalar(values.dtype):
        return False
    if role == n.STATE:
        if values.dtype not in (pl.String, pl.Categorical, pl.Enum):
            return False
        labels = values.cast(pl.String).drop_nulls().unique().head(_MAX_STATE_WORDS)
        return any(direction_of(label) for label in labels)
    if role == n.CELL:
        if values.dtype.is_float():  # a measurement, such as a battery's voltage
            return bool((values == values.round()).all())
        # One channel serves many cells in turn, so it only tells apart those of one file.
        is_channel = normalize(source.column).startswith("channel")
        return not is_channel or 1 < values.n_unique() < len(values)
    if role == n.STEP:  # a "Line" may number the rows
        return len(values) < _MIN_ROWS_FOR_ROW_NUMBERS or not values.head(1000).is_unique().all()
    if role not in (n.TEMPERATURE, n.SOC):
        return True
    # An input without a sensor reads zero.
    if values.dtype == pl.String:
        return bool(values.str.contains("[1-9]").any())
    return not values.dtype.is_numeric() or bool((values != 0).any())


def _drop_constant_clocks(usable: dict[str, list[Candidate]], rows: pl.DataFrame) -> None:
    """Skip the columns of time that never change, such as a start time, if another one does."""
    clocks = [source for role in _CLOCKS for source in usable.get(role, [])]
    if len(clocks) < 2:
        return
    moving = {s for s in clocks if s.rank == NAMED or not _is_constant(rows[s.column])}
    if moving:
        usable |= {
            role: [s for s in usable[role] if s in moving] for role in usable.keys() & _CLOCKS
        }


def _is_constant(values: pl.Series) -> bool:
    return values[0] == values[-1] and values.drop_nulls().n_unique() <= 1


def _better_clock(chosen: Mapping[str, Candidate], rows: pl.DataFrame) -> Candidate | None:
    """Return the dates or the step time, if they should serve as the time."""
    time, dates = chosen.get(n.TIME), chosen.get(n.DATE)
    if dates is None or not _has_time_of_day(rows[dates.column]):
        return chosen.get(n.STEP_TIME) if time is None or time.rank >= n.GUESS else None
    if time is None:
        return dates
    # A name such as "T_min" may not be a time at all. If it keeps pace with the dates it is one,
    # and usually the finer one.
    if time.rank < n.WEAK_TIME or unit_by_dates(rows[time.column], rows[dates.column], None):
        return None
    return dates


def _has_time_of_day(dates: pl.Series) -> bool:
    if dates.dtype != pl.String:
        return dates.dtype != pl.Date
    return not dates.drop_nulls().head(9).str.contains(r"^\s*\d+[-/.]\w+[-/.]\d+\s*$").all()


def _resolve_bare_t(usable: dict[str, list[Candidate]]) -> None:
    """Give a bare T to temperature if there is another clock, and a bare t to time."""
    clocks = {source.column for source in usable.get(n.TIME, [])}
    for source in list(usable.get(n.TEMPERATURE, [])):
        if source.column in clocks:
            has_other_clock = len(clocks) > 1 or usable.get(n.DATE)
            is_temperature = source.column.strip() == "T" and has_other_clock
            loser = n.TIME if is_temperature else n.TEMPERATURE
            usable[loser] = [other for other in usable[loser] if other.column != source.column]


def _drop_specific(usable: dict[str, list[Candidate]]) -> None:
    """Use a capacity or a current per mass or area only if there is no absolute one."""
    roles = usable.keys() & {*_COUNTERS, n.CURRENT}
    absolute = {
        role: [s for s in usable[role] if s.rank == NAMED or not (s.unit and s.unit.is_specific)]
        for role in roles
    }
    has_clock = any(usable.get(role) for role in _CLOCKS)
    in_ah = any(absolute[role] for role in roles - {n.CURRENT, n.RELATIVE_CAPACITY})
    if in_ah or (has_clock and absolute.get(n.CURRENT)):
        usable |= absolute
    elif has_clock and usable.get(n.CURRENT):  # the two may be in different specific units
        usable |= {role: absolute[role] for role in roles - {n.CURRENT}}


def _choose_energy(chosen: dict[str, Candidate]) -> None:
    """Leave one energy counter, or the pair for charge and discharge."""
    pair = {role: chosen.pop(role) for role in n.PAIRS[n.ENERGY] if role in chosen}
    if len(pair) == 2 and not (n.ENERGY in chosen and chosen[n.ENERGY].rank <= 0):
        chosen.pop(n.ENERGY, None)
        chosen |= pair


def _choose_counter(chosen: dict[str, Candidate]) -> None:
    """Leave one counter, or the pair for charge and discharge."""
    counters = {role: chosen.pop(role) for role in _COUNTERS if role in chosen}
    single = counters.get(n.CAPACITY)
    if single and single.rank <= 0:
        chosen[n.CAPACITY] = single
    elif n.NET_CAPACITY in counters:
        chosen[n.CAPACITY] = counters[n.NET_CAPACITY]
    elif n.CHARGED in counters and n.DISCHARGED in counters:
        chosen |= {role: counters[role] for role in (n.CHARGED, n.DISCHARGED)}
    elif single:
        chosen[n.CAPACITY] = single
    elif counters and not (n.TIME in chosen and n.CURRENT in chosen):
        chosen[n.CAPACITY] = next(iter(counters.values()))


def _refuse_tie(role: str, sources: Sequence[Candidate], headers: Sequence[str]) -> None:
    best = [source for source in sources if source.rank == sources[0].rank]
    # One quantity given in two units is no conflict.
    units = {source.unit for source in best}
    if len(best) > 1 and (best[0].rank == n.GUESS or len(units) < len(best)):
        tied = [source.column for source in best]
        cause = f"several columns could be the {n.QUANTITY[role]}: {listed(tied)}"
        raise _error_for(role, f"{cause}; choose one with {column_option(role)}", headers)
