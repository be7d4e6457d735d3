"""A series pack with an active balancer, under the two rules of Tang et al. (2021)."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fastica._util.arguments import Floats, either, within
from fastica.errors import InputError
from fastica.simulate.cells import Cell
from fastica.simulate.charges import OHMIC_FRACTION, RC_FRACTIONS, RC_TIME_CONSTANTS_S, row_count
from fastica.simulate.logger import Logger

# The spreads among the cells at which the balancer starts and stops: in V (Algorithm 6), and as
# fractions of the capacity (Algorithm 7, which has 80 and 40 mAh for 7.5 Ah).
_SPREAD_V = (0.005, 0.0025)
_SPREAD_OF_CAPACITY = (0.08 / 7.5, 0.04 / 7.5)
# A charge that takes this many times its nominal duration will never end.
_MAX_DURATION_FACTOR = 3


def pack_charge(
    cells: Sequence[Cell],
    c_rate: float = 0.2,
    *,
    rule: str = "ratio",
    balancing_current: float = 2.7,
    balancing_efficiency: float = 0.72,
    interval_s: float = 1.0,
    resolution_v: float = 0.0,
    noise_v: float = 0.0,
    noise_a: float = 0.0,
    seed: int = 0,
) -> pl.DataFrame:
    """Simulate the charge of cells in series until one is full, after a discharge and a rest.

    The balancer draws from one cell at a time and feeds the whole pack. It pauses for each reading
    of the voltages. The defaults are those of the paper, whose cells hold 7.5 Ah.

    Parameters
    ----------
    cells : sequence of Cell
        The cells in series.
    c_rate : float
        The pack's current, as a multiple of the largest capacity.
    rule : {"ratio", "voltage"}
        Which cell the balancer draws from. ``"ratio"`` keeps each cell's ratio of balancing current
        to pack current as it was in the discharge (Eq. 12, Algorithm 7). ``"voltage"`` draws from
        the cell with the highest voltage (Algorithm 6).
    balancing_current, balancing_efficiency : float
        As for `fastica.Pack`.
    interval_s, resolution_v, noise_v, noise_a, seed
        As for `pulse_charge`. The balancer itself sees no noise.

    Returns
    -------
    polars.DataFrame
        ``time_s``, the pack's ``voltage_v`` and ``current_a``, and for each cell a voltage and a
        balancing flag: ``cell_1_v``, ``balancing_1`` and so on.

    Examples
    --------
    >>> from fastica.simulate import cell
    >>> fresh = cell("nmc", 7.5)
    >>> pack_charge([fresh, fresh.aged(0.1)], interval_s=30).columns[3:]
    ['cell_1_v', 'cell_2_v', 'balancing_1', 'balancing_2']
    """
    if not (isinstance(cells, Sequence) and {type(cell) for cell in cells} == {Cell}):
        raise InputError("cells must be a list of models such as fastica.simulate.cell()")
    either("rule", rule, "ratio", "voltage")
    rate = within("c_rate", c_rate, 1e-6, 1e3)
    interval = within("interval_s", interval_s, 1e-3, 1e4)
    logger = Logger(resolution_v, noise_v, noise_a, seed)
    pack = _String(
        cells,
        within("balancing_current", balancing_current, 0, 1e6),
        within("balancing_efficiency", balancing_efficiency, 0, 1),
        interval,
        max_rows=_MAX_DURATION_FACTOR * row_count(rate, interval) + 1,
    )
    capacity = float(pack.full.max())
    current = rate * capacity

    # The discharge gives each cell's ratio, and leaves the pack as the balancer would.
    pack.run(-current, lambda voltage: voltage, _SPREAD_V)
    ratios = pack.balanced / pack.passed
    if rule == "voltage":
        voltages, drawn = pack.run(current, lambda voltage: voltage, _SPREAD_V)
    else:
        spreads = capacity * _SPREAD_OF_CAPACITY[0], capacity * _SPREAD_OF_CAPACITY[1]
        voltages, drawn = pack.run(current, lambda _: pack.balanced - ratios * pack.passed, spreads)

    columns = {
        "time_s": interval * np.arange(len(drawn), dtype=np.float64),
        "voltage_v": logger.voltage(voltages.sum(axis=1)),
        "current_a": logger.current(np.full(len(drawn), current)),
        **{f"cell_{k + 1}_v": logger.voltage(voltage) for k, voltage in enumerate(voltages.T)},
        **{f"balancing_{k + 1}": drawn == k for k in range(len(cells))},
    }
    return pl.DataFrame(columns)


class _String:
    """Cells in series, full at first. ``passed`` and ``balanced`` are the Ah of the latest run."""

    def __init__(
        self, cells: Sequence[Cell], draw: float, efficiency: float, interval: float, max_rows: int
    ) -> None:
        self.full = np.array([cell.capacity_ah for cell in cells])
        self.passed, self.balanced = 0.0, np.zeros(len(cells))
        self._held = self.full.copy()
        self._cells, self._interval, self._max_rows = cells, interval, max_rows
        self._resistance = np.array([cell.resistance_ohm for cell in cells])
        # Row k is each cell's balancing current while cell k is drawn from; the last is for none.
        flows = draw * (efficiency / len(cells) - np.eye(len(cells)))
        self._flows = np.vstack([flows, np.zeros(len(cells))])

    def run(
        self, current: float, excess: Callable[[Floats], Floats], spreads: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Drive the rested pack to its end, drawing from the cell with the greatest ``excess``.

        Returns the voltages of each row, and the cell that was drawn from, or -1.
        """
        self.passed, self.balanced = 0.0, np.zeros_like(self.full)
        hours, decay = self._interval / 3600, np.exp(-self._interval / RC_TIME_CONSTANTS_S)[:, None]
        lagged = np.zeros((len(RC_TIME_CONSTANTS_S), len(self.full)))
        tables = [cell._inverse for cell in self._cells]
        voltages, draws, drawn = [], [], -1
        for _ in range(self._max_rows):
            own = current + self._flows[drawn]
            self._held += own * hours
            self.passed += current * hours
            self.balanced += self._flows[drawn] * hours
            lagged = own + decay * (lagged - own)
            at_rest = [
                np.interp(held, *table) for held, table in zip(self._held, tables, strict=True)
            ]
            voltages.append(
                at_rest + self._resistance * (OHMIC_FRACTION * current + RC_FRACTIONS @ lagged)
            )
            draws.append(drawn)
            if (self._held >= self.full if current > 0 else self._held <= 0).any():
                return np.array(voltages), np.array(draws, dtype=np.float64)
            errors = excess(voltages[-1])
            highest = int(errors.argmax())
            drawn = highest if errors[highest] - errors.min() >= spreads[drawn >= 0] else -1
        raise InputError("the pack never gets full at this balancing_current; lower it")
