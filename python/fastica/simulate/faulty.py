"""The demo's fleet: healthy cells, and a few in which something goes wrong in mid-life."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from fastica.simulate.cells import Cell
from fastica.simulate.fleets import Fleet, fleet
from fastica.simulate.logger import Logger

# A fault makes a healthy cell faulty, given how far it has gone, from just above 0 to 1.
Fault = Callable[[Cell, float], Cell]

_RESOLUTION_V, _NOISE_V = 0.001, 0.0003


def knee(healthy: Cell, progress: float) -> Cell:
    """Lose capacity ever faster, from every plateau alike."""
    left = 1 - 0.3 * progress**2
    shrunk = (one._replace(capacity_ah=left * one.capacity_ah) for one in healthy.plateaus)
    return replace(healthy, plateaus=tuple(shrunk))


def resistance_jump(healthy: Cell, progress: float) -> Cell:
    """Double the resistance at once, as a cracked weld would."""
    return replace(healthy, resistance_ohm=2 * healthy.resistance_ohm)


def vanishing_plateau(healthy: Cell, progress: float) -> Cell:
    """Smear the highest plateau out until it is no peak."""
    *others, highest = healthy.plateaus
    smeared = highest._replace(width_v=highest.width_v * (1 + 3 * progress))
    return replace(healthy, plateaus=(*others, smeared))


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
