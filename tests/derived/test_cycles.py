import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.integrate import quad

import fastica as fi
from cycling import cycled, full_cell, graphite, life


def cycles_of(steps, *args, **options):
    return fi.analyze(cycled(steps, *args)).cycles(**options)


def assert_column(table, name, expected):
    assert table[name].to_list() == [value and pytest.approx(value, rel=1e-3) for value in expected]


def test_a_folder_is_read_in_batches_of_cells(archive, monkeypatch):
    lives = [cycled(life([2.0, 1.9, 1.8]), cell=name) for name in "cab"]
    only_held = cycled(life([1.0])[:1], voltage=lambda state: 4.2 + 0 * state, cell="held")
    records = pl.concat([*lives, only_held])
    expected = fi.analyze(records).cycles()
    monkeypatch.setattr("fastica._batch.queries._BATCH_SEGMENTS", 5)
    cycles = archive(records).cycles()
    assert expected["cell"].unique(maintain_order=True).to_list() == [*"cab", "held"]
    assert_frame_equal(cycles.collect(), expected)
    assert_frame_equal(cycles.filter(cell="a").collect(), expected.filter(cell="a"))


def test_the_trips_of_a_vehicle_have_no_efficiency():
    records = fi.simulate.vehicles(1, days=60, trips=30, interval_s=120).records
    cycles = fi.analyze(records).cycles()
    assert (cycles["discharge_ah"].count() > 20, cycles["coulombic_efficiency"].count()) == (
        True,
        0,
    )


def test_every_column_has_its_known_value():
    start = 1_700_000_000
    records = cycled(life([2.0, 1.9, 1.6])).with_columns(
        pl.col("time_s") + start, temperature_c=31.0
    )
    cycles = fi.analyze(records).cycles()
    mean_v, discharge = quad(full_cell, 0, 1)[0], np.array([2.0, 1.9, 1.6])
    charge = discharge / 0.99
    expected = {
        "cycle": [1, 2, 3],
        "charge_ah": charge,
        "discharge_ah": discharge,
        "charge_wh": charge * (mean_v + 0.03),
        "discharge_wh": discharge * (mean_v - 0.03),
        "coulombic_efficiency": 0.99,
        "energy_efficiency": 0.99 * (mean_v - 0.03) / (mean_v + 0.03),
        "mean_charge_voltage_v": mean_v + 0.03,
        "mean_discharge_voltage_v": mean_v - 0.03,
        "voltage_gap_v": 0.06,
        "charge_cv_share": 0,
        "retention": [1, 0.95, 0.8],
        "throughput_ah": np.cumsum(charge + discharge),
        "duration_s": 3600 * (charge + discharge) + 90,
        "temperature_c": 31,
        "discharge_current_a": 1,
        "charge_resistance_ohm": 0.03,
        "discharge_resistance_ohm": 0.03,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(cycles[name], values, rtol=1e-3, err_msg=name)
    assert str(cycles["started_at"][0]).startswith("2023-11-14 22:13:2")


def test_the_charge_at_constant_voltage_counts():
    charge, discharge = cycled([(1, 0, 1, 1.8)])[:-3], cycled([(1, 1, 0, 2.0)])
    seconds = np.arange(1.0, 3600, 10)
    hold = pl.DataFrame(
        {"time_s": charge["time_s"][-1] + seconds, "current_a": np.exp(-seconds / 720)}
    )
    hold = hold.with_columns(cell=pl.lit("a"), cycle=1, voltage_v=charge["voltage_v"][-1])
    later = discharge.with_columns(pl.col("time_s") + hold["time_s"][-1] + 1)
    row = (
        fi.analyze(pl.concat([charge, hold, later], how="diagonal_relaxed"))
        .cycles()
        .row(0, named=True)
    )
    held = 0.2 * (1 - np.exp(-5))
    assert row["charge_ah"] == pytest.approx(1.8 + held, rel=5e-3)
    assert row["charge_cv_share"] == pytest.approx(held / (1.8 + held), rel=0.05)


@pytest.mark.parametrize("left", [0.97, 0.5, 0.15])
@pytest.mark.parametrize("before", [1, 3])
def test_a_test_that_stops_during_a_discharge(left, before):
    last = [(9, 0, 1, 2.0), (9, 1, left, 2.0 * (1 - left))]
    cycles = cycles_of(life([2.0] * before) + last)
    assert_column(cycles, "coulombic_efficiency", [0.99] * before + [None])
    assert_column(cycles, "retention", [1] * before + [None])
    assert cycles["energy_efficiency"][-1] is None
    assert cycles["discharge_ah"][-1] == pytest.approx(2.0 * (1 - left), rel=1e-3)


def test_a_cells_only_cycle_must_be_complete_too():
    assert cycles_of([(1, 0, 1, 2.0), (1, 1, 0.97, 0.06)])["coulombic_efficiency"][0] is None
    assert cycles_of([(1, 0, 1, 2.0), (1, 1, 0.5, 1.0)])["coulombic_efficiency"][0] is None
    assert_column(cycles_of(life([1.0], efficiency=0.5)), "coulombic_efficiency", [0.5])


def test_a_partial_first_charge_has_no_efficiency_but_sets_the_retention():
    cycles = cycles_of([(0, 0.4, 1, 1.2), (0, 1, 0, 2.0), *life([1.9, 1.8])])
    assert_column(cycles, "coulombic_efficiency", [None, 0.99, 0.99])
    assert_column(cycles, "retention", [1, 0.95, 0.9])


def test_the_cycle_after_an_interrupted_one_starts_partly_full():
    interrupted = [(3, 0, 1, 2.0), (3, 1, 0.08, 1.84), (4, 0.08, 1, 1.84), (4, 1, 0, 2.0)]
    cycles = cycles_of(life([2.0, 2.0]) + interrupted + life([2.0], first_cycle=5))
    assert_column(cycles, "coulombic_efficiency", [0.99, 0.99, None, None, 0.99])


@pytest.mark.parametrize("number", [0, 1], ids=["its own cycle", "in the first cycle"])
def test_a_full_cell_that_is_emptied_first_still_starts_with_its_charge(number):
    cycles = cycles_of([(number, 0.6, 0, 1.2), *life([2.0, 1.9], efficiency=0.9)])
    assert_column(cycles[-2:], "coulombic_efficiency", [0.9, 0.9])
    assert_column(cycles[-2:], "retention", [1, 0.95])
    assert cycles["discharge_ah"].sum() == pytest.approx(5.1, rel=1e-3)


NUMBERINGS = {
    "from the first half": [1, 1, 2, 2, 3, 3],
    "from the second half": [0, 1, 1, 2, 2, 3],
    "each half": [1, 2, 3, 4, 5, 6],
}


@pytest.mark.parametrize("numbers", NUMBERINGS.values(), ids=NUMBERINGS)
@pytest.mark.parametrize(
    ("voltage", "first"), [(graphite, "discharge"), (full_cell, "discharge"), (full_cell, "charge")]
)
def test_halves_are_paired_however_the_cycler_numbers_them(numbers, voltage, first):
    sizes, ends = (
        [2.5, 2.0, 2.0, 1.96, 1.92, 1.9],
        [(0, 1), (1, 0)][:: 1 if first == "charge" else -1],
    )
    steps = [
        (n, *ends[k % 2], size) for k, (n, size) in enumerate(zip(numbers, sizes, strict=True))
    ]
    cycles = cycles_of(steps, voltage, 0.01)
    assert cycles["cycle"].to_list() == numbers[::2]
    assert_column(cycles, f"{first}_ah", sizes[::2])
    assert_column(cycles, "coulombic_efficiency", [0.8, 0.98, 1.9 / 1.92])
    assert_column(cycles, "retention", [1, 0.98, 0.95])


def test_the_first_direction_can_be_given():
    steps = [(k // 2, *[(1, 0), (0, 1)][k % 2], [2.0, 2.01][k % 2]) for k in range(4)]
    assert_column(cycles_of(steps), "coulombic_efficiency", [2 / 2.01] * 2)
    assert_column(cycles_of(steps, first="discharge"), "coulombic_efficiency", [2.01 / 2] * 2)
    with pytest.raises(fi.InputError, match="first must be"):
        cycles_of(steps, first="up")


def test_a_half_cycle_without_a_curve_counts():
    records = cycled(life([2.0, 2.0, 2.0]))
    is_held = (pl.col("cycle") == 2) & (pl.col("current_a") > 0)
    result = fi.analyze(
        records.with_columns(voltage_v=pl.when(is_held).then(4.19).otherwise("voltage_v"))
    )
    assert len(result.segments) == 5
    assert_column(result.cycles(), "coulombic_efficiency", [0.99] * 3)


def test_a_log_of_charges_has_a_retention_and_no_efficiency():
    cycles = cycles_of([(0, 0, 1, 2.0), (100, 0, 1, 1.8), (150, 0.6, 1, 0.7), (200, 0, 1, 1.6)])
    assert_column(cycles, "retention", [1, 0.9, None, 0.8])
    assert cycles["coulombic_efficiency"].count() == cycles["discharge_ah"].count() == 0


def test_cells_do_not_affect_each_other_and_a_folder_is_lazy(archive):
    anode = [(1, 1, 0, 2.5), (1, 0, 1, 2.0), (2, 1, 0.5, 1.0)]
    cells = [cycled(anode, graphite, 0.01, "z"), cycled(life([2.0, 1.9]), cell="b")]
    alone = pl.concat(fi.analyze(cell).cycles() for cell in cells)
    lazy = archive(pl.concat(cells)).cycles()
    assert isinstance(lazy, pl.LazyFrame)
    assert_frame_equal(lazy.collect(), alone)
    assert_frame_equal(lazy.filter(cycle=2).collect(engine="streaming"), alone.filter(cycle=2))


def test_results_without_curves_give_empty_tables():
    result = fi.analyze(pl.DataFrame({"time_s": [0.0, 1, 2], "voltage_v": 3.5, "current_a": 0.0}))
    assert len(result.cycles()) == len(result.dva_peaks()) == len(result.grid(3, 4, 0.1)) == 0


def test_a_folder_of_version_1_gives_what_it_can(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "results-v1", tmp_path / "old")
    results = fi.open_results(tmp_path / "old")
    cycles, segments = results.cycles().collect(), results.segments.collect()
    total = segments["capacity_ah"].sum() + segments["cv_capacity_ah"].sum()
    assert cycles["charge_ah"].sum() + cycles["discharge_ah"].sum() == pytest.approx(total)
    assert cycles["coulombic_efficiency"].count() > 0
    assert cycles["charge_wh"].count() == 0
    assert len(results.dva_peaks().collect()) > 0
