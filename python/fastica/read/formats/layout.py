"""Finding the table among the rows of a text file or a sheet: its header, units and data."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from fastica.read import names as n
from fastica.read.mapping import Candidate, find_candidates
from fastica.read.table import MAX_COLUMNS, Row, check_width, unique_names
from fastica.read.units import is_unit, normalize
from fastica.read.wide_headers import find_curves

# How a number, a duration or a date starts.
NUMERAL = r"""^[\s"']*[-+−]?[.,]?\d"""
# A header may start with a digit too, as "1st charge" and "0.1C Voltage" do.
_NUMERAL = re.compile(rf"(?i)(?!.*(?:charg|volt|capa|cycle|[(\[]m?[av])){NUMERAL}")
# Rows of units or remarks that may stand between the header and the data.
_MAX_ROWS_UNDER_HEADER = 3
# A row is data if at least this share of its fields are numbers. The rest may be states or names.
_MIN_NUMERIC_SHARE = 1 / 3
_MEASURED_ROLES = {n.RELATIVE_CAPACITY} | {
    role for role, quantity in n.QUANTITY.items() if quantity not in ("energy", "soc")
}


@dataclass(frozen=True)
class Layout:
    """Where a table is. Rows count from 0.

    ``named`` holds the columns that the user named, and ``outer`` the headers of the cycle and
    step rows that some exports put between records. A table that ``is_small`` holds labels or the
    like instead of records: every row is kept, and no text is converted.
    """

    names: list[str]
    named: Mapping[str, str]
    first_row: int
    unit_row: dict[str, str]
    outer: tuple[Row, ...] = ()
    is_small: bool = False

    @cached_property
    def candidates(self) -> dict[str, list[Candidate]]:
        """The columns that could have each role."""
        return {} if self.is_small else find_candidates(self.names, self.unit_row, self.named)

    @cached_property
    def measured(self) -> set[str]:
        """The columns that may hold a quantity, such as a time or a voltage."""
        roles = self.candidates.keys() & _MEASURED_ROLES
        curves = [] if self.is_small else find_curves(self.names, self.unit_row)
        wide = {column.header for curve in curves for column in curve.values()}
        return wide | {source.column for role in roles for source in self.candidates[role]}

    @cached_property
    def cell_names(self) -> set[str]:
        """The columns that may name the cell. They stay text, since "007" is a name."""
        if self.is_small:
            return set(self.names)
        return {source.column for source in self.candidates.get(n.CELL, [])}


# Finds the table among the first rows of a file. `find_layout` is the one for records.
LayoutFinder = Callable[[Sequence[Row], Mapping[str, str]], Layout | None]


def _is_data(row: Row) -> bool:
    """Whether a row holds values rather than names."""
    filled = [field for field in row if field]
    words = [field for field in filled if not _NUMERAL.match(field)]
    if len(filled) - len(words) < max(2, _MIN_NUMERIC_SHARE * len(filled)):
        return False
    # The cells of a pack may have only their numbers as names.
    roles = {match.role for word in words for match in n.matches(word)}
    return not (n.CURRENT in roles and roles & {n.TIME, n.DATE})


def _is_grid_row(row: Row) -> bool:
    """Whether a row has only its first number, as where no curve reaches a shared voltage yet."""
    return len(row) > 2 and _NUMERAL.match(row[0]) is not None and not any(row[1:])


def is_header(row: Row, named: Mapping[str, str]) -> bool:
    """Whether a row names a voltage and at least one other known column."""
    if not 2 <= len(row) <= MAX_COLUMNS or _is_data(row):
        return False
    roles = {match.role for field in row if field for match in n.matches(field)}
    if named:
        folded = {normalize(field) for field in row if field}
        roles |= {role for role, column in named.items() if normalize(column) in folded}
    return (n.VOLTAGE in roles and len(roles) > 1) or bool(find_curves(row, {}))


def find_layout(rows: Sequence[Row], named: Mapping[str, str]) -> Layout | None:
    """Find the first header with known names that has data under it, or nothing at all."""
    for index, row in enumerate(rows):
        if not is_header(row, named) or _outer_headers(rows, index + 1):
            continue
        below = [i for i in range(index + 1, min(len(rows), index + 50)) if any(rows[i])]
        outer = _outer_headers(rows, index)
        if outer or not below:
            return Layout(unique_names(row), named, index + 1, {}, outer)
        near = below[: _MAX_ROWS_UNDER_HEADER + 1]
        first = next((i for i in near if _is_data(rows[i]) or _is_grid_row(rows[i])), None)
        if first is None or any(_is_better_header(rows[i], row, named) for i in near if i < first):
            continue
        if 2 * len(rows[first]) > sum(map(bool, row)):
            names = unique_names(row)
            between = [rows[i] for i in near if i < first]
            units = max(between, key=lambda fields: sum(map(is_unit, fields)), default=())
            return Layout(names, named, first, dict(zip(names, units, strict=False)))
    return None


def find_small_layout(rows: Sequence[Row], accepts: Callable[[Row], bool]) -> Layout | None:
    """Find a small table, under the first row that ``accepts`` takes for its header."""
    for index, row in enumerate(rows):
        if accepts(row):
            names = unique_names(row)
            below = rows[index + 1] if index + 1 < len(rows) else ()
            has_units = (
                any(below) and not any(map(_NUMERAL.match, below)) and any(map(is_unit, below))
            )
            units = dict(zip(names, below, strict=False)) if has_units else {}
            return Layout(names, {}, index + 1 + has_units, units, is_small=True)
    return None


def guess_layout(rows: Sequence[Row], named: Mapping[str, str]) -> Layout | None:
    """Find a table of unknown names: the last run of data, under the row before it."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    while filled and not _is_data(rows[filled[-1]]):
        filled.pop()
    if not filled:
        return None
    first = filled.pop()
    while filled and _is_data(rows[filled[-1]]):
        first = filled.pop()
    width = len(rows[first])
    check_width(width)
    has_header = filled and 2 * len(rows[filled[-1]]) > width
    return Layout(unique_names(rows[filled[-1]] if has_header else [""] * width), named, first, {})


def _is_better_header(row: Row, above: Row, named: Mapping[str, str]) -> bool:
    """Whether ``row`` is the real header, and the one above it only names groups of columns."""

    def known(fields: Row) -> int:
        return len({field for field in fields if field and n.matches(field)})

    return is_header(row, named) and known(row) > known(above)


def _outer_headers(rows: Sequence[Row], index: int) -> tuple[Row, ...]:
    """Return the cycle and step headers above a record header that is indented by two fields."""
    if index >= len(rows) or _indent(rows[index]) != 2:
        return ()
    above = rows[max(0, index - 10) : index]
    found = [
        [row for row in above if _indent(row) == indent and n.best_match([row[indent]], role) == 0]
        for indent, role in enumerate((n.CYCLE, n.STEP))
    ]
    return tuple(headers[-1] for headers in found) if all(found) else ()


def _indent(row: Row) -> int | None:
    return next((place for place, field in enumerate(row) if field), None)
