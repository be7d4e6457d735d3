"""Capacity from the voltage of partial charges, on a cell whose overpotential is not the fit's."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from ageing import graphite, layered, olivine
from fastica.health._electrodes.capacity import VoltageModel

RANGE_V = (3.0, 4.2)
FADING = [(0, 0, 0), (0.05, 0.02, 0.01), (0.1, 0.05, 0.02)]


def open_circuit(losses, positive, limits):
    lli, lam_ne, lam_pe = losses
    moved = np.linspace(0, 5.6 * (1 - lam_ne), 4000)
    y = (5.0 * (1 - lli) - moved) / (5.4 * (1 - lam_pe))
    voltage = positive(y.clip(0, 1)) - graphite(moved / moved[-1])
    inside = (y > 0) & (voltage > limits[0]) & (voltage < limits[1])
    return moved[inside] - moved[inside][0], voltage[inside]


def vehicle(losses=FADING, positive=layered, limits=RANGE_V, top=0.9, rates=(0.15, 0.8), rest_s=0):
    """Return records with eight charges in each period, and the capacity of each period."""
    rng, logs, capacities = np.random.default_rng(0), [], []
    for period, lost in enumerate(losses):
        charge, voltage = open_circuit(lost, positive, limits)
        capacities.append(charge[-1])
        for k in range(8):
            first = rng.uniform(0.1, 0.4)
            last = top if k == 0 else min(top, first + rng.uniform(0.35, 0.55))
            rate = rates[k % 2] * rng.uniform(0.8, 1.2)
            steps = [1.0] if rate < 0.4 else [1.0, 0.7, 0.4]
            step_ah = (last - first) * charge[-1] / len(steps)
            parts = [np.full(int(step_ah / (5 * rate * s) * 180), 5 * rate * s) for s in steps]
            current = np.concatenate([np.zeros(rest_s // 20), *parts])
            moved = first * charge[-1] + np.cumsum(current) / 180
            relaxing = np.convolve(current, np.exp(-np.arange(60) / 8) / 8)[: len(current)]
            celsius = 22 - 10 * np.cos(2 * period) + rng.normal(0, 3)
            ohm = (1 + 2 * lost[0]) * np.exp((25 - celsius) / 35)
            measured = np.interp(moved, charge, voltage) + ohm * (
                0.015 * current + 0.008 * relaxing
            )
            columns = {
                "cycle": 8 * period + k,
                "time_s": 1e7 * period + 3e5 * k + 20.0 * np.arange(len(current)),
                "voltage_v": (measured + rng.normal(0, 3e-4, len(current))).round(3),
                "current_a": current,
                "temperature_c": round(celsius),
            }
            logs.append(pl.DataFrame(columns))
    return pl.concat(logs), np.array(capacities)


def estimate(records, positive=layered, limits=RANGE_V, negative=graphite, from_records=True):
    result = fi.analyze(records)
    charges = result.segments.join(result.curves, on="segment", maintain_order="left")
    charges = charges.with_columns(period=(pl.col("start_time_s") // 1e7).cast(pl.Int64))
    model = VoltageModel(negative, positive, limits)
    return model.estimate(charges, records if from_records else None)


def sigmas(table, truth):
    error = np.hypot(table["stderr_ah"], table["shared_stderr_ah"])
    return (np.abs(table["capacity_ah"] - truth) / error).to_numpy()


def soh_errors(table, truth):
    capacity = table["capacity_ah"].to_numpy()
    return np.abs(capacity / capacity[0] - truth / truth[0])


@pytest.mark.parametrize("from_records", [True, False], ids=["records", "curves"])
def test_capacity_and_lost_lithium_from_partial_charges(from_records):
    records, truth = vehicle()
    table = estimate(records, from_records=from_records)
    assert soh_errors(table, truth).max() < 0.01
    np.testing.assert_allclose(table["capacity_ah"], truth, rtol=0.015)
    assert sigmas(table, truth).max() < 1.645
    np.testing.assert_allclose(table["lli"], [0, 0.05, 0.1], atol=0.01)


def test_a_sudden_drop_is_not_smoothed():
    records, truth = vehicle([(0, 0, 0), (0.01, 0, 0), (0.15, 0, 0), (0.16, 0, 0)])
    assert soh_errors(estimate(records), truth).max() < 0.01


def test_a_positive_electrode_that_is_full_ends_the_capacity():
    """The cell has more lithium than its positive takes, whose curve ends on a gentle slope."""

    def gentle(y):
        return 4.35 - 0.75 * y - 0.05 * np.tanh(12 * (y - 0.4))

    def ending(y):
        return np.where(y < 1, gentle(y), 0.0)

    records, truth = vehicle([(-0.1, 0, 0.07)], ending, (2.5, 4.2))
    assert estimate(records, gentle, (2.5, 4.2))["capacity_ah"][0] == pytest.approx(
        truth[0], rel=0.03
    )


def test_rest_voltages_narrow_the_error_of_fast_charges():
    without, truth = vehicle(FADING[:1], rates=(0.35, 0.35))
    tables = estimate(without), estimate(vehicle(FADING[:1], rates=(0.35, 0.35), rest_s=1200)[0])
    assert tables[1]["shared_stderr_ah"][0] < tables[0]["shared_stderr_ah"][0]
    assert sigmas(tables[1], truth).max() < 1.645


def test_half_cells_from_elsewhere_give_a_wider_interval_that_covers():
    records, truth = vehicle()
    own, foreign = estimate(records), estimate(records, negative="graphite")
    assert soh_errors(foreign, truth).max() < 0.02
    assert sigmas(foreign, truth).max() < 1.645
    assert (foreign["shared_stderr_ah"] > own["shared_stderr_ah"]).all()


def test_gaps_marks_and_one_wrong_charge_do_little_harm():
    records, truth = vehicle()
    row = pl.int_range(pl.len())
    broken = records.with_columns(
        pl.when(row % 97 == 0).then(65535.0).otherwise("voltage_v").alias("voltage_v"),
        pl.when(cycle=10).then(pl.col("current_a") * 1.6).otherwise("current_a").alias("current_a"),
    ).filter(~(pl.col("time_s") % 3e5).is_between(3000, 4500))
    assert soh_errors(estimate(broken), truth).max() < 0.015


@pytest.mark.parametrize("top", [0.9, 1.0])
def test_a_flat_positive_needs_a_charge_that_ends_full(top):
    limits = (2.7, 3.6)
    records, truth = vehicle(positive=olivine, limits=limits, top=top)
    table = estimate(records, olivine, limits)
    if top < 1:
        assert table["reason"].str.contains("too flat").to_list() == [True] * 3
        assert table["capacity_ah"].count() == 0
    else:
        np.testing.assert_allclose(table["capacity_ah"], truth, rtol=0.03)


def test_the_wrong_chemistry_and_the_voltage_of_a_pack_get_a_reason():
    records, _ = vehicle(FADING[:1])
    assert estimate(records, "lfp", None)["capacity_ah"].count() == 0
    of_pack = records.with_columns(pl.col("voltage_v") * 96)
    assert "single cell" in estimate(of_pack)["reason"][0]


@pytest.mark.parametrize("limits", [(4.2, 2.5), (250, 420), (3.0,), "wide", (np.nan, 4.2)])
def test_bad_cut_offs(limits):
    with pytest.raises(fi.InputError, match="voltage_range"):
        VoltageModel("graphite", "nmc", limits)


def test_a_cell_with_no_usable_curve_gets_a_reason():
    result = fi.analyze(vehicle(FADING[:1])[0])
    charges = result.segments.join(result.curves, on="segment")
    charges = charges.with_columns(period=0, status=pl.lit("doubtful"))
    table = VoltageModel("graphite", "nmc").estimate(charges, None)
    assert table["charges", "capacity_ah"].row(0) == (0, None)
    assert table["reason"][0].startswith("no charge")
