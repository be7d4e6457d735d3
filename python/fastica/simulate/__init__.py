"""Seeded, ageing cells with a known truth, logged with rounding and noise."""

from fastica.simulate.cells import Cell, Plateau, cell
from fastica.simulate.fleets import Fleet, fleet

__all__ = ["Cell", "Fleet", "Plateau", "cell", "fleet"]
