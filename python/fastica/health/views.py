"""The forms in which an indicator's readings can be shown to a regression."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fastica._util.arguments import Floats
from fastica.health.charges import Readings
from fastica.health.indicators import Indicator, Window

# A window is tried whole, and in every run of its thirds.
_THIRDS = ((0, 3), (0, 2), (1, 3), (0, 1), (1, 2), (2, 3))
_MIN_TO_NARROW = 6


@dataclass(frozen=True)
class View:
    """The columns ``start:stop`` of the readings or of their integral, or the change in those."""

    relative: bool
    integrate: bool
    start: int
    stop: int

    def raw(self, readings: Readings) -> Floats:
        """Return the numbers of each charge by itself."""
        if self.integrate and readings.increments is not None:
            sums = np.cumsum(readings.increments[:, self.start : self.stop], axis=1)
            return np.where(readings.valid[:, None], sums, np.nan)
        return readings.values[:, self.start : self.stop]

    def references(self, readings: Readings) -> Floats:
        """Return for each charge the numbers of its cell's first usable charge."""
        return readings.at_first(self.raw(readings[readings.firsts]))

    def inputs(self, indicator: Indicator, readings: Readings) -> Floats:
        """Return what the regression sees."""
        if not self.relative:
            return self.raw(readings)
        references = self.references(readings)
        # One divisor for all columns, since a single column of a curve may be near zero.
        scale = references.mean(axis=1, keepdims=True) if indicator._proportional else 1.0
        return (self.raw(readings) - references) / np.where(scale == 0, 1.0, scale)

    def steps_from(self, other: "View") -> int:
        """Count the ways in which this view differs from another."""
        narrowed = (self.start, self.stop) != (other.start, other.stop)
        return narrowed + (self.relative != other.relative) + (self.integrate != other.integrate)

    def describe(self, indicator: Indicator) -> str:
        """Say what this view shows of an indicator."""
        words = [indicator.name, "relative" if self.relative else "absolute"]
        if isinstance(indicator, Window):
            edges = indicator._edges()
            words += ["integrated"] * self.integrate
            words.append(f"{edges[self.start]:.4g} to {edges[self.stop]:.4g} V")
        return ", ".join(words)


def views_of(indicator: Indicator, width: int, *, one_cell: bool) -> list[View]:
    """Return the views that an indicator leaves open, the plainest first."""

    def left_open(setting: bool | None) -> tuple[bool, ...]:
        return (False, True) if setting is None else (setting,)

    # Within one cell the two differ by a constant, so nothing could tell which is better.
    relative = (bool(indicator.relative),) if one_cell else left_open(indicator.relative)
    if not isinstance(indicator, Window):
        return [View(choice, False, 0, width) for choice in relative]
    thirds = _THIRDS if width >= _MIN_TO_NARROW else _THIRDS[:1]
    return [
        View(*form, width * start // 3, width * stop // 3)
        for form in product(relative, left_open(indicator.integrate))
        for start, stop in thirds
    ]
