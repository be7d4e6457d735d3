"""The sign of the current and the units, decided from all the sources of one layout.

A short file may hold too little evidence by itself. It is then read again with *overrides*: the
options that the other files of its layout imply.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from fastica.read import names as n
from fastica.read._catalogue.overlap import FIRST_DATE_S
from fastica.read._catalogue.spans import Summary
from fastica.read.options import ReadOptions, option, unit_option
from fastica.read.response import VoltageResponse
from fastica.read.units import BY_SYMBOL, UnitBasis

# The sign, or a record name, each with its value.
Overrides = tuple[tuple[str, str], ...]

_SIGN = "current_sign"
# A file whose voltage drifts this far, in V for each cell, needs no other to decide its sign.
DECISIVE_DRIFT_V = 0.25
# A file with less drift is overruled if at most this share of the decided files agree with it.
_MAX_OVERRULED_SHARE = 0.2
# A unit in a header is overruled if at least this share of the files have shown it to be wrong.
_MIN_SHARE_AGAINST_HEADER = 0.5


def overrides_for(summaries: Mapping[str, Summary]) -> dict[str, Overrides]:
    """Return the overrides of the sources that need any, by their keys."""
    layouts: dict[tuple[str | None, ...], dict[str, Summary]] = {}
    for key, summary in summaries.items():
        layouts.setdefault(summary.layout.measured, {})[key] = summary
    found: dict[str, Overrides] = {}
    for alike in layouts.values():
        if len(alike) > 1:
            for key, name, value in (*_signs(alike), *_units(alike)):
                found[key] = (*found.get(key, ()), (name, value))
    return found


def with_overrides(options: ReadOptions, overrides: Overrides) -> ReadOptions:
    """Return the options with which a source is read."""
    if not overrides:
        return options
    units = dict(overrides)
    sign = units.pop(_SIGN, options.current_sign)
    return replace(options, current_sign=sign, units={**(options.units or {}), **units})


def override_notes(overrides: Overrides) -> Iterator[tuple[str, str]]:
    """Yield the kind and the message of each override that changes a file's values."""
    reason = "as in the other files with these columns"
    for name, value in overrides:
        if name != _SIGN:
            remedy = f"if that is wrong, set the unit, as in {unit_option(n.QUANTITY[name], value)}"
            yield "unit_inferred", f"the {n.QUANTITY[name]} was read as {value}, {reason}; {remedy}"
        elif value == "discharge":
            remedy = f"to keep the file's sign, set {option(_SIGN, 'charge')}"
            yield "current_flipped", f"positive current was read as discharge, {reason}; {remedy}"


def _signs(summaries: dict[str, Summary]) -> Iterator[tuple[str, str, str]]:
    with_evidence = {key: one for key, one in summaries.items() if one.response is not None}
    # Many small files share one response, which shows the usual sign.
    distinct = {tuple(one.response or ()) for one in with_evidence.values()}
    if not any(r.is_doubtful or r.against > r.along for r in map(VoltageResponse._make, distinct)):
        return
    responses = {k: VoltageResponse._make(one.response or ()) for k, one in with_evidence.items()}
    is_reversed = VoltageResponse.total(responses.values()).is_reversed(trusted=True)
    if is_reversed is None:
        return
    verdicts = {key: response.is_reversed() for key, response in responses.items()}
    against = sum(verdict is (not is_reversed) for verdict in verdicts.values())
    decided = sum(verdict is not None for verdict in verdicts.values())
    overrules = against <= _MAX_OVERRULED_SHARE * decided
    for key, response in responses.items():
        kinds = {kind for kind, _ in with_evidence[key].notes}
        is_right = ("current_flipped" in kinds) == is_reversed and "sign_doubtful" not in kinds
        is_weak = verdicts[key] in (None, is_reversed) or (
            overrules and response.drift < DECISIVE_DRIFT_V
        )
        if is_weak and not is_right:
            yield key, _SIGN, "discharge" if is_reversed else "charge"


def _units(summaries: dict[str, Summary]) -> Iterator[tuple[str, str, str]]:
    by_role: dict[str, dict[str, tuple[str, int]]] = {}
    for key, summary in summaries.items():
        for role, symbol, basis in summary.units:
            # The unit of an epoch follows from its size, and says nothing about a test's clock.
            if symbol in BY_SYMBOL and not (role == n.TIME and _has_epochs(summary)):
                by_role.setdefault(role, {})[key] = symbol, basis
    for role, units in by_role.items():
        confirmed = [symbol for symbol, basis in units.values() if basis == UnitBasis.CONFIRMED]
        if len(set(confirmed)) != 1:
            continue
        overrules = len(confirmed) >= _MIN_SHARE_AGAINST_HEADER * len(units)
        for key, (symbol, basis) in units.items():
            if symbol != confirmed[0] and (overrules or basis == UnitBasis.ASSUMED):
                yield key, role, confirmed[0]


def _has_epochs(summary: Summary) -> bool:
    return any(span.first.time >= FIRST_DATE_S for span in summary.blocks[0][:1])
