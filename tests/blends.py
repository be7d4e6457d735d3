"""Cells with a blended negative electrode and known losses, made without fastica's model."""

import numpy as np
import polars as pl

BLEND_MODES = ["lli", "lam_pe", "lam_ne_first", "lam_ne_second"]


def table_of(half_cells, label, branch):
    """One published curve as lithiations and falling potentials."""
    material, source = label.split(":")
    rows = half_cells.filter(pl.col("branch").is_in([branch, "both"]), material=material)
    lithiation, voltage = rows.filter(source=source)["lithiation", "voltage_v"].to_numpy().T
    return np.sort(lithiation), np.sort(voltage)[::-1]


def frame_of(table):
    return pl.DataFrame({"lithiation": table[0], "voltage_v": table[1]})


def blend_curves(first, second, positive, losses, share=0.2, sign=1, lithium=0.93, seed=0):
    """A slow curve from 2.9 to 4.2 V for each row of losses, in the order of `BLEND_MODES`.

    Each electrode is a pair of lithiations and falling potentials. The curves have 8 mV of
    overpotential and 0.3 mV of noise, and are charges unless `sign` is -1.
    """
    rng, cycles = np.random.default_rng(seed), []
    anode = np.unique(np.r_[first[1], second[1]])[::-1]
    filled = [np.interp(-anode, -potential, x) for x, potential in (first, second)]
    positive_ah = 5.0 / np.ptp(positive[0])
    for cycle, (lli, lam_pe, lam_first, lam_second) in enumerate(losses):
        held = 5.4 * (
            (1 - share) * (1 - lam_first) * filled[0] + share * (1 - lam_second) * filled[1]
        )
        charge = np.linspace(held[0], held[-1], 3000)
        total = (1 - lli) * (positive_ah * positive[0][0] + 5.0 * lithium)
        y = (total - charge) / (positive_ah * (1 - lam_pe))
        voltage = np.interp(y, *positive) - np.interp(charge, held, anode) + sign * 0.008
        inside = (y > positive[0][0]) & (y < positive[0][-1]) & (voltage > 2.9) & (voltage < 4.2)
        columns = {
            "cycle": cycle,
            "time_s": sign * 3600 * charge[inside] / 0.2,
            "voltage_v": voltage[inside] + rng.normal(0, 3e-4, inside.sum()),
            "current_a": sign * 0.2,
        }
        cycles.append(pl.DataFrame(columns)[::sign])
    return pl.concat(cycles)


def random_losses(rng, count):
    """No loss, and then `count` mixtures of losses in which the cell stays limited by lithium."""
    lli = rng.uniform(0.04, 0.2, count)
    others = rng.uniform(0, [0.8, 0.6, 2.5], (count, 3)) * lli[:, None]
    return np.vstack([np.zeros(4), np.column_stack([lli, others])])
