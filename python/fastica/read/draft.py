"""Records in the making: the rows that the checks see, and the plan that repairs follow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import polars as pl

from fastica.read.names import CELL, QUANTITY, RECORD_COLUMNS
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.sample import GLANCE, LOOK, Sample
from fastica.read.units import Unit

# Working columns carry this prefix, so that they cannot collide with the source's.
WORKING = "fastica:"
_SLICE_ROWS = 1 << 18


class Basis(IntEnum):
    """What a unit rests on, from the weakest to the firmest."""

    ASSUMED = 0
    STATED = 1
    SETTLED = 2


def name_of(role: str) -> str:
    """Return the name of a role's column in a draft."""
    return role if role in RECORD_COLUMNS else WORKING + role


def column(role: str) -> pl.Expr:
    """Return a role's column in a draft."""
    return pl.col(name_of(role))


@dataclass
class Draft:
    """A table on its way to being records.

    Attributes
    ----------
    rows : polars.DataFrame
        What the checks look at: every row if ``complete``, else a few stretches.
    plan : polars.LazyFrame or None
        The whole table, where ``rows`` lacks some of its rows or columns.
    native : bool
        Whether the table came in the records' own names, which earns it more trust.
    columns, units, basis : dict
        By role: the source's column, its unit, and what that unit rests on.
    """

    rows: pl.DataFrame
    plan: pl.LazyFrame | None
    complete: bool
    native: bool
    options: ReadOptions
    columns: dict[str, str]
    notes: list[Note]
    units: dict[str, Unit] = field(default_factory=dict)
    basis: dict[str, Basis] = field(default_factory=dict)
    _samples: dict[int, Sample] = field(default_factory=dict)

    def has(self, role: str) -> bool:
        """Whether there is a column for a role."""
        return role in self.columns

    def values(self, role: str) -> pl.Series:
        """Return a role's column as far as the checks see it."""
        return self.rows.get_column(name_of(role))

    def sample(self, *, thorough: bool = False) -> Sample:
        """Return stretches of the rows as they are now: short ones for a native table."""
        size = LOOK if thorough or not self.native else GLANCE
        if size not in self._samples:
            self._samples[size] = Sample.of(self.rows, self.columns, size)
        return self._samples[size]

    def apply(self, change: Callable[[pl.LazyFrame], pl.LazyFrame]) -> None:
        """Make a change to the rows in view and to the whole table."""
        self.rows = change(self.rows.lazy()).collect(engine="in-memory")
        self._samples.clear()
        if self.plan is not None:
            self.plan = change(self.plan)

    def set(self, role: str, values: pl.Expr) -> None:
        """Replace or add a role's column."""
        self.apply(lambda frame: frame.with_columns(values.alias(name_of(role))))

    def set_by_row(self, role: str, values: pl.Expr) -> None:
        """Do as `set` for slow work on each row alone: in slices, so that Ctrl-C is heard."""
        values = values.alias(name_of(role))
        parts = [part.select(values).to_series() for part in self.rows.iter_slices(_SLICE_ROWS)]
        self.rows = self.rows.with_columns(pl.concat(parts, rechunk=True))
        self._samples.clear()
        if self.plan is not None:
            self.plan = self.plan.with_columns(values)

    def defer(self, role: str, values: pl.Expr) -> None:
        """Replace a role's column in the whole table only, as no check will look at it again."""
        self.plan = self.whole().with_columns(values.alias(name_of(role)))

    def whole(self) -> pl.LazyFrame:
        """Return the whole table."""
        return self.rows.lazy() if self.plan is None else self.plan

    def forget(self, role: str) -> None:
        """Leave a role's column out of the records."""
        for account in (self.columns, self.units, self.basis):
            account.pop(role, None)
        self._samples.clear()

    def per_cell(self, values: pl.Expr) -> pl.Expr:
        """Evaluate an expression that looks at neighbouring rows within each cell."""
        return values.over(CELL) if self.has(CELL) else values

    def within(self, role: str) -> list[str]:
        """Return the keys of the groups that a working column makes in each cell."""
        return [name_of(role), CELL] if self.has(CELL) else [name_of(role)]

    def note(self, kind: str, message: str, *, surprising: bool = False) -> None:
        """Record an inference or a repair."""
        self.notes.append(Note(kind, message, surprising))

    def change_unit(self, role: str, unit: Unit, evidence: str) -> None:
        """Take a column to be in another unit than was thought, and say why."""
        old = self.units[role]
        factor = unit.scale / old.scale
        if unit != old:
            self.set(role, (column(role) - old.offset) * factor + unit.offset)
        contradicted = self.basis[role] == Basis.STATED
        claim = f", not {old.symbol} as its header says" if contradicted else ""
        self.note(
            "unit_inferred",
            f"{QUANTITY[role]} column {self.columns[role]!r} is in {unit.symbol}{claim}: "
            f"{evidence}",
            surprising=contradicted,
        )
        self.units[role], self.basis[role] = unit, Basis.SETTLED
