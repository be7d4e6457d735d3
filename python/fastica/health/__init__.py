"""State of health, degradation modes, capacity in the field, and cells that stand out."""

from fastica.health._capacity.table import capacity
from fastica.health._electrodes.candidates import Blend
from fastica.health._electrodes.library import electrodes
from fastica.health._outliers.table import outliers
from fastica.health._pack.table import pack_balance
from fastica.health.indicators import (
    ChargeBetweenPeaks,
    Fusion,
    IcWindow,
    Indicator,
    PeakArea,
    PeakHeight,
    PeakPosition,
    PlateauCapacities,
    TemperatureRate,
)
from fastica.health.model import Model, cross_validate, fit, load
from fastica.health.modes import degradation_modes
from fastica.health.tables import DegradationModes, Predictions, Validation

__all__ = [
    "Blend",
    "ChargeBetweenPeaks",
    "DegradationModes",
    "Fusion",
    "IcWindow",
    "Indicator",
    "Model",
    "PeakArea",
    "PeakHeight",
    "PeakPosition",
    "PlateauCapacities",
    "Predictions",
    "TemperatureRate",
    "Validation",
    "capacity",
    "cross_validate",
    "degradation_modes",
    "electrodes",
    "fit",
    "load",
    "outliers",
    "pack_balance",
]
