"""Simulated ageing cells with known true values, logged with rounding and seeded noise."""

from fastica.simulate.cells import Cell, Plateau, cell
from fastica.simulate.charges import pulse_charge, stepped_charge
from fastica.simulate.fleets import Fleet, fleet
from fastica.simulate.logger import logged
from fastica.simulate.packs import pack_charge
from fastica.simulate.telemetry import Vehicles, vehicles

__all__ = [
    "Cell",
    "Fleet",
    "Plateau",
    "Vehicles",
    "cell",
    "fleet",
    "logged",
    "pack_charge",
    "pulse_charge",
    "stepped_charge",
    "vehicles",
]
