"""Views: the ways to turn an indicator's readings into the inputs of a regression."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fastica._util.arguments import Floats
from fastica.health.charges import Readings
from fastica.health.indicators import Indicator, Window

# Training tries the whole window, each third of it, and each pair of neighbouring thirds.
_THIRDS = ((0, 3), (0, 2), (1, 3), (0, 1), (1, 2), (2, 3))
# A narrower window is not split, because a third would have fewer than two points.
_MIN_POINTS_TO_SPLIT = 6


@dataclass(frozen=True)
class View:
    """The columns ``start:stop`` of the readings or of their integral, or the change in those."""

    relative: bool
    integrate: bool
    start: int
    stop: int

    def raw(self, readings: Readings) -> Floats:
        """Return each charge's values, before they are made relative."""
        if self.integrate and readings.increments is not None:
            sums = np.cumsum(readings.increments[:, self.start : self.stop], axis=1)
            return np.where(readings.valid[:, None], sums, np.nan)
        return readings.values[:, self.start : self.stop]

    def references(self, readings: Readings) -> Floats:
        """Return for each charge the numbers of its cell's first usable charge."""
        return readings.repeat_per_cell(self.raw(readings[readings.first_rows]))

    def inputs(self, indicator: Indicator, readings: Readings) -> Floats:
        """Return the inputs of the regression."""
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
        """Describe this view for the model's summary."""
        words = [indicator.name, "relative" if self.relative else "absolute"]
        if isinstance(indicator, Window):
            edges = indicator._edges()
            words += ["integrated"] * self.integrate
            words.append(f"{edges[self.start]:.4g} to {edges[self.stop]:.4g} V")
        return ", ".join(words)


def views_of(indicator: Indicator, width: int, *, one_cell: bool) -> list[View]:
    """Return the views that the indicator's settings allow, the simplest first."""

    def allowed(setting: bool | None) -> tuple[bool, ...]:
        return (False, True) if setting is None else (setting,)

    # In one cell, relative and absolute inputs differ by a constant, so they fit equally well.
    relative = (bool(indicator.relative),) if one_cell else allowed(indicator.relative)
    if not isinstance(indicator, Window):
        return [View(choice, False, 0, width) for choice in relative]
    thirds = _THIRDS if width >= _MIN_POINTS_TO_SPLIT else _THIRDS[:1]
    return [
        View(*form, width * start // 3, width * stop // 3)
        for form in product(relative, allowed(indicator.integrate))
        for start, stop in thirds
    ]
