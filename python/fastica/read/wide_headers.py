"""Recognise a wide table, which has columns of its own for each curve, by its headers."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from fastica.read import names as n
from fastica.read.units import Unit, find_unit, normalize

# How fastica, pandas and polars mark a repeated header.
REPEAT = re.compile(r"('+|\.\d+|_duplicated_\d+|(?<=[)\]])[ _]?\d+)$")
# The words and numbers that say which curve a column belongs to. Those of a unit are kept.
_TAG = re.compile(
    r"(?i)(?<![a-z])((dis)?charg(e|ing)|d?chg|cycle|cyc|cell|ch(annel)?)(?![a-z])"
    r"|(?<![\d^])(?<!cm)(?<!cm-)(?<!g-)\d+(\.\d+)?(st|nd|rd|th|c\b)?"
)
_ROLES = {
    **dict.fromkeys((n.CAPACITY, n.CHARGED, n.DISCHARGED, n.NET_CAPACITY), n.CAPACITY),
    n.RELATIVE_CAPACITY: n.CAPACITY,
    **{role: role for role in (n.VOLTAGE, n.CURRENT, n.TIME)},
}
_WORDS = {n.VOLTAGE: re.compile("voltage|potential"), n.CAPACITY: re.compile("capacity")}
_DERIVED = re.compile(r"(?i)d[a-z]+\W*/\W*d[a-z]|retention|efficiency")


class Column(NamedTuple):
    """A column of a wide table. Its ``stem`` is its name without the `tag` and the unit."""

    header: str
    role: str
    stem: str
    unit: Unit | None

    @property
    def tag(self) -> frozenset[str]:
        """The numbers and words such as "discharge" in the header."""
        return frozenset(found[0].lower() for found in _TAG.finditer(self.header))


# The columns of one curve, by role.
CurveColumns = dict[str, Column]


def find_curves(headers: Sequence[str], unit_row: Mapping[str, str]) -> list[CurveColumns]:
    """Return the columns of each curve if the headers are those of a wide table, else nothing."""
    if n.VOLTAGE in headers and n.CURRENT in headers and not any(map(REPEAT.search, headers)):
        return []  # the usual case, decided quickly
    columns = [c for header in headers if (c := _classify(header, unit_row.get(header, "")))]
    voltages, capacities, currents, times = (
        [column for column in columns if column.role == role]
        for role in (n.VOLTAGE, n.CAPACITY, n.CURRENT, n.TIME)
    )
    count = len(voltages)
    if not count or any(_is_label(header) for header in headers):
        return []
    if len(currents) == count > 1 and len(times) in (1, count) and _alike(voltages, currents):
        return _zipped(count, times, voltages, currents)
    # A capacity may be given twice, as in mAh and in mAh/g.
    kinds = {column.unit and column.unit.is_specific for column in capacities}
    if len(capacities) != count or kinds >= {True, False}:
        capacities = [column for column in capacities if column.unit == capacities[0].unit]
    paired = {*voltages, *capacities}
    roles = [column.role for column in columns if column in paired]
    if len(capacities) == count > 1 and 1 not in (len(currents), len(times)):
        alternate = all(one != other for one, other in pairwise(roles))
        return _zipped(count, voltages, capacities) if alternate or _alike(voltages) else []
    shares_one = min(count, len(capacities)) == 1 < max(count, len(capacities))
    # A single column between the others is a pair that lost a column, and is not shared.
    shares_one &= sum(one != other for one, other in pairwise(roles)) == 1
    if shares_one and not (times or currents) and _alike(voltages):
        return _zipped(max(count, len(capacities)), voltages, capacities)
    return []


def _zipped(count: int, *by_role: list[Column]) -> list[CurveColumns]:
    """Give each curve the columns with its tag, or else the k-th of each role, or the only one."""
    tags = [column.tag for column in max(by_role, key=len)]
    curves: list[CurveColumns] = [{} for _ in range(count)]
    for columns in by_role:
        by_tag = {column.tag: column for column in columns}
        is_tagged = len(by_tag) == count and by_tag.keys() == set(tags)
        for k, curve in enumerate(curves):
            curve[columns[0].role] = by_tag[tags[k]] if is_tagged else columns[k % len(columns)]
    return curves


def _alike(*by_role: list[Column]) -> bool:
    return all(len({column.stem for column in columns}) == 1 for columns in by_role)


def _is_label(header: str) -> bool:
    """Whether a column numbers the cycles or names the cells, as in a long table or a summary."""
    return any(match.role in (n.CYCLE, n.CELL) for match in n.matches(header))


@lru_cache(maxsize=16384)
def _classify(header: str, unit_text: str) -> Column | None:
    name = REPEAT.sub("", header)
    if _DERIVED.search(name):
        return None
    bare = re.sub(r"\(\W*\)|\[\W*\]", "", _TAG.sub("", name))
    for spelling in (bare, name):
        for match in n.matches(spelling):
            if (role := _ROLES.get(match.role)) is not None:
                unit = find_unit(n.QUANTITY[role], unit_text) or match.unit
                return Column(
                    header, role, normalize(n.without_unit(bare) if match.unit else bare), unit
                )
    for role, word in _WORDS.items():
        quantity = n.QUANTITY[role]
        unit = find_unit(quantity, unit_text) or n.stated_unit(quantity, name)
        # "C" is more often Celsius or a rate than coulomb.
        if (unit and unit.symbol != "As") or (word.search(name.lower()) and "(" not in bare):
            return Column(header, role, normalize(bare), unit)
    return None
