"""Packs and vehicles from half-cell curves. They share no model or constant with fi.simulate."""

import numpy as np
import polars as pl

from ageing import graphite, layered, olivine

DAY_S = 86_400.0
JANUARY_2024 = 1_704_067_200.0


def ocv(soc, chemistry):
    positive = layered(0.97 - 0.85 * soc) if chemistry == "nmc" else olivine(0.94 - 0.93 * soc)
    return positive - graphite(0.02 + 0.83 * soc)


def pack_log(seed, cells=12, chemistry="nmc", days=21, spread=1.0, **faults):
    """Daily trips of a 50 Ah pack, some charges to full, and hysteresis. Cell 1 has the faults."""
    rng = np.random.default_rng(seed)
    first = np.arange(cells) == 0

    def of_cells(sigma, fault):
        return np.where(first, faults.get(fault, 0), rng.normal(0, spread * sigma, cells))[:, None]

    time, current, soc = [], [], 0.9
    for day in range(0, days, 3):
        drive = rng.normal(-0.5, 0.5, int(rng.uniform(0.5, 0.7) * soc * 120))
        drive += -0.5 - drive.mean()
        rate, target = rng.choice([0.3, 0.8]), rng.choice([0.8, 0.9, 0.98])
        charge = np.full(int((target - soc - drive.sum() / 60) * 60 / rate), rate)
        current.append(np.concatenate([drive, np.zeros(10), charge, np.zeros(5)]))
        time.append(JANUARY_2024 + day * DAY_S + 60 * np.arange(len(current[-1])))
        soc += current[-1].sum() / 60
    time, rate = np.concatenate(time), np.concatenate(current)
    own = 0.9 + np.cumsum(rate) / 60 / (1 - of_cells(0.01, "capacity")) - of_cells(0.005, "offset")
    own -= of_cells(0.001, "leak") * (time - time[0]) / np.ptp(time)
    slow = np.convolve(rate, np.exp(-np.arange(30) / 8) / 8)[: len(rate)]
    drop = 0.04 * np.arcsinh(1.5 * rate) + 0.03 * slow
    drop *= 1 + 0.3 * np.sin(time / (2 * DAY_S))
    voltage = ocv(own, chemistry) + drop * (1 + of_cells(0.05, "resistance"))
    voltage += 0.008 * np.tanh(10 * slow) + of_cells(0.001, "sensor")
    voltage = (voltage + rng.normal(0, 0.001, voltage.shape)).round(3)
    log = {"time_s": time, "voltage_v": voltage.sum(axis=0), "current_a": 50 * rate}
    return pl.DataFrame(log | {f"u{k + 1}": values for k, values in enumerate(voltage)})


VOLTAGE_RANGE = (3.0, 4.15)


def charge_log(capacities, assumed_ah=None):
    """Six partial charges in each quarter from 2024 on. The cell loses only lithium."""
    rng, charges = np.random.default_rng(0), []
    moved = np.linspace(0, 70, 4000)

    def open_circuit(lithium):
        voltage = layered(((lithium - moved) / 72).clip(0, 1)) - graphite(moved / 70)
        inside = (voltage > VOLTAGE_RANGE[0]) & (voltage < VOLTAGE_RANGE[1])
        return moved[inside] - moved[inside][0], voltage[inside]

    amounts = np.linspace(50, 70, 30)
    sizes = [open_circuit(lithium)[0][-1] for lithium in amounts]
    for quarter, capacity in enumerate(capacities):
        held, voltage = open_circuit(np.interp(capacity, sizes, amounts))
        for day in range(0, 60, 10):
            amperes, low, high = (
                rng.choice([5.0, 10.0]),
                rng.uniform(0.08, 0.3),
                rng.uniform(0.8, 0.95),
            )
            charge = np.arange(low * capacity, high * capacity, amperes / 60)
            columns = {
                "time_s": JANUARY_2024 + (92 * quarter + day) * DAY_S + 60 * np.arange(len(charge)),
                "voltage_v": (np.interp(charge, held, voltage) + 0.002 * amperes).round(3),
                "current_a": amperes,
                "soc_percent": np.round(100 * charge / (assumed_ah or capacity)),
            }
            charges.append(pl.DataFrame(columns))
    return pl.concat(charges)
