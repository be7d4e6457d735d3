"""Energy counters: check their unit, and turn them into one net counter."""

import numpy as np

from fastica.read import names as n
from fastica.read.repairs import counters
from fastica.read.sample import quantile
from fastica.read.units import UNITS, UnitBasis
from fastica.read.working_table import WorkingTable, name_of

# The energy must match voltage times charge to within this factor. The nearest other unit is a
# factor of 3.6 away, and rounded counters are imprecise from one row to the next.
_MAX_FACTOR = 1.8
# The rows are compared in this many parts, so that the rounding of single rows averages out.
_PARTS = 9


def build_energy(table: WorkingTable) -> None:
    """Make the energy a net counter in Wh, or leave it out if it fits no unit."""
    roles = [role for role in (n.ENERGY, *n.PAIRS[n.ENERGY]) if table.has(role)]
    if not roles:
        return
    if not _check_unit(table, roles):
        for role in roles:
            table.drop(role)
    elif n.ENERGY not in roles:
        counters.merge_counters(table, n.ENERGY)
    elif table.has(n.CURRENT):
        counters.rebuild_by_current(table, n.ENERGY)
    else:
        counters.rebuild_by_capacity(table, n.ENERGY)


def _check_unit(table: WorkingTable, roles: list[str]) -> bool:
    """Compare the energy with voltage times charge, and correct its unit. False if none fits."""
    ratio = _energy_ratio(table, roles)
    if np.isnan(ratio):  # nothing to compare with
        return table.unit_basis[roles[0]] != UnitBasis.ASSUMED
    present = table.units[roles[0]]
    is_fixed = table.unit_basis[roles[0]] == UnitBasis.CONFIRMED
    for unit in [present] if is_fixed else UNITS["energy"]:
        if 1 / _MAX_FACTOR < ratio * unit.scale / present.scale < _MAX_FACTOR:
            for role in roles if unit != present else ():
                table.change_unit(role, unit, "then it matches the voltage times the charge")
            return True
    table.ignore(roles[0], f"it changes {ratio:.3g} times as much as the voltage times the charge")
    return False


def _energy_ratio(table: WorkingTable, roles: list[str]) -> float:
    """Return the change of the energy over that of voltage times charge; NaN if it is unknown."""
    sample = table.sample()
    if table.has(n.TIME) and table.has(n.CURRENT):
        charge = np.where(sample.steady, sample.current[1:] * sample.seconds / 3600, np.nan)
    else:
        charge = np.where(sample.consecutive, np.diff(sample[n.CAPACITY]), np.nan)
    expected = np.abs(charge * sample.voltage[1:])
    counted = np.zeros(len(expected))
    for role in roles:
        energy = np.abs(sample[name_of(role)])
        is_reset = energy[1:] < counters.RESET_SHARE * energy[:-1]
        counted += np.where(is_reset, np.nan, np.abs(np.diff(energy)))
    usable = np.isfinite(counted) & (expected > 0)
    part = np.linspace(0, _PARTS, int(usable.sum()), endpoint=False).astype(np.intp)
    ratios = np.bincount(part, counted[usable]) / np.bincount(part, expected[usable])
    return quantile(ratios[ratios > 0], 0.5)
