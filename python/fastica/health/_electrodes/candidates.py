"""From what the user gave for each electrode to the pairs of electrodes that are fitted."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import Floats
from fastica.errors import FasticaWarning, InputError
from fastica.health._electrodes import library
from fastica.read import is_frame
from fastica.read.opening import error_context
from fastica.read.small_tables import read_table

SIDES = ("negative", "positive")

_TABLE = {"lithiation": pl.Float64(), "voltage_v": pl.Float64()}
# An axis whose largest value is outside this range is a capacity, and is scaled to end at 1.
_FRACTION = (0.1, 1.1)
# Straight lines between fewer rows than this distort the features of a curve.
_MIN_FINE_ROWS = 50
# A function is evaluated at this many lithiations. Published formulas often run to infinity at
# the ends, so only potentials in this range of volts are kept.
_FUNCTION_POINTS = 4097
_FUNCTION_RANGE_V = (-0.5, 5.5)
# Sources are compared at this potential, which every layered oxide of the library reaches.
_CHARGED_V = 4.25


@dataclass(frozen=True, eq=False)
class Blend:
    """An electrode of two active materials, such as graphite and silicon.

    The fit finds the share of each material, and so the loss of each.

    Parameters
    ----------
    first, second : str, frame, path or function
        Each is a name from `electrodes`, a table with ``lithiation`` and ``voltage_v``, or a
        function from lithiation to volts. A list stands for several candidates.

    Examples
    --------
    >>> Blend("graphite", "silicon")
    Blend(first='graphite', second='silicon')
    """

    first: Any
    second: Any


class _Material(NamedTuple):
    label: str
    family: str
    lithiation: _core.HalfCell
    delithiation: _core.HalfCell


class Candidate:
    """One electrode to try: a single source of one material, or of each material of a blend."""

    def __init__(self, *materials: _Material) -> None:
        self.label = "+".join(material.label for material in materials)
        self.family = "+".join(material.family for material in materials)
        self.is_blend = len(materials) > 1
        self.lithiation = _core.Electrode(*(material.lithiation for material in materials))
        self.delithiation = _core.Electrode(*(material.delithiation for material in materials))

    def potential(self, lithiation: Floats) -> Floats:
        """Return the potential during delithiation. A blend has equal shares."""
        return self.delithiation.potential(lithiation, 0.5, 0.0)

    @cached_property
    def middle_v(self) -> float:
        """The potential in the middle of the table."""
        return float(self.potential(np.array([sum(self.delithiation.bounds) / 2]))[0])

    @cached_property
    def charged_lithiation(self) -> float:
        """Where a charged positive electrode is on the lithiation axis of this source."""
        lithiation = np.linspace(*self.delithiation.bounds, 200)[::-1]
        return float(np.interp(_CHARGED_V, self.potential(lithiation), lithiation))


class Pair(NamedTuple):
    """The two electrodes of a cell."""

    negative: Candidate
    positive: Candidate

    def during(self, direction: str) -> list[_core.Electrode]:
        """Return the branch of each electrode that a charge or a discharge follows."""
        if direction == "charge":
            return [self.negative.lithiation, self.positive.delithiation]
        return [self.negative.delithiation, self.positive.lithiation]


def pairs_of(negative: Any, positive: Any) -> list[Pair]:
    """Return every pair that the arguments stand for. None stands for the whole library."""
    sides = (_candidates(*side) for side in zip(SIDES, (negative, positive), strict=True))
    pairs = [Pair(*pair) for pair in product(*sides)]
    for pair in pairs:
        if pair.negative.middle_v >= pair.positive.middle_v:
            raise InputError(
                f"the potential of negative ({pair.negative.middle_v:.2f} V) must be below that of "
                f"positive ({pair.positive.middle_v:.2f} V); are they swapped?"
            )
    return pairs


def _candidates(side: str, given: Any) -> list[Candidate]:
    if given is None:
        # Silicon is nearly always used in a blend with graphite.
        given = [name.replace("silicon", "graphite+silicon") for name in library.families(side)]
    if isinstance(given, list | tuple) and given:
        return [candidate for one in given for candidate in _candidates(side, one)]
    if _is_name(given) and given.count("+") == 1:
        given = Blend(*given.split("+"))
    parts = (given.first, given.second) if isinstance(given, Blend) else (given,)
    choices = product(*(_materials(side, part) for part in parts))
    return [Candidate(*materials) for materials in choices]


def _is_name(given: Any) -> bool:
    """Tell a name from a path. An existing file wins over a name."""
    # Unlike `Path.is_file`, this does not raise for a name that is too long.
    return isinstance(given, str) and not os.path.isfile(given)  # noqa: PTH113


def _materials(side: str, given: Any) -> list[_Material]:
    if isinstance(given, list | tuple) and given:
        return [material for one in given for material in _materials(side, one)]
    if _is_name(given):
        if labels := library.labels_of(given):
            return [_from_library(label) for label in labels]
        if not Path(given).suffix:
            names = dict.fromkeys(entry.name for entry in library.entries())
            raise InputError(
                f"{side}: {given!r:.80} is neither a file nor the name of a half cell; the names "
                f"are {', '.join(names)}, and fi.health.electrodes() lists their sources"
            )
    if isinstance(given, str | os.PathLike) or is_frame(given):
        label, table = "table", _read(side, given)
    elif callable(given):
        label, table = "function", _evaluate(side, given)
    else:
        raise InputError(
            f"{side} must be a name, a data frame, a path, a function of lithiation, or a Blend of "
            f"two of these; got {given!r:.60}"
        )
    with error_context(side):
        curve = _core.HalfCell(*table)
    if len(table[0]) < _MIN_FINE_ROWS:
        warnings.warn(
            f"{side} has only {len(table[0])} rows. Straight lines between so few rows can make "
            "the results much worse than their stated errors; use a table with more rows",
            FasticaWarning,
            stacklevel=2,
        )
    return [_Material(label, label, curve, curve)]


@cache
def _from_library(label: str) -> _Material:
    entries = [entry for entry in library.entries() if entry.label == label]
    curves = {entry.branch: _core.HalfCell(*entry.table()) for entry in entries}
    branches = (curves.get(branch) or curves["both"] for branch in ("lithiation", "delithiation"))
    return _Material(label, entries[0].family, *branches)


def _read(side: str, table: Any) -> tuple[Floats, Floats]:
    # Looking for the columns takes longer than the fit of a curve.
    is_ready = isinstance(table, pl.DataFrame) and _TABLE.items() <= table.schema.items()
    frame = table if is_ready else read_table(side, table, _TABLE)
    if any(frame[name].has_nulls() for name in _TABLE):
        frame = frame.drop_nulls(list(_TABLE))
    axis, voltage = (frame[name].to_numpy() for name in _TABLE)
    largest = np.abs(axis).max(initial=0.0)
    is_capacity = 0 < largest < np.inf and not _FRACTION[0] <= largest <= _FRACTION[1]
    return np.abs(axis) / largest if is_capacity else axis, voltage


def _evaluate(side: str, function: Callable[[Any], Any]) -> tuple[Floats, Floats]:
    # The exact ends are left out, because a formula often divides by zero there.
    lithiation = np.linspace(1e-9, 1 - 1e-9, _FUNCTION_POINTS)
    try:
        with np.errstate(all="ignore"):
            try:
                values = function(lithiation.copy())
            except (TypeError, ValueError):  # it takes one number at a time
                values = [function(x) for x in lithiation.tolist()]
            potential = np.asarray(values, dtype=np.float64).reshape(lithiation.shape)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{side}: the function must return one potential in volts for each lithiation between "
            f"0 and 1, but it failed: {error}"
        ) from error
    usable = (_FUNCTION_RANGE_V[0] < potential) & (potential < _FUNCTION_RANGE_V[1])
    if not usable.any():
        raise InputError(f"{side}: the function must return potentials in volts against lithium")
    return lithiation[usable], potential[usable]
