"""The half-cell curves that fastica knows by name."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.health._electrodes.sigmoids import tabulate

# A material whose potential stays under this many volts is used as a negative electrode.
_MAX_NEGATIVE_V = 2.5
# A sum of sigmoids has no ends, so it is cut off this many volts beyond the range of its source.
_MARGIN_V = 0.01
# These names also belong to a wider one.
_FAMILIES = {"nmc532": "nmc", "nmc811": "nmc"}


@dataclass(frozen=True)
class Entry:
    """One curve of ``library.json``, which scripts/fit_electrode_library.py writes."""

    name: str
    source: str
    branch: str
    credit: str
    rmse_v: float
    lithiation: list[float]
    voltage_v: list[float]
    base: float
    terms: list[list[float]]

    @property
    def label(self) -> str:
        """The name that selects only this source."""
        return f"{self.name}:{self.source}"

    @property
    def family(self) -> str:
        """The widest name that includes this curve."""
        return _FAMILIES.get(self.name, self.name)

    @property
    def electrode(self) -> str:
        """The side on which this material is usually used."""
        return "negative" if self.voltage_v[1] < _MAX_NEGATIVE_V else "positive"

    def table(self) -> tuple[Floats, Floats]:
        """Return lithiations and potentials, over the range that the source covers."""
        lithiation, potential = tabulate(self.base, np.array(self.terms))
        low, high = self.voltage_v[0] - _MARGIN_V, self.voltage_v[1] + _MARGIN_V
        inside = (low <= potential) & (potential <= high)
        lithiation, potential = lithiation[inside], potential[inside]
        points = np.unique(lithiation.clip(self.lithiation[0], self.lithiation[1]))
        return points, np.interp(points, lithiation, potential)


@cache
def entries() -> tuple[Entry, ...]:
    """Return every curve of the library."""
    text = files(__package__).joinpath("library.json").read_text("utf-8")
    return tuple(Entry(**entry) for entry in json.loads(text))


def labels_of(name: str) -> list[str]:
    """Return the label of each source that ``name`` stands for; none if the name is unknown."""
    name = name.strip().lower()
    found = (entry for entry in entries() if name in (entry.label, entry.name, entry.family))
    return list(dict.fromkeys(entry.label for entry in found))


def families(electrode: str) -> list[str]:
    """Return names that together cover the materials for one electrode, each once."""
    return sorted({entry.family for entry in entries() if entry.electrode == electrode})


def electrodes() -> pl.DataFrame:
    """List the half-cell curves that can be given by name.

    A name such as ``"graphite"`` stands for all its sources, and ``"graphite:ai2020"`` for one of
    them. ``"nmc"`` includes ``"nmc532"`` and ``"nmc811"``.

    Returns
    -------
    polars.DataFrame
        A row for each curve: ``name``; ``source``; ``branch``, which is ``lithiation``,
        ``delithiation`` or ``both``; ``credit``; the ``electrode`` that it is usually used for;
        ``rmse_v``, the error of the stored sum of sigmoids against the source, without 3 % of the
        range at each end; and that range, from ``min_lithiation`` to ``max_lithiation``.

    Examples
    --------
    >>> electrodes().filter(name="lfp")["source"].unique().sort().to_list()
    ['afshar2017', 'tum_haidi']
    """
    columns = ("name", "source", "branch", "credit", "electrode", "rmse_v")
    rows = [(*(getattr(entry, name) for name in columns), *entry.lithiation) for entry in entries()]
    return pl.DataFrame(rows, [*columns, "min_lithiation", "max_lithiation"], orient="row")
