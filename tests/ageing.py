"""Simulated ageing with a known truth: fleets that warm as they charge, and pairs of electrodes."""

import numpy as np
import polars as pl

import fastica as fi


def warm_fleet(cells, cycles=15, first_cell=0, **options):
    """Return records whose temperature rises in step with each cell's resistance, and labels."""
    fleet = fi.simulate.fleet(cells, cycles, discharge=False, first_cell=first_cell, **options)
    elapsed = pl.col("time_s") - pl.col("time_s").first().over("cell", "cycle")
    noise = np.random.default_rng(first_cell).normal(0, 0.005, len(fleet.records))
    records = fleet.records.join(fleet.truth, on=["cell", "cycle"], maintain_order="left")
    temperature = 25 + 0.05 * pl.col("resistance_ohm") * elapsed + noise
    records = records.select(*fleet.records.columns, temperature_c=temperature)
    return records, fleet.truth.select("cell", "cycle", "capacity_ah")


def true_soh(labels):
    return labels.select(pl.col("capacity_ah") / pl.col("capacity_ah").first().over("cell"))[:, 0]


def graphite(x):
    steps = 0.045 * np.tanh(25 * (x - 0.2)) + 0.02 * np.tanh(40 * (x - 0.52))
    return 0.15 + 0.9 * np.exp(-45 * x) - steps - 0.05 * np.exp(40 * (x - 1))


def layered(y):
    return 4.35 - 0.85 * y - 0.07 * np.tanh(14 * (y - 0.3)) - 0.5 * np.exp(35 * (y - 1))


def olivine(y):
    return 3.43 - 0.008 * y + 0.5 * np.exp(-120 * y) - 0.6 * np.exp(60 * (y - 1))


def half_cell(potential):
    lithiation = np.linspace(0, 1, 2000)
    return pl.DataFrame({"lithiation": lithiation, "voltage_v": potential(lithiation)})


def slow_charges(losses, positive=layered, limits=(3.0, 4.2), lithium=5.0, amperes=0.1):
    """A charge for each (lli, lam_ne, lam_pe), with 5 mV of overpotential and 0.2 mV of noise."""
    rng, cycles = np.random.default_rng(0), []
    for cycle, (lli, lam_ne, lam_pe) in enumerate(losses):
        moved = np.linspace(0, 5.6 * (1 - lam_ne), 5000)
        x, y = moved / moved[-1], (lithium * (1 - lli) - moved) / (5.4 * (1 - lam_pe))
        voltage = positive(y.clip(0, 1)) - graphite(x) + 0.005
        inside = (y > 0) & (y < 1) & (voltage > limits[0]) & (voltage < limits[1])
        columns = {
            "cycle": cycle,
            "time_s": 3600 * moved[inside] / amperes,
            "voltage_v": voltage[inside] + rng.normal(0, 2e-4, inside.sum()),
            "current_a": amperes,
        }
        cycles.append(pl.DataFrame(columns))
    return pl.concat(cycles)
