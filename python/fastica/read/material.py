"""The active mass and the electrode area that a file states, and the unit of its capacity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastica.read import names as n
from fastica.read.mapping import Candidate
from fastica.read.numbers import to_floats
from fastica.read.sample import as_floats, quantile
from fastica.read.table import RawTable, Row
from fastica.read.units import GRAMS, RELATIVE, SQUARE_CM, Unit, normalize
from fastica.read.working_table import WorkingTable

# What the cyclers' programs write if the user entered nothing: 0.001 mg, 1 mg, 1 g and BioLogic's
# 7 g; 0.001 and 1 cm2.
_DEFAULT_MASSES_G, _DEFAULT_AREAS_CM2 = (1e-6, 1e-3, 1.0, 7.0), (1e-3, 1.0)
# An absolute and a specific capacity give the mass if their ratio is constant to this share.
_MAX_RATIO_SPREAD = 0.01
_MAX_COMPARED_ROWS = 2000

# A label, then a number. The unit stands in brackets before the number, or after it.
_VALUE = (
    r"\s*(?:[(\[/](?P<before>[^)\]\s]+)[)\]]?)?[\s:=]*"
    r"(?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?P<after>[^\s,;]*)"
)
_MASS = re.compile(
    r"(?i)\W*(?:mass of active material|active[ _](?:material[ _])?(?:mass|weight)"
    rf"|active material|mass|weight|活性物质(?:质量)?){_VALUE}"
)
_AREA = re.compile(rf"(?i)\W*(?:electrode )?(?:surface )?area{_VALUE}")
_LABEL = re.compile(r"(?i)mass|weight|active|area|活性")


class Material(NamedTuple):
    """The fields of the same names in a `Reading`."""

    capacity_unit: str = "Ah"
    mass_g: float | None = None
    area_cm2: float | None = None


def find_material(
    raw: RawTable, table: WorkingTable, candidates: Mapping[str, Sequence[Candidate]]
) -> Material:
    """Find the unit of the capacity, and the mass and the area, and note them."""
    by_current = table.has(n.TIME) and n.CURRENT in table.units
    role = n.CURRENT if by_current else n.CAPACITY
    unit = table.units.get(role, Unit("Ah"))
    if unit.is_specific or unit == RELATIVE:
        symbol = unit.symbol.replace("A/", "Ah/")
        table.note(
            "relative_capacity",
            f"{n.QUANTITY[role]} column {table.columns[role]!r} is not absolute, so results that "
            f"are labelled Ah are in {'its unit' if unit == RELATIVE else symbol}",
        )
        return Material(symbol, unit.mass_g, unit.area_cm2)
    stated = _stated(raw.preamble, _MASS, GRAMS), _stated(raw.preamble, _AREA, SQUARE_CM)
    implied = _implied_by_columns(table, candidates)
    mass = _entered((stated[0], implied.mass_g), _DEFAULT_MASSES_G)
    area = _entered((stated[1], implied.area_cm2), _DEFAULT_AREAS_CM2)
    if mass:
        table.note("active_mass", f"the file gives an active mass of {mass * 1e3:.6g} mg")
    if area:
        table.note("electrode_area", f"the file gives an electrode area of {area:.6g} cm2")
    return Material("Ah", mass, area)


def _entered(values: Sequence[float | None], defaults: Sequence[float]) -> float | None:
    """Return the first value that a user entered, as opposed to the program's default."""
    return next((v for v in values if v and not np.isclose(v, defaults, 1e-4, 0).any()), None)


def _stated(rows: Sequence[Row], pattern: re.Pattern[str], units: dict[str, float]) -> float | None:
    for text in _labelled_values(rows):
        if found := pattern.match(text):
            size = units.get(normalize(found["before"] or found["after"]))
            if size is not None:
                return float(found["number"].replace(",", ".")) * size
    return None


def _labelled_values(rows: Sequence[Row]) -> Iterator[str]:
    """Yield each label of a mass or an area with the fields after it, and with the one below."""
    for row, below in zip(rows, [*rows[1:], ()], strict=False):
        for place, field in enumerate(row):
            if _LABEL.search(field):
                yield " ".join([field, *filter(None, row[place + 1 : place + 4])])
                yield " ".join([field, *below[place : place + 1]])


def _implied_by_columns(
    table: WorkingTable, candidates: Mapping[str, Sequence[Candidate]]
) -> Material:
    """Find the mass or the area from a capacity that is given both in Ah and in a specific unit."""
    for role in (n.CAPACITY, n.CHARGED, n.DISCHARGED):
        units = {c.column: c.unit for c in candidates.get(role, ()) if c.unit}
        specific = next((name for name, unit in units.items() if unit.is_specific), None)
        absolute = next((name for name, unit in units.items() if not unit.is_specific), None)
        if specific is None or absolute is None:
            continue
        rows = table.rows.gather_every(len(table.rows) // _MAX_COMPARED_ROWS + 1)
        texts = {name: rows[name] for name in (absolute, specific)}
        top, bottom = (np.abs(as_floats(v)) for v in to_floats(texts, ".").values())
        # Small values have too few digits.
        ratios = (top / bottom)[bottom >= quantile(bottom[bottom > 0], 0.5)]
        low, middle, high = (quantile(ratios, share) for share in (0.1, 0.5, 0.9))
        if high - low < _MAX_RATIO_SPREAD * middle:
            unit, share = units[specific], middle * units[absolute].scale
            sizes = (size and float(f"{size * share:.5g}") for size in (unit.mass_g, unit.area_cm2))
            return Material("Ah", *sizes)
    return Material()
