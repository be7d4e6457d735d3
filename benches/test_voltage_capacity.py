"""Capacity from the voltage of real cells, whose charges are cut to random windows."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from public_data import data_path

WINDOWS = 10
QUARTER_S = 91.3 * 86_400
START_S = 1_705_500_000
CELLS = {
    "p45b": ("tum_p45b_pocv", 1, "graphite+silicon", "nca", (2.5, 4.2)),
    # Its positive electrode is a blend of LCO and a nickel oxide, which the library does not have.
    "oxford": ("oxford_charge_10mv_grid", 10, "graphite", ["lco", "nmc", "nca"], (2.7, 4.2)),
}


def cropped(charges, rng):
    """Each charge as a quarter of ten windows of 40 to 60 %, and the two-point ratio of each."""

    def curve(charge):
        time = charge["time_s"].to_numpy().astype(float)
        return time - time[0], charge["voltage_v"].to_numpy(), charge["current_a"].median()

    fresh_s, fresh_v, fresh_a = curve(charges[0])
    logs, ratios = [], []
    for quarter, (time, voltage, current) in enumerate(map(curve, charges)):
        passed = np.zeros(2)
        for k in range(WINDOWS):
            width = rng.uniform(0.4, 0.6)
            at = time[-1] * (rng.uniform(0, 1 - width) + np.linspace(0, width, 300))
            volts = np.interp(at, time, voltage)
            when_fresh = np.interp(volts[[0, -1]], np.sort(fresh_v), fresh_s)
            passed += current * np.ptp(at), fresh_a * np.ptp(when_fresh)
            start_s = START_S + quarter * QUARTER_S + k * 3e5
            columns = {"time_s": start_s + at, "voltage_v": volts, "current_a": float(current)}
            logs.append(pl.DataFrame(columns | {"cycle": WINDOWS * quarter + k}))
        ratios.append(passed[0] / passed[1])
    return pl.concat(logs), np.array(ratios)


@pytest.mark.parametrize("name", CELLS)
def test_random_windows(name, figure):
    """The two-point ratio is the charge between two voltages, over that of the cell when new."""
    file, stride, negative, positive, limits = CELLS[name]
    records = pl.read_parquet(data_path(f"ageing/{file}.parquet"))
    labels = pl.read_csv(data_path(f"ageing/{file}.capacity.csv")).sort("cell", "cycle")
    rng, rows, last_margins = np.random.default_rng(21), [], []
    for of_cell in labels.partition_by("cell"):
        used = of_cell[::stride]
        charges = [records.filter(cell=cell, cycle=k) for cell, k in used["cell", "cycle"].rows()]
        log, ratios = cropped(charges, rng)
        table = fi.health.capacity(log, negative=negative, positive=positive, voltage_range=limits)
        last_margins.append(50 * (table["soh_high"] - table["soh_low"]).drop_nulls()[-1])
        true_ah = used["capacity_ah"].to_numpy()
        ah, low, high = table["capacity_ah", "capacity_low_ah", "capacity_high_ah"].to_numpy().T
        soh, first = true_ah / true_ah[0], np.isfinite(ah).argmax()
        errors = [ah / ah[first] - soh / soh[first], ratios - soh, ah / true_ah - 1]
        errors[0][first] = np.nan
        rows.append(np.column_stack([*errors, (low <= true_ah) & (true_ah <= high)])[1:])
    rows = np.vstack(rows)
    answered = np.isfinite(rows[:, 2])
    fit, two_point, absolute = 100 * np.sqrt(np.nanmean(rows[:, :3] ** 2, axis=0))
    figure(
        f"SOH RMSE {fit:.1f} points, two-point ratio {two_point:.1f}; Ah RMSE {absolute:.1f} %; "
        f"{answered.sum()} of {len(rows)} answered, {rows[answered, 3].mean():.0%} covered"
    )
    figure(
        f"SOH errors from {100 * np.nanmin(rows[:, 0]):+.1f} to {100 * np.nanmax(rows[:, 0]):+.1f} "
        f"points; its last interval is ±{min(last_margins):.0f} to ±{max(last_margins):.0f}"
    )
    assert answered.any()
