import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from cycling import cycled, life
from fastica.health import outliers
from fastica.health._outliers.drift import with_drift
from fastica.health._statistics import running_median
from fastica.simulate import faulty

FAULTY = {"cell_002", "cell_004", "cell_009"}
CELL, CYCLE, VOLTAGE, CURRENT = map(pl.col, ["cell", "cycle", "voltage_v", "current_a"])


def reasons(results):
    return dict(outliers(results)["cell", "reason"].iter_rows())


def test_each_fault_is_found_with_its_reason_and_no_healthy_cell(archive, with_faults):
    table = outliers(archive(with_faults))
    found = dict(table["cell", "reason"].iter_rows())
    assert set(found) == FAULTY
    assert found["cell_002"].startswith("Resistance jumped near cycle 12:")
    assert "a knee near cycle 1" in found["cell_004"]
    assert found["cell_009"].startswith("The discharge peak at 4.02 V has vanished")
    assert table["score"].is_sorted(descending=True)


def test_an_analysis_a_folder_and_records_give_one_table(archive, with_faults):
    results = archive(with_faults)
    table = outliers(results, all_cells=True)
    assert table["unusual"].to_list() == [True] * 3 + [False] * 9
    for same in (results.path, fi.analyze(with_faults), with_faults):
        assert_frame_equal(outliers(same, all_cells=True), table)


def test_a_rate_test_is_measured_at_its_most_frequent_current():
    rates = [1] * 4 + [2] * 3 + [4] * 3 + [8] * 3 + [1] * 2
    records = cycled(life([2.0 - 0.01 * k for k in range(len(rates))], first_cycle=0))
    rate = CYCLE.replace_strict(dict(enumerate(rates)))
    time = (pl.col("time_s").diff().fill_null(0) / rate).cum_sum()
    table = outliers(records.with_columns(CURRENT * rate, time), all_cells=True)
    assert table["first_ah", "last_ah"].row(0) == pytest.approx((2.0, 1.86), rel=2e-3)


def test_the_cycles_of_a_vehicle_are_its_charges():
    records = fi.simulate.vehicles(1, days=20, trips=6, interval_s=60).records
    starts = fi.analyze(records).segments.filter(direction="charge")["start_time_s"]
    result = fi.analyze(records.filter((CURRENT < 0) | (pl.col("time_s") > starts[-2] - 1)))
    assert result.segments["cycle"].n_unique() > 4
    assert outliers(result, all_cells=True)["cycles"].to_list() == [2]


def test_fade_and_drift_are_those_of_the_simulation():
    fleet = fi.simulate.fleet(cells=3, cycles=10)
    table = outliers(fleet.records, all_cells=True)
    lives = fleet.truth.group_by("cell", maintain_order=True)
    left = lives.agg(pl.col("capacity_ah").last() / pl.col("capacity_ah").first())["capacity_ah"]
    assert table["capacity_left"].to_numpy() == pytest.approx(left.to_numpy(), abs=0.005)
    assert table["peak_shift_v"].is_between(0.001, 0.1).all()
    assert table["peak_left"].is_between(0.3, 1).all()


def test_results_without_a_curve_are_refused(with_faults):
    with pytest.raises(fi.InputError, match="no curve"):
        outliers(fi.analyze(with_faults.head(3)))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_direction_is_enough(archive, with_faults, sign):
    assert set(reasons(archive(with_faults.filter(sign * CURRENT > 0)))) == FAULTY


def test_the_findings_do_not_depend_on_the_batches(archive, with_faults, monkeypatch):
    results = archive(with_faults)
    whole = outliers(results, all_cells=True)
    monkeypatch.setattr("fastica._batch.queries._BATCH_SEGMENTS", 100)
    assert_frame_equal(outliers(results, all_cells=True), whole)


def test_cycles_that_are_numbered_by_a_clock(archive, with_faults):
    assert set(reasons(archive(with_faults.with_columns(CYCLE.cast(pl.Int64) * 10**16)))) == FAULTY


def test_faults_of_another_chemistry_are_found(archive):
    faults = {"cell_001": (faulty.resistance_jump, 9), "cell_005": (faulty.knee, 5)}
    found = reasons(archive(faulty.faulty_records(8, 20, faults, chemistry="lfp", seed=3)))
    assert {cell: reason.split()[0] for cell, reason in found.items()} == {
        "cell_001": "Resistance",
        "cell_005": "Capacity",
    }


@pytest.mark.parametrize(
    ("cells", "options"),
    [(3, {}), (4, {"chemistry": "lfp"}), (150, {"samples": 400}), (20, {"noise_v": 0.004})],
)
def test_a_healthy_fleet_has_no_finding(archive, cells, options):
    results = archive(fi.simulate.fleet(cells, 10, seed=5, **options).records)
    assert outliers(results, all_cells=True)["unusual"].to_list() == [False] * cells


def test_size_age_and_chemistry_are_no_fault(archive, with_faults):
    size = pl.when(CELL == "cell_000").then(1e-4).when(CELL == "cell_001").then(40).otherwise(1)
    sized = with_faults.with_columns(CURRENT * size).filter((CELL != "cell_003") | (CYCLE < 6))
    others = fi.simulate.fleet(2, 24, chemistry="lfp", first_cell=20).records
    assert set(reasons(archive(pl.concat([sized, others])))) == FAULTY


@pytest.mark.parametrize(
    "partial",
    [
        (CYCLE >= 10) & (VOLTAGE > 3.9),
        (CYCLE >= 10) & (VOLTAGE < 3.6),
        (CYCLE % 3 == 0) & (VOLTAGE > 3.8),
        ~VOLTAGE.is_between(3.4, 3.8),
    ],
    ids=["stops early", "starts late", "now and then", "always"],
)
@pytest.mark.parametrize("charges_only", [False, True])
def test_partial_cycles_are_no_fault(archive, with_faults, partial, charges_only):
    records = with_faults.filter(
        ~(partial & (CELL == "cell_006")), (CURRENT > 0) | ~pl.lit(charges_only)
    )
    assert set(reasons(archive(records))) == FAULTY


def test_a_fleet_of_partial_charges_has_no_fade_but_shows_a_jump(archive, with_faults):
    rng = np.random.default_rng(0)
    windows = with_faults.select("cell", "cycle").unique(maintain_order=True)
    low, high = rng.uniform([3.1, 3.85], [3.6, 4.25], (len(windows), 2)).T
    records = with_faults.join(
        windows.with_columns(low=low, high=high), on=["cell", "cycle"], maintain_order="left"
    )
    partial = records.filter(CURRENT > 0, VOLTAGE.is_between("low", "high")).drop("low", "high")
    table = outliers(archive(partial), all_cells=True)
    assert table["first_ah"].count() == 0
    assert {"cell_002"} <= set(table.filter("unusual")["cell"]) <= FAULTY


@pytest.mark.parametrize(("cells", "cycles"), [(1, 1), (1, 12), (2, 12), (3, 1)])
def test_too_few_are_not_judged(archive, cells, cycles):
    table = outliers(archive(fi.simulate.fleet(cells, cycles).records), all_cells=True)
    assert table["unusual"].to_list() == [None] * cells


def test_smoothing_drops_a_spike_and_keeps_a_step_within_each_cell():
    values = np.array([0, 0, 9, 0, 0, 0, 5, 5, 5, 5, 1, 2, 3, 4, 5, 7.0])
    result = running_median(values, pl.Series([0] * 10 + [1] * 5 + [2]))
    assert result.tolist() == [0, 0, 0, 0, 0, 0, 5, 5, 5, 5, 1, 2, 3, 4, 5, 7]


@pytest.mark.parametrize(
    ("table", "labels"), [("nasa_discharge", "nasa_charge"), ("calce_cs2", "calce_cs2")]
)
def test_real_capacities_agree_with_their_labels(data, table, labels):
    cells = outliers(data / "ageing" / f"{table}.parquet", all_cells=True)
    measured = pl.read_csv(data / "ageing" / f"{labels}.capacity.csv")
    for cell, first, last in cells["cell", "first_ah", "last_ah"].iter_rows():
        known = measured.filter(cell=cell).sort("cycle")["capacity_ah"]
        assert (first, last) == pytest.approx((known[0], known[-1]), rel=0.03)


def test_vehicles_have_no_capacity_and_no_finding(data):
    table = outliers(data / "ageing" / "ev_fleet_scut.parquet", all_cells=True)
    assert (table["first_ah"].count(), table["unusual"].sum()) == (0, 0)


def test_a_peak_that_only_drifts_has_not_vanished():
    rows = pl.DataFrame(
        {"segment": [0, 1], "id": 0, "start": 0.0, "end": 1.0, "is_charge": True}
        | {"first_voltage_v": 3.0, "last_voltage_v": 4.2}
    )
    peaks = pl.DataFrame(
        {"segment": [0, 0, 1, 1], "track": [0, 1, 0, 1], "voltage_v": [3.45, 4.08, 3.53, 4.08]}
        | {"height": [6.0, 12.0] * 2, "prominence": [2.4, 9.0] * 2, "width_v": 0.04}
    )
    assert with_drift(rows, peaks)["peak_left"].to_list() == [1, 1]
