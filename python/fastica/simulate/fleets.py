"""Fleets of cells that age, cycled at constant current."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastica._arguments import Floats, number, whole
from fastica.errors import InputError
from fastica.simulate.cells import Cell, cell

_MAX_ROWS = 500_000_000
_MAX_CYCLES = 10_000_000
# The loss of capacity by the last cycle, for the usual cell, and its spread from cell to cell.
_LOSS, _LOSS_SPREAD = 0.15, 0.1
_REST_S = 600.0


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Simulated records, and the truth behind them.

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
        name, cycle = str(name), int(whole("cycle", cycle))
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
        Cells are named ``cell_000`` and on; cycles count from 0.
    chemistry : {"nmc", "lfp"}
    samples : int
        Rows in each cycle, shared evenly between its charge and its discharge.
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
        raise InputError("that fleet is too large to hold; make it in parts, with first_cell")
    for name, value in {"resolution_v": resolution_v, "noise_v": noise_v}.items():
        if not (number(name, value) == 0 or 1e-12 < value < 1):
            raise InputError(f"{name} must be 0, or a voltage below 1 V, got {value}")
    if not 1e-6 < number("c_rate", c_rate) < 1e3:
        raise InputError(f"c_rate must be between 1e-6 and 1000, got {c_rate}")
    nominal = cell(chemistry, capacity_ah)

    records, truths, lives = [], [], {}
    for index in range(first_cell, first_cell + cells):
        rng = np.random.default_rng([whole("seed", seed), index])
        name = f"cell_{index:03d}"
        fresh = cell(chemistry, nominal.capacity_ah * rng.normal(1, 0.005))
        age = np.linspace(0, 1, cycles)
        losses = _LOSS * rng.lognormal(0, _LOSS_SPREAD) * (0.4 * np.sqrt(age) + 0.6 * age)
        log, truth = _life(fresh, losses, samples, c_rate * capacity_ah, discharge)
        voltage = logged(log["voltage_v"].to_numpy(), resolution_v, noise_v, rng)
        records.append(
            log.select(pl.lit(name).alias("cell"), pl.all()).with_columns(voltage_v=voltage)
        )
        truths.append(truth.select(pl.lit(name).alias("cell"), pl.all()))
        lives[name] = fresh, losses
    return Fleet(pl.concat(records), pl.concat(truths), _lives=lives)


def logged(values: Floats, resolution: float, noise: float, rng: np.random.Generator) -> Floats:
    """Return ``values`` as a logger would record them."""
    noisy = values + noise * rng.standard_normal(values.shape) if noise else values
    return np.round(noisy / resolution) / (1 / resolution) if resolution else noisy


def _life(
    fresh: Cell, losses: Floats, samples: int, current: float, discharge: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the noise-free records of one cell, and its truth."""
    down = samples // 2 if discharge else 0
    state = np.concatenate([np.linspace(0, 1, samples - down), np.linspace(1, 0, down)])
    currents = np.repeat([current, -current], [samples - down, down])
    models = [fresh.aged(float(loss)) for loss in losses]
    capacity = np.array([model.capacity_ah for model in models])
    voltage = [m.voltage(state * full, currents) for m, full in zip(models, capacity, strict=True)]

    half_s = 3600 * capacity / current
    start_s = np.cumsum(2 * (half_s + _REST_S)) - 2 * (half_s + _REST_S)
    halves = np.where(currents > 0, state, 2 - state)
    time = start_s[:, None] + half_s[:, None] * halves + _REST_S * (currents < 0)
    cycle = np.arange(len(losses), dtype=np.int32)
    log = {
        "cycle": np.repeat(cycle, samples),
        "time_s": time.ravel().round(3),
        "voltage_v": np.concatenate(voltage),
        "current_a": np.tile(currents, len(losses)),
    }
    resistance = [model.resistance_ohm for model in models]
    truth = {"cycle": cycle, "capacity_ah": capacity, "resistance_ohm": resistance}
    return pl.DataFrame(log), pl.DataFrame(truth)
