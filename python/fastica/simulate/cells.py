"""A model cell whose dQ/dV is known exactly: a sum of logistic plateaus."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, either, flattened, floats, number, within
from fastica.errors import InputError

# Ageing raises the resistance by this multiple of the capacity loss, as is typical of NMC cells.
_RESISTANCE_RISE_PER_LOSS = 3
# The table that inverts charge(voltage) has this many steps per width of the narrowest plateau, so
# that interpolation adds no ripple to dQ/dV. Its size stays within the two limits.
_STEPS_PER_WIDTH, _MIN_STEPS, _MAX_STEPS = 40, 1000, 100_000

_MAX_V = 1e4
# The allowed range of each field of a plateau.
_BOUNDS = (-_MAX_V, _MAX_V), (1e-9, _MAX_V), (0, 1e15), (0, 1e6)


class Plateau(NamedTuple):
    """One voltage plateau of a model cell, which is one peak of its dQ/dV.

    Attributes
    ----------
    voltage_v : float
        The centre of the plateau.
    width_v : float
        The scale of its logistic function. The peak's width at half height is 3.5 times this.
    capacity_ah : float
        The charge that the plateau holds.
    fade : float
        How fast it loses capacity as the cell ages, relative to the other plateaus.
    """

    voltage_v: float
    width_v: float
    capacity_ah: float
    fade: float = 1.0


@dataclass(frozen=True)
class Cell:
    """A model cell: an open-circuit voltage made of plateaus, and a series resistance.

    Parameters
    ----------
    plateaus : tuple of Plateau
        The peaks of its dQ/dV.
    limits_v : (float, float)
        The open-circuit voltage when empty and when full.
    resistance_ohm : float
        The total resistance under a steady current.
    """

    plateaus: tuple[Plateau, ...]
    limits_v: tuple[float, float]
    resistance_ohm: float = 0.0

    def __post_init__(self) -> None:
        given = self.plateaus
        if not (isinstance(given, tuple | list) and {type(one) for one in given} == {Plateau}):
            raise InputError(f"plateaus must be a tuple of Plateau, got {given!r}")
        for plateau in given:
            for name, value, bounds in zip(Plateau._fields, plateau, _BOUNDS, strict=True):
                within(name, value, *bounds)
        if not any(plateau.capacity_ah for plateau in given):
            raise InputError("the plateaus hold no charge; give one a capacity_ah above 0")
        limits = floats("limits_v", self.limits_v).tolist()
        if not (len(limits) == 2 and -_MAX_V <= limits[0] < limits[1] <= _MAX_V):
            raise InputError(f"limits_v must be two increasing voltages, got {self.limits_v}")
        within("resistance_ohm", self.resistance_ohm, 0, 1e15)

    @property
    def capacity_ah(self) -> float:
        """The charge between the limits."""
        return float(self.charge(self.limits_v[1]))

    def charge(self, voltage: ArrayLike) -> Floats:
        """Return the charge in Ah held at an open-circuit voltage."""
        filled = self._filled(voltage) - self._filled(self.limits_v[0])
        return np.asarray(filled @ self._table[2])

    def dqdv(self, voltage: ArrayLike, current: float = 0.0) -> Floats:
        """Return the true dQ/dV in Ah/V, at the voltage measured under a constant current in A."""
        drop = _numbers("current", current) * self.resistance_ohm
        filled = self._filled(_numbers("voltage", voltage) - drop)
        return np.asarray((filled * (1 - filled)) @ (self._table[2] / self._table[1]))

    def voltage(self, charge: ArrayLike, current: ArrayLike = 0.0) -> Floats:
        """Return the voltage at ``charge`` Ah, under a current in A (positive for charging)."""
        at_rest = np.interp(_numbers("charge", charge), *self._inverse)
        return np.asarray(at_rest + _numbers("current", current) * self.resistance_ohm)

    def aged(self, loss: float) -> "Cell":
        """Return this cell with about the fraction ``loss`` of its capacity lost.

        Some plateaus fade faster than others, and the resistance rises by three times the loss.
        """
        if not 0 <= number("loss", loss) < 1:
            raise InputError(f"loss must be a fraction from 0 to below 1, got {loss}")
        mean_fade = np.average(self._table[3], weights=self._table[2]) or 1.0
        plateaus = tuple(
            plateau._replace(
                capacity_ah=plateau.capacity_ah * (1 - loss) ** (plateau.fade / mean_fade)
            )
            for plateau in self.plateaus
        )
        rise = 1 + _RESISTANCE_RISE_PER_LOSS * loss
        return replace(self, plateaus=plateaus, resistance_ohm=self.resistance_ohm * rise)

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.plateaus, dtype=np.float64).T

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats]:
        steps = _STEPS_PER_WIDTH * np.ptp(self.limits_v) / self._table[1].min()
        voltage = np.linspace(*self.limits_v, int(np.clip(steps, _MIN_STEPS, _MAX_STEPS)))
        return self.charge(voltage), voltage

    def _filled(self, voltage: ArrayLike) -> Floats:
        offsets = _numbers("voltage", voltage)[..., None] - self._table[0]
        return np.asarray(0.5 + 0.5 * np.tanh(0.5 * offsets / self._table[1]))


def _numbers(name: str, values: ArrayLike) -> Floats:
    vector, shape = flattened(name, values)
    return vector.reshape(shape)


# Shapes typical of each chemistry against graphite, for about 1 Ah. The wide plateau is the slope
# between the others.
_CHEMISTRIES = {
    "nmc": Cell(
        (
            Plateau(3.46, 0.022, 0.14, fade=2.0),
            Plateau(3.66, 0.032, 0.34, fade=1.2),
            Plateau(3.80, 0.200, 0.40, fade=0.5),
            Plateau(4.04, 0.030, 0.18, fade=0.8),
        ),
        limits_v=(3.0, 4.2),
        resistance_ohm=0.04,
    ),
    "lfp": Cell(
        (
            Plateau(3.22, 0.008, 0.14, fade=0.4),
            Plateau(3.25, 0.110, 0.14, fade=0.5),
            Plateau(3.30, 0.005, 0.42, fade=0.4),
            Plateau(3.345, 0.005, 0.31, fade=2.4),
        ),
        limits_v=(2.8, 3.6),
        resistance_ohm=0.03,
    ),
}


def cell(chemistry: str = "nmc", capacity_ah: float = 1.0) -> Cell:
    """Return a fresh ``"nmc"`` cell, with broad peaks, or an ``"lfp"`` one, with sharp peaks.

    Examples
    --------
    >>> round(cell("lfp", capacity_ah=2.5).capacity_ah, 6)
    2.5
    """
    model = _CHEMISTRIES[either("chemistry", str(chemistry).lower(), *_CHEMISTRIES)]
    if not 1e-12 < number("capacity_ah", capacity_ah) < 1e12:
        raise InputError(f"capacity_ah must be positive and finite, got {capacity_ah}")
    scale = capacity_ah / model.capacity_ah
    plateaus = tuple(p._replace(capacity_ah=p.capacity_ah * scale) for p in model.plateaus)
    return replace(model, plateaus=plateaus, resistance_ohm=model.resistance_ohm / capacity_ah)
