"""The mass or area of each cell, and results per gram or per square centimetre."""

import math
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import polars as pl

from fastica._util.arguments import number
from fastica._util.units import CapacityUnit
from fastica.errors import FasticaWarning, InputError
from fastica.read import is_frame
from fastica.read.small_tables import AREA, MASS, read_table

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

UNITS = ("Ah", "mAh", "mAh/g", "mAh/cm2")
_MAH_PER_AH = 1000.0
# Well above any electrode material (lithium has 3,860), so the mass was probably given in grams.
_MAX_MAH_PER_G = 10_000


@dataclass(frozen=True)
class Sizes:
    """The active mass and the electrode area of the cells for which they are known.

    The records of the cells in ``already_specific`` were given per gram or per cm². Their size is
    the one that returns those numbers, and cannot be changed.
    """

    mass_g: Mapping[str, float] = field(default_factory=dict)
    area_cm2: Mapping[str, float] = field(default_factory=dict)
    already_specific: frozenset[str] = frozenset()

    @classmethod
    def from_headers(cls, stated: Iterable[Mapping[str, Any]]) -> "Sizes":
        """Return the sizes in the rows of `Dataset.stated_sizes`."""
        rows = list(stated)
        masses, areas = ({r["cell"]: r[key] for r in rows if r[key]} for key in (MASS, AREA))
        return cls(masses, areas, frozenset(r["cell"] for r in rows if r["already_specific"]))

    def replaced(self, capacities: Mapping[str, float], mass_mg: Any, area_cm2: Any) -> "Sizes":
        """Return the sizes that the arguments of `BaseResult.normalize` give to some cells.

        ``capacities`` has the usual capacity of each cell, in Ah.
        """
        fixed = self.already_specific
        if fixed and (mass_mg is not None or area_cm2 is not None):
            message = (
                f"the records of cell {min(fixed)!r} are already per mass or area, "
                "so the given size is not used for it"
            )
            warnings.warn(message, FasticaWarning, stacklevel=3)
        others = [cell for cell in capacities if cell not in fixed]
        masses = _by_cell(others, mass_mg, "mass_mg", MASS, scale=1e-3)
        areas = _by_cell(others, area_cm2, "area_cm2", AREA, scale=1.0)
        for cell, mass in masses.items():
            if (specific := _MAH_PER_AH * capacities[cell] / mass) > _MAX_MAH_PER_G:
                message = (
                    f"cell {cell!r} would have {specific:,.0f} mAh/g; check that its mass is in mg"
                )
                warnings.warn(message, FasticaWarning, stacklevel=3)
                break
        for new, old in ((masses, self.mass_g), (areas, self.area_cm2)):
            new.update((cell, old[cell]) for cell in fixed if cell in old)
        return Sizes(masses, areas, fixed)

    def unit_for(self, cells: Collection[str], asked: str | None = None) -> CapacityUnit:
        """Return the unit that was asked for, or else a specific one if all ``cells`` have it.

        Its ``per_ah`` is that of the first cell.
        """
        known = (name for name, sizes in self._by_unit.items() if all(c in sizes for c in cells))
        name = next(known, "Ah") if asked is None else asked
        if not (isinstance(name, str) and name in UNITS):
            raise InputError(f"unit must be one of {', '.join(map(repr, UNITS))}, got {name!r}")
        if name not in self._by_unit:
            return CapacityUnit(name, 1.0 if name == "Ah" else _MAH_PER_AH)
        sizes = self._by_unit[name]
        if missing := [cell for cell in cells if cell not in sizes]:
            what = "mass" if name == "mAh/g" else "area"
            raise InputError(
                f"{name} needs the {what} of cell {missing[0]!r}; "
                f"give it with normalize() in Python, or with --{what} in a command"
            )
        return CapacityUnit(name, next((_MAH_PER_AH / sizes[cell] for cell in cells), math.nan))

    def per_ah(self, unit: CapacityUnit) -> pl.Expr:
        """Return how many of ``unit`` one Ah is, for the ``cell`` of each row."""
        if not unit.is_specific:
            return pl.lit(unit.per_ah)
        sizes = dict(self._by_unit[unit.name])
        size = pl.col("cell").replace_strict(sizes, default=None, return_dtype=pl.Float64)
        return _MAH_PER_AH / size

    @property
    def specific_units(self) -> list[CapacityUnit]:
        """The specific units that at least one cell has."""
        return [CapacityUnit(name) for name, sizes in self._by_unit.items() if sizes]

    def with_specific_columns(self, table: Frame, *in_ah_per_volt: str) -> Frame:
        """Add a column per gram or per cm² for each column in Ah or Wh, and for those named."""
        names = (name for name in table.collect_schema() if name.endswith(("_ah", "_wh")))
        stems = {name: f"{name[:-2]}m{name[-2:]}" for name in names}
        stems |= {name: f"{name}_mah" for name in in_ah_per_volt}
        return table.with_columns(
            (pl.col(name) * self.per_ah(unit)).alias(stem + unit.suffix.removeprefix("mah"))
            for unit in self.specific_units
            for name, stem in stems.items()
        )

    @property
    def _by_unit(self) -> dict[str, Mapping[str, float]]:
        return {"mAh/g": self.mass_g, "mAh/cm2": self.area_cm2}


def _by_cell(
    cells: list[str], given: Any, option: str, column: str, scale: float
) -> dict[str, float]:
    """Return each cell's size in the unit of ``column``. Numbers are multiplied by ``scale``."""
    if given is None or not cells:
        return {}
    if (is_frame(given) and not isinstance(given, Mapping)) or isinstance(given, str | os.PathLike):
        table = read_table(option, given, {"cell": pl.String(), column: pl.Float64()})
        table = table.drop_nulls().unique()
        if len(twice := table.filter(pl.col("cell").is_duplicated())):
            raise InputError(f"{option} has two values for cell {twice['cell'][0]!r}; keep one")
        given, scale = dict(table.iter_rows()), 1.0
    if not isinstance(given, Mapping):
        return dict.fromkeys(cells, scale * _positive(option, given))
    listed = {str(cell): _positive(f"{option} of cell {cell!r}", v) for cell, v in given.items()}
    if missing := [cell for cell in cells if cell not in listed]:
        cause = f"{option} has no value for cell {missing[0]!r}"
        if len(missing) == len(cells):
            raise InputError(f"{cause} or any other cell; use the cell names of the results")
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        warnings.warn(f"{cause}{more}, so their specific values are null", FasticaWarning, 4)
    return {cell: scale * listed[cell] for cell in cells if cell in listed}


def _positive(name: str, value: Any) -> float:
    if not sys.float_info.min < (size := number(name, value)) < math.inf:
        raise InputError(f"{name} must be a positive number, got {size}")
    return size
