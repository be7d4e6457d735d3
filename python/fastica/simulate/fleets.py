"""Fleets of cells that age, cycled at constant current."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastica._util.arguments import Floats, whole, within
from fastica.errors import InputError
from fastica.simulate.cells import Cell, cell
from fastica.simulate.logger import Logger

# A larger fleet would not fit in the memory of a usual computer.
_MAX_ROWS = 500_000_000
_MAX_CYCLES = 10_000_000
# The median loss of capacity by the last cycle, and its relative spread between cells.
_LOSS, _LOSS_SPREAD = 0.15, 0.1
# This fraction of the loss grows with the square root of age, as SEI does. The rest is linear.
_ROOT_FRACTION = 0.4
# The relative spread of the capacity of new cells.
_CAPACITY_SPREAD = 0.005
_REST_S = 600.0


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Simulated records, and the true values behind them.

    Attributes
    ----------
    records : polars.DataFrame
        ``cell``, ``cycle``, ``time_s``, ``voltage_v`` and ``current_a``.
    truth : polars.DataFrame
        ``cell``, ``cycle``, ``capacity_ah`` and ``resistance_ohm``; usable as labels.
    """

    records: pl.DataFrame
    truth: pl.DataFrame
    _lives: dict[str, tuple[Cell, Floats]] = field(kw_only=True)

    def cell(self, name: str, cycle: int) -> Cell:
        """Return the model of a cell in one cycle, whose ``dqdv`` is the true curve."""
        name, cycle = str(name), whole("cycle", cycle)
        if name not in self._lives or cycle >= len(self._lives[name][1]):
            raise InputError(f"there is no cycle {cycle} of cell {name!r}; see the truth table")
        fresh, losses = self._lives[name]
        return fresh.aged(float(losses[cycle]))

    def __repr__(self) -> str:
        return f"<Fleet: {len(self._lives):,} cells, {len(self.records):,} rows>"


def fleet(
    cells: int = 4,
    cycles: int = 50,
    *,
    chemistry: str = "nmc",
    samples: int = 1000,
    capacity_ah: float = 2.5,
    c_rate: float = 0.5,
    resolution_v: float = 0.001,
    noise_v: float = 0.0003,
    discharge: bool = True,
    seed: int = 0,
    first_cell: int = 0,
) -> Fleet:
    """Simulate cells that lose about 15 % of their capacity over ``cycles`` cycles.

    Parameters
    ----------
    cells, cycles : int
        Cells are named ``cell_000``, ``cell_001`` and so on; cycles count from 0.
    chemistry : {"nmc", "lfp"}
    samples : int
        Rows in each cycle, divided equally between its charge and its discharge.
    capacity_ah, c_rate : float
        The nominal capacity, and the current as a multiple of it.
    resolution_v, noise_v : float
        The logger's rounding and the standard deviation of its noise; 0 for none.
    discharge : bool
        Whether the discharges are logged too.
    seed, first_cell : int
        A cell's records depend only on the seed and its number, so a large fleet can be made a
        few cells at a time.

    Examples
    --------
    >>> fleet(cells=2, cycles=10, samples=500).records.shape
    (10000, 5)
    """
    cells, cycles = whole("cells", cells, least=1), whole("cycles", cycles, least=1)
    samples, first_cell = whole("samples", samples, least=10), whole("first_cell", first_cell)
    if cells * cycles * samples > _MAX_ROWS or cells * cycles > _MAX_CYCLES:
        raise InputError(
            "this fleet is too large for memory; simulate it in parts, with first_cell"
        )
    nominal = cell(chemistry, capacity_ah)
    current = within("c_rate", c_rate, 1e-6, 1e3) * float(capacity_ah)
    age = np.linspace(0, 1, cycles)
    progress = _ROOT_FRACTION * np.sqrt(age) + (1 - _ROOT_FRACTION) * age

    records, truths, lives = [], [], {}
    for index in range(first_cell, first_cell + cells):
        name, logger = f"cell_{index:03d}", Logger(resolution_v, noise_v, 0.0, seed, index)
        fresh = cell(chemistry, nominal.capacity_ah * logger.rng.normal(1, _CAPACITY_SPREAD))
        losses = _LOSS * logger.rng.lognormal(0, _LOSS_SPREAD) * progress
        log, truth = _life(fresh, losses, samples, current, discharge, logger)
        records.append(log.select(pl.lit(name).alias("cell"), pl.all()))
        truths.append(truth.select(pl.lit(name).alias("cell"), pl.all()))
        lives[name] = fresh, losses
    return Fleet(pl.concat(records), pl.concat(truths), _lives=lives)


def _life(
    fresh: Cell, losses: Floats, samples: int, current: float, discharge: bool, logger: Logger
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the records of one cell, and its truth."""
    down = samples // 2 if discharge else 0
    state = np.concatenate([np.linspace(0, 1, samples - down), np.linspace(1, 0, down)])
    currents = np.repeat([current, -current], [samples - down, down])
    halves, rests = np.where(currents > 0, state, 2 - state), _REST_S * (currents < 0)
    time, voltage = np.empty((2, len(losses), samples))
    capacity, resistance = np.empty((2, len(losses)))
    elapsed = 0.0
    # One cycle at a time, to keep only one model's tables in memory and to let Ctrl-C through.
    for k, loss in enumerate(losses.tolist()):
        model = fresh.aged(loss)
        capacity[k], resistance[k] = model.capacity_ah, model.resistance_ohm
        voltage[k] = logger.voltage(model.voltage(state * capacity[k], currents))
        half_s = 3600 * capacity[k] / current
        time[k] = (elapsed + half_s * halves + rests).round(3)
        elapsed += 2 * (half_s + _REST_S)
    cycle = np.arange(len(losses), dtype=np.int32)
    log = {
        "cycle": np.repeat(cycle, samples),
        "time_s": time.ravel(),
        "voltage_v": voltage.ravel(),
        "current_a": np.tile(currents, len(losses)),
    }
    truth = {"cycle": cycle, "capacity_ah": capacity, "resistance_ohm": resistance}
    return pl.DataFrame(log), pl.DataFrame(truth)
