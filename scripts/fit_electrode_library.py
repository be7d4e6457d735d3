"""Make the library of half-cell curves: fit a sum of sigmoids to each published curve.

    python scripts/fit_electrode_library.py half_cells.parquet

The table has the columns material, source, branch, lithiation and voltage_v. Only the fitted
coefficients are written to the package. Needs SciPy.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import isotonic_regression, least_squares

from fastica._util.arguments import Floats
from fastica.health._electrodes import sigmoids

LIBRARY = Path(sigmoids.__file__).with_name("library.json")
POINTS = 500
# The stated error leaves out this fraction of the lithiation range at each end, where it is steep.
STEEP_END = 0.03
# Terms are added until the error is this small, in volts, or until there are this many.
GOAL_V = 0.0005
MAX_TERMS = 12
# A point counts half where the curve has this slope, in volts over the whole range. On a steep part
# a tiny error of lithiation is a large error of voltage.
STEEP_SLOPE_V = 3.0
# No step is narrower than this, in volts. A perfectly flat plateau would have no slope to fit by.
MIN_WIDTH_V = 0.0001

TUM = "M. Rehm et al., Technical University of Munich, from PyDMA (BSD-3-Clause)"
PYBAMM = "as evaluated by PyBaMM (BSD-3-Clause)"
CREDITS = {
    "tum_kuecher": TUM,
    "tum_haidi": TUM,
    "tum_m35a": TUM,
    "tum_lg_m36": TUM,
    "tum_p45b_reconstructed": f"{TUM}; derived from the blend of the Molicel P45B",
    "afshar2017": f"Afshar et al. (2017), {PYBAMM}",
    "ai2020": f"Ai et al. (2020), {PYBAMM}",
    "chen2020": f"Chen et al. (2020), {PYBAMM}",
    "kim2011": f"Kim et al. (2011), {PYBAMM}",
    "marquis2019": f"Marquis et al. (2019), from Dualfoil, {PYBAMM}",
    "mohtat2020": f"Mohtat et al. (2020), {PYBAMM}",
    "verbrugge2016": f"Verbrugge et al. (2016), {PYBAMM}",
}


class Curve:
    """A published curve at evenly spaced lithiations, with its noise made monotonic."""

    def __init__(self, rows: pl.DataFrame) -> None:
        lithiation, voltage = rows.sort("lithiation")["lithiation", "voltage_v"].to_numpy().T
        falling = isotonic_regression(voltage, increasing=False).x
        self.lithiation = np.linspace(lithiation[0], lithiation[-1], POINTS)
        self.voltage = np.interp(self.lithiation, lithiation, falling)
        self.weights = 1 / np.hypot(1, np.gradient(self.voltage) * POINTS / STEEP_SLOPE_V)

    def misfit(self, parameters: Floats) -> Floats:
        """Return the error of the voltage at each point."""
        return np.interp(self.lithiation, *sigmoids.tabulate(*unpack(parameters))) - self.voltage

    def error(self, parameters: Floats) -> float:
        """Return the RMS error away from the steep ends."""
        cut = round(STEEP_END * POINTS)
        return float(np.sqrt(np.mean(self.misfit(parameters)[cut:-cut] ** 2)))

    def jacobian(self, parameters: Floats) -> Floats:
        """Return the derivatives of the weighted misfit: those of x(U), divided by −dx/dU."""
        size, centre, width = (terms := unpack(parameters)[1]).T
        potential = self.voltage + self.misfit(parameters)
        full = sigmoids.filled(terms, potential)
        slopes = size * full * (1 - full) / width
        by_term = np.stack([size * full, slopes, slopes * (potential[:, None] - centre)], axis=2)
        columns = np.column_stack([np.ones(POINTS), by_term.reshape(POINTS, -1)])
        return columns * (self.weights / (slopes.sum(axis=1) + 1e-6))[:, None]

    def refine(self, start: Floats) -> Floats:
        """Return the best parameters near ``start``."""
        count = len(start) // 3
        low = np.r_[-0.5, np.tile([-12, self.voltage[-1] - 0.3, np.log(MIN_WIDTH_V)], count)]
        high = np.r_[1, np.tile([0.5, self.voltage[0] + 0.3, np.log(0.4)], count)]
        fit = least_squares(
            lambda parameters: self.weights * self.misfit(parameters),
            np.clip(start, low + 1e-9, high - 1e-9),
            self.jacobian,
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=80,
        )
        return np.asarray(fit.x)

    def first_guess(self, count: int) -> Floats:
        """Give each term one part of the curve. The parts are shorter near the ends."""
        edges = np.round((POINTS - 1) * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2)
        edges = edges.astype(int)
        size = 1.004 * np.diff(self.lithiation[edges])
        centre = self.voltage[(edges[:-1] + edges[1:]) // 2]
        width = np.maximum(-np.diff(self.voltage[edges]) / 3, 2 * MIN_WIDTH_V)
        terms = np.column_stack([np.log(size), centre, np.log(width)])
        return np.r_[self.lithiation[0] - 0.002, terms.ravel()]


def unpack(parameters: Floats) -> tuple[float, Floats]:
    """Return x₀ and the terms. X and k are fitted as logarithms, so that they stay positive."""
    log_size, centre, log_width = parameters[1:].reshape(-1, 3).T
    return float(parameters[0]), np.column_stack([np.exp(log_size), centre, np.exp(log_width)])


def entry(rows: pl.DataFrame) -> dict[str, Any]:
    """Fit one curve, and return its entry in the library."""
    curve, fits = Curve(rows), []
    for count in range(6, MAX_TERMS + 1, 2):
        fits.append(curve.refine(curve.first_guess(count)))
        if curve.error(fits[-1]) <= GOAL_V:
            break
    best = min(fits, key=curve.error)
    base, terms = unpack(best)
    name, source, branch = rows["material", "source", "branch"].row(0)
    print(f"{name} {source} {branch}: {len(terms)} terms, {1e3 * curve.error(best):.2f} mV")
    return {
        "name": name,
        "source": source,
        "branch": branch,
        "credit": CREDITS[source],
        "rmse_v": round(curve.error(best), 5),
        "lithiation": curve.lithiation[[0, -1]].round(4).tolist(),
        "voltage_v": curve.voltage[[-1, 0]].round(4).tolist(),
        "base": round(base, 6),
        "terms": terms[np.argsort(terms[:, 1])].round(6).tolist(),
    }


if __name__ == "__main__":
    table = pl.read_parquet(sys.argv[1]).sort("material", "source", "branch", maintain_order=True)
    entries = map(entry, table.partition_by("material", "source", "branch"))
    LIBRARY.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n", "utf-8")
