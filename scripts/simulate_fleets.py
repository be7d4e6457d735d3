"""Simulate the fleets on which the errors of `fastica.health.capacity` are set and tested.

    python scripts/simulate_fleets.py half_cells.parquet FOLDER [CELL ...]

Each cell of `CELLS` gets a folder with records.parquet and truth.csv, which
benches/test_capacity.py reads. The table of half cells is the one that
fit_electrode_library.py takes. Needs PyBaMM and polars, but not fastica.
"""

import os
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

# A parameter set of PyBaMM, and the measured half cells that replace its own, if any: the sources
# of the graphite and the silicon, the silicon's share, and the source of the positive electrode.
CELLS: dict[str, tuple[str, tuple[str, str, float, str] | None]] = {
    "nmc532": ("Mohtat2020", None),
    "lco": ("Ai2020", None),
    "nca": ("NCA_Kim2011", None),
    "nco": ("Ecker2015", None),
    "nca_silicon": ("Mohtat2020", ("tum_kuecher", "tum_p45b_reconstructed", 0.2, "tum_m35a")),
    "nmc_silicon": ("Ai2020", ("tum_haidi", "verbrugge2016", 0.1, "tum_lg_m36")),
    "test_lco": ("Marquis2019", None),
    "test_nmc": ("Ecker2015", ("tum_haidi", "verbrugge2016", 0.0, "tum_lg_m36")),
    "test_nca_silicon": ("Ai2020", ("tum_kuecher", "verbrugge2016", 0.15, "tum_m35a")),
}
# What each vehicle has lost in its last quarter: lithium, negative and positive electrode.
LOSSES = [(0.16, 0.08, 0.04), (0.08, 0.12, 0.10), (0.1, 0.02, 0.02)]
QUARTERS, TRIPS = 4, 10
START_S, DAY_S, INTERVAL_S = 1.7048e9, 86_400, 10
SIDES = ("Negative", "Positive")
LITHIATION = np.linspace(1e-4, 1 - 1e-4, 4000)
FRACTION = "{} electrode active material volume fraction"
CONCENTRATION = "{} concentration in {} electrode [mol.m-3]"
CURRENT, TEMPERATURE = "Current function [A]", "Ambient temperature [K]"


def measured_potentials(table: pl.DataFrame, choice: tuple[str, str, float, str]) -> list[Any]:
    """Return the potential of both electrodes during a charge, at each of `LITHIATION`."""
    volts = np.linspace(4.4, 0, 8801)

    def lithiation(materials: list[str], source: str, branch: str) -> Any:
        rows = table.filter(pl.col("material").is_in(materials), source=source, branch=branch)
        potential = np.minimum.accumulate(rows.sort("lithiation")["voltage_v"].to_numpy())
        return np.interp(-volts, -potential, rows["lithiation"].sort())

    graphite, silicon, share, oxide = choice
    negative = (1 - share) * lithiation(["graphite"], graphite, "lithiation")
    negative += share * lithiation(["silicon"], silicon, "lithiation")
    # A layered oxide keeps some lithium at the top of its measured range.
    positive = 0.2 + 0.8 * lithiation(["nca", "nmc"], oxide, "delithiation")
    return [np.interp(LITHIATION, one, volts) for one in (negative, positive)]


def trip(rng: np.random.Generator) -> tuple[float, list[tuple[float, float]]]:
    """Return the first state of charge, and the C-rate and the hours of each step."""
    low = rng.uniform(0.1, 0.5)
    first, span = min(0.93, low + rng.uniform(0.1, 0.3)), min(0.95 - low, rng.uniform(0.3, 0.65))
    driving = rng.uniform(0.2, 0.7)
    steps = [(-driving, (first - low) / driving), (0.0, rng.choice([60, 200, 1800]) / 3600)]
    if rng.random() < 0.5:
        rate, stages = rng.uniform(0.1, 0.3), [(1.0, 1.0)]
    else:
        rate, stages = rng.uniform(0.6, 1.0), [(0.5, 1.0), (0.3, 0.7), (0.2, 0.45)]
    return first, steps + [(rate * level, part * span / (rate * level)) for part, level in stages]


def simulate(name: str, half_cells: pl.DataFrame, folder: Path) -> None:
    """Write the records and the true capacities of one fleet."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    parameter_set, choice = CELLS[name]
    values, symbols = pybamm.ParameterValues(parameter_set), pybamm.LithiumIonParameters()
    limits = [values[f"{end} voltage cut-off [V]"] for end in ("Lower", "Upper")]
    sizes = np.array([values.evaluate(side.Q_init) for side in (symbols.n, symbols.p)]).ravel()
    if choice:
        potentials, limits = measured_potentials(half_cells, choice), [2.5, 4.2]
        lithium = sizes @ [0.85, np.interp(-4.28, -potentials[1], LITHIATION)]
        for side, potential in zip(SIDES, potentials, strict=True):
            values[f"{side} electrode OCP [V]"] = lambda x, table=potential: pybamm.Interpolant(
                LITHIATION[::8], table[::8], x, interpolator="pchip"
            )
    else:
        at = pybamm.Vector(LITHIATION), pybamm.Scalar(298.15)
        potentials = [values.evaluate(side.prim.U(*at)).ravel() for side in (symbols.n, symbols.p)]
        # Some formulas turn back below the range that they were fitted to.
        lowest = {"Marquis2019": 0.45, "NCA_Kim2011": 0.3, "Ai2020": 0.43}.get(parameter_set, 0)
        potentials[1] = np.where(lowest > LITHIATION, 4.6, potentials[1])
        lithium = values.evaluate(symbols.Q_Li_particles_init)
    fractions = {key: values[key] for key in map(FRACTION.format, SIDES)}
    most = {
        CONCENTRATION.format("Initial", side): values[CONCENTRATION.format("Maximum", side)]
        for side in map(str.lower, SIDES)
    }
    values.update(dict.fromkeys([*fractions, *most, CURRENT, TEMPERATURE], "[input]"))
    values.update({"Lower voltage cut-off [V]": 2.0, "Upper voltage cut-off [V]": limits[1] + 5e-3})
    solver = pybamm.IDAKLUSolver(rtol=1e-5, atol=1e-7)
    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
    simulation.build()

    logs, truth = [], []
    for vehicle, quarter in np.ndindex(len(LOSSES), QUARTERS):
        left = 1 - np.multiply(LOSSES[vehicle], quarter / (QUARTERS - 1))
        negative_ah, positive_ah = sizes * left[1:]
        y = (lithium * left[0] - LITHIATION * negative_ah) / positive_ah
        inside = (y > 0) & (y < 1)
        at_rest = (np.interp(y, LITHIATION, potentials[1]) - potentials[0])[inside]
        window = np.interp(limits, np.maximum.accumulate(at_rest), LITHIATION[inside])
        capacity, cell = np.ptp(window) * negative_ah, f"vehicle{vehicle}"
        truth.append({"cell": cell, "capacity_ah": capacity, "low": limits[0], "high": limits[1]})
        inputs = {key: fractions[key] * part for key, part in zip(fractions, left[1:], strict=True)}
        for number in range(TRIPS):
            first, steps = trip(rng)
            x = window[0] + first * np.ptp(window)
            filled = x, np.interp(x, LITHIATION, y)
            inputs |= {key: most[key] * part for key, part in zip(most, filled, strict=True)}
            celsius = 22 - 10 * np.cos(quarter * np.pi / 2) + rng.normal(0, 3)
            time_s, solution = START_S + (91.3 * quarter + 2 * number) * DAY_S, None
            for rate, hours in steps:
                times = INTERVAL_S * np.arange(max(2, round(3600 * hours / INTERVAL_S)) + 1.0)
                load = inputs | {CURRENT: -rate * capacity, TEMPERATURE: celsius + 273.15}
                model = simulation.built_model
                solution = solver.step(
                    solution, model, times[-1], inputs=load, save=False, t_interp=times
                )
                voltage = solution["Voltage [V]"].entries[1:]
                noise = rng.normal(0, 1, (2, len(voltage)))
                columns = {
                    "cell": cell,
                    "time_s": time_s + INTERVAL_S * np.arange(1, len(voltage) + 1),
                    "voltage_v": (voltage + 5e-4 * noise[0]).round(3),
                    "current_a": capacity * (rate + 0.002 * (rate != 0) * noise[1]),
                    "temperature_c": float(round(celsius)),
                }
                logs.append(pl.DataFrame(columns))
                time_s += INTERVAL_S * len(voltage)
                if solution.termination != "final time":
                    break
    folder.mkdir(parents=True, exist_ok=True)
    pl.concat(logs).write_parquet(folder / "records.parquet")
    pl.DataFrame(truth).write_csv(folder / "truth.csv")


if __name__ == "__main__":
    for chosen in sys.argv[3:] or CELLS:
        simulate(chosen, pl.read_parquet(sys.argv[1]), Path(sys.argv[2], chosen))
