"""The demo's fleet: healthy cells, and a few that develop a fault during their life."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from fastica.simulate.cells import Cell
from fastica.simulate.fleets import Fleet, fleet
from fastica.simulate.logger import Logger

# A fault makes a healthy cell faulty, given its progress from just above 0 to 1.
Fault = Callable[[Cell, float], Cell]

# A typical logger, as in `fleet`.
_RESOLUTION_V, _NOISE_V = 0.001, 0.0003
# Each fault's size at the end of life, well outside the spread of healthy cells.
_KNEE_LOSS, _RESISTANCE_FACTOR, _PLATEAU_WIDENING = 0.3, 2, 3


def knee(healthy: Cell, progress: float) -> Cell:
    """Lose capacity at an increasing rate, equally from every plateau."""
    left = 1 - _KNEE_LOSS * progress**2
    shrunk = (one._replace(capacity_ah=left * one.capacity_ah) for one in healthy.plateaus)
    return replace(healthy, plateaus=tuple(shrunk))


def resistance_jump(healthy: Cell, progress: float) -> Cell:
    """Double the resistance at once, as a cracked weld would."""
    return replace(healthy, resistance_ohm=_RESISTANCE_FACTOR * healthy.resistance_ohm)


def vanishing_plateau(healthy: Cell, progress: float) -> Cell:
    """Widen the highest plateau until its peak disappears."""
    *others, highest = healthy.plateaus
    widened = highest._replace(width_v=highest.width_v * (1 + _PLATEAU_WIDENING * progress))
    return replace(healthy, plateaus=(*others, widened))


def faulty_records(
    cells: int,
    cycles: int,
    faults: dict[str, tuple[Fault, int]],
    *,
    chemistry: str = "nmc",
    seed: int = 0,
) -> pl.DataFrame:
    """Return the records of a `fleet` in which some cells have a fault from some cycle on."""
    healthy = fleet(cells, cycles, chemistry=chemistry, resolution_v=0, noise_v=0, seed=seed)
    logs = healthy.records.partition_by("cell", "cycle")
    for index, log in enumerate(logs):
        fault, onset = faults.get(log["cell"][0], (None, cycles))
        if fault and (cycle := log["cycle"][0]) >= onset:
            logs[index] = _with_fault(log, healthy, fault, (cycle - onset + 1) / (cycles - onset))
    records = pl.concat(logs)
    logger = Logger(_RESOLUTION_V, _NOISE_V, 0.0, seed)
    return records.with_columns(voltage_v=logger.voltage(records["voltage_v"].to_numpy()))


def _with_fault(log: pl.DataFrame, healthy: Fleet, fault: Fault, progress: float) -> pl.DataFrame:
    """Take a faulty cell through the same states of charge as the healthy one in ``log``."""
    before = healthy.cell(log["cell"][0], log["cycle"][0])
    after = fault(before, progress)
    time, voltage, current = log["time_s", "voltage_v", "current_a"].to_numpy().T
    scale = after.capacity_ah / before.capacity_ah
    held = scale * before.charge(voltage - current * before.resistance_ohm)
    time = (time[0] + scale * (time - time[0])).round(3)
    return log.with_columns(time_s=time, voltage_v=after.voltage(held, current))
