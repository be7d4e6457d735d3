import warnings

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica.health import pack_balance
from fastica.health._pack import samples
from telemetry import pack_log

PACK = fi.Pack("u*")


def named(table):
    unusual = table.filter("unusual")
    return dict(zip(unusual["cell"].str.split("/").list.last(), unusual["kind"], strict=True))


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize(
    ("fault", "kind", "column", "truth", "tolerance"),
    [
        ({"offset": 0.06}, "soc_offset", "offset_ah", -3.0, 0.7),
        ({"offset": -0.06}, "soc_offset", "offset_ah", 3.0, 0.7),
        # The hysteresis, which this fault leaves as it is, counts as part of the resistance.
        ({"resistance": 0.4}, "resistance", "resistance_ratio", 1.4, 0.15),
        ({"capacity": 0.1}, "capacity", "capacity_ratio", 0.9, 0.03),
        ({"leak": 0.03}, "self_discharge", "drift_ah_per_month", -1.5 * 30 / 18, 0.5),
        ({"sensor": -0.02}, "voltage_offset", "offset_v", -0.02, 0.005),
    ],
)
def test_a_planted_fault_has_its_kind_and_size(chemistry, fault, kind, column, truth, tolerance):
    table = pack_balance(pack_log(0, 16, chemistry, **fault), PACK)
    assert named(table) == {"u1": kind}
    assert table[column][0] == pytest.approx(truth, abs=tolerance)
    assert table["reason"].count() == 1


def test_sound_packs_name_nobody():
    logs = [
        pack_log(seed, 8, ["nmc", "lfp"][seed % 2], days=12).with_columns(cell=pl.lit(f"p{seed}"))
        for seed in range(40)
    ]
    table = pack_balance(pl.concat(logs), PACK)
    assert table["unusual"].count() == 40 * 8
    assert table.filter("unusual")["pack"].n_unique() <= 2


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_the_simulated_faults_are_found_together(chemistry):
    kinds = {
        "cell_2_v": "soc_offset",
        "cell_5_v": "resistance",
        "cell_8_v": "capacity",
        "cell_11_v": "self_discharge",
    }
    faults = {f"vehicle_001/{column}": kind for column, kind in kinds.items()}
    fleet = fi.simulate.vehicles(2, 40, trips=6, series=24, faults=faults, chemistry=chemistry)
    table = pack_balance(fleet.records, fi.Pack("cell_*_v"))
    assert dict(table.filter("unusual")["cell", "kind"].iter_rows()) == faults


def test_placeholders_and_a_dead_sensor_do_not_disturb_the_others():
    log = pack_log(1, offset=0.06)
    some = pl.int_range(pl.len()) % 7 == 0
    log = log.with_columns(
        u3=pl.when(some).then(65535).otherwise(1000 * pl.col("u3")),
        u4=pl.when(~some).then("u4"),
        u5=0.0,
    )
    row = pl.int_range(pl.len())
    log = log.with_columns(
        pl.when(row % 40 != 9).then(pl.col("^u.*$")).otherwise(0.0),
        current_a=pl.when(row % 500 == 99).then(5553.5).otherwise("current_a"),
    )
    assert named(pack_balance(log, PACK)) == {"u1": "soc_offset", "u5": "no_reading"}


def test_a_long_log_is_thinned_and_keeps_its_finding(monkeypatch):
    monkeypatch.setattr(samples, "_MAX_SAMPLES", 300)
    log = pack_log(2, days=60, leak=0.03)
    assert 150 <= len(samples.sample_log(log.iter_slices(700), PACK).pack) <= 300
    assert named(pack_balance(log, PACK)) == {"u1": "self_discharge"}


def test_a_short_log_has_no_drift():
    table = pack_balance(pack_log(3, days=4, resistance=0.5), PACK)
    assert named(table) == {"u1": "resistance"}
    assert table["drift_ah_per_month"].count() == 0


def test_a_parked_pack_shows_an_offset_but_not_its_cause():
    voltages = {f"u{k}": 3.8 + 0.001 * (k % 3) - 0.04 * (k == 1) for k in range(1, 9)}
    log = pl.DataFrame({"time_s": 10 * np.arange(200.0), "current_a": 0.0, **voltages})
    row = pack_balance(log, PACK).row(0, named=True)
    assert (row["unusual"], row["offset_ah"], row["resistance_ratio"]) == (True, None, None)
    assert "40 mV below" in row["reason"]


def test_the_charge_that_a_balancer_moves_does_not_hide_a_small_cell():
    fresh = fi.simulate.cell("nmc", 7.5)
    cells = [fi.simulate.cell("nmc", 6.75), *[fresh] * 5]
    log = fi.simulate.pack_charge(cells, interval_s=10)
    table = pack_balance(log, fi.Pack("cell_*_v", None, "balancing_*", 2.7, 0.72))
    assert named(table) == {"cell_1_v": "capacity"}
    assert table["capacity_ratio"][0] == pytest.approx(0.9, abs=0.02)


def test_a_result_folder_is_read_again_with_its_settings(archive):
    log = pack_log(0, cells=6, days=9, offset=0.08)
    results = archive(log.rename({"current_a": "flow"}), pack=PACK, columns={"current": "flow"})
    assert named(pack_balance(results.path)) == {"u1": "soc_offset"}
    log.head(5000).rename({"current_a": "flow"}).write_parquet(results.run["inputs"][0]["path"])
    with pytest.warns(fi.FasticaWarning, match="have changed"):
        pack_balance(results.path)


def test_two_cells_are_not_compared():
    table = pack_balance(pack_log(0, cells=2), PACK)
    assert table["unusual"].to_list() == [None, None]
    assert "at least 3 cells" in table["reason"][0]


@pytest.mark.parametrize("pack", [None, "u*", fi.Pack(series=12)])
def test_a_pack_without_cell_voltages_is_refused(pack):
    with pytest.raises(fi.InputError, match="columns of the cell voltages"):
        pack_balance(pack_log(0, days=3), pack)


@pytest.mark.parametrize(("car", "low"), [(3, {"V_2", "V_81"}), (4, set())])
def test_real_cars(data, car, low):
    with warnings.catch_warnings(action="ignore", category=fi.FasticaWarning):
        table = pack_balance(data / "packs" / f"car{car}_processed.zip", fi.Pack("V_*"))
    assert named(table) == dict.fromkeys(low, "soc_offset")
    assert len(table) == 87
