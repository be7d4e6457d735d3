"""The table that the conversions and repairs work on, until it becomes records."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from fastica.read.names import CELL, QUANTITY, RECORD_COLUMNS
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.response import VoltageResponse, voltage_response
from fastica.read.sample import LARGE_SAMPLE_ROWS, SMALL_SAMPLE_ROWS, Sample
from fastica.read.units import Unit, UnitBasis

# Working columns carry this prefix, so that they cannot collide with the source's.
WORKING_PREFIX = "fastica:"
_SLICE_ROWS = 1 << 17


def name_of(role: str) -> str:
    """Return the name of a role's column in a working table."""
    return role if role in RECORD_COLUMNS else WORKING_PREFIX + role


def column(role: str) -> pl.Expr:
    """Return a role's column in a working table."""
    return pl.col(name_of(role))


@dataclass
class WorkingTable:
    """A table that is being converted and repaired.

    Attributes
    ----------
    rows : polars.DataFrame
        What the checks look at: every row if ``complete``, else a few ranges of rows.
    plan : polars.LazyFrame or None
        The whole table, where ``rows`` lacks some of its rows or columns.
    unsorted : polars.LazyFrame or None
        ``plan`` without the sort of its shuffled rows, as long as no change needs their order.
    has_record_names : bool
        Whether the source uses the record column names, such as ``voltage_v``. Such a table was
        prepared for fastica, so it is trusted more and checked on fewer rows.
    columns, units, unit_basis : dict
        By role: the source's column, its unit, and how that unit is known.
    response_as_written : VoltageResponse or None
        As in a `Reading`.
    """

    rows: pl.DataFrame
    plan: pl.LazyFrame | None
    complete: bool
    has_record_names: bool
    options: ReadOptions
    columns: dict[str, str]
    notes: list[Note]
    units: dict[str, Unit] = field(default_factory=dict)
    unit_basis: dict[str, UnitBasis] = field(default_factory=dict)
    response_as_written: VoltageResponse | None = None
    unsorted: pl.LazyFrame | None = None
    _samples: dict[int, Sample] = field(default_factory=dict)
    _response: tuple[Sample, VoltageResponse] | None = None

    def has(self, role: str) -> bool:
        """Whether there is a column for a role."""
        return role in self.columns

    def values(self, role: str) -> pl.Series:
        """Return a role's column as far as the checks see it."""
        return self.rows.get_column(name_of(role))

    def sample(self, *, thorough: bool = False) -> Sample:
        """Return a sample of the rows in their present state."""
        size = LARGE_SAMPLE_ROWS if thorough or not self.has_record_names else SMALL_SAMPLE_ROWS
        if size not in self._samples:
            self._samples[size] = Sample.of(self.rows, self.columns, size)
        return self._samples[size]

    def response(self, *, thorough: bool = False) -> VoltageResponse:
        """Return how the voltage responds to the current in the `sample`."""
        sample = self.sample(thorough=thorough)
        if self._response is None or self._response[0] is not sample:
            self._response = sample, voltage_response(sample)
        return self._response[1]

    def apply(
        self, change: Callable[[pl.LazyFrame], pl.LazyFrame], *, any_order: bool = False
    ) -> None:
        """Make a change to ``rows`` and to the whole table.

        ``any_order`` says that the change of each row does not depend on the others.
        """
        self.unsorted = change(self.unsorted) if any_order and self.unsorted is not None else None
        self.rows = change(self.rows.lazy()).collect(engine="in-memory")
        self._samples.clear()
        if self.plan is not None:
            self.plan = change(self.plan)

    def set(self, role: str, values: pl.Expr, *, any_order: bool = False) -> None:
        """Replace or add a role's column."""
        self.apply(
            lambda frame: frame.with_columns(values.alias(name_of(role))), any_order=any_order
        )

    def set_by_row(self, role: str, values: pl.Expr, *, if_lossless: bool = False) -> bool:
        """Like `set`, for a slow row-wise expression. It runs in slices, so that Ctrl-C works.

        With ``if_lossless``, nothing is set if a value would become null. Return whether it is set.
        """
        values = values.alias(name_of(role))
        slices = [part.lazy().select(values) for part in self.rows.iter_slices(_SLICE_ROWS)]
        parts: list[pl.Series] = []
        for first in range(0, len(slices), threads := pl.thread_pool_size()):
            together = pl.collect_all(slices[first : first + threads], engine="in-memory")
            parts += map(pl.DataFrame.to_series, together)
        if if_lossless and sum(part.count() for part in parts) < self.values(role).count():
            return False
        self.rows = self.rows.with_columns(pl.concat(parts, rechunk=True))
        self._samples.clear()
        if self.plan is not None:
            self.plan, self.unsorted = self.plan.with_columns(values), None
        return True

    def defer(self, role: str, values: pl.Expr) -> None:
        """Like `set`, for a column that no check will look at again. A lazy table stays lazy."""
        if self.plan is None:
            self.set(role, values)
        else:
            self.plan, self.unsorted = self.plan.with_columns(values.alias(name_of(role))), None

    def all_rows(self) -> pl.LazyFrame:
        """Return the whole table."""
        return self.rows.lazy() if self.plan is None else self.plan

    def drop(self, role: str) -> None:
        """Leave a role's column out of the records."""
        for by_role in (self.columns, self.units, self.unit_basis):
            by_role.pop(role, None)
        self._samples.clear()

    def ignore(self, role: str, reason: str) -> None:
        """Like `drop`, with a note that gives the reason."""
        source = self.columns[role]
        self.note("column_ignored", f"{QUANTITY[role]} column {source!r} was not used: {reason}")
        self.drop(role)

    def per_cell(self, values: pl.Expr) -> pl.Expr:
        """Evaluate an expression that looks at neighbouring rows within each cell."""
        return values.over(CELL) if self.has(CELL) else values

    def group_keys(self, role: str) -> list[str]:
        """Return the keys of the groups that a working column makes in each cell."""
        return [name_of(role), CELL] if self.has(CELL) else [name_of(role)]

    def note(self, kind: str, message: str, *, surprising: bool = False) -> None:
        """Record an inference or a repair."""
        self.notes.append(Note(kind, message, surprising))

    def change_unit(self, role: str, unit: Unit, reason: str, *, surprising: bool = False) -> None:
        """Change the unit that a column is read in, and note the reason."""
        old = self.units[role]
        factor = unit.scale / old.scale
        if unit != old:
            self.set(role, (column(role) - old.offset) * factor + unit.offset, any_order=True)
        contradicted = self.unit_basis[role] == UnitBasis.FROM_HEADER
        claim = f" (its header says {old.symbol})" if contradicted else ""
        self.note(
            "unit_inferred",
            f"{QUANTITY[role]} column {self.columns[role]!r} was read as {unit.symbol}{claim}, "
            f"because {reason}",
            surprising=surprising or contradicted,
        )
        self.units[role], self.unit_basis[role] = unit, UnitBasis.CONFIRMED
