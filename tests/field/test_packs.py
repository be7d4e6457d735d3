"""Packs: their logs split into cells, and their simulator."""

import dataclasses
import json

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica.simulate import cell, pack_charge, pulse_charge, stepped_charge

CELLS = [cell("nmc", 7.5).aged(loss) for loss in (0.0, 0.04, 0.08, 0.02, 0.1, 0.05)]
PACK = fi.Pack("cell_*_v", None, "balancing_*", 2.7, 0.72)


@pytest.fixture(scope="module", params=["ratio", "voltage"])
def log(request):
    return pack_charge(CELLS, rule=request.param, interval_s=4)


def test_cells_have_the_balancing_currents_of_the_paper(log):
    currents = pl.concat(records["current_a"] for records, _ in PACK.split(log, "pack"))
    assert sorted(set((currents - 1.5).round(6))) == [-2.376, 0.0, 0.324]


def test_balancing_fills_every_cell_and_each_gets_its_own_charge(log):
    segments = fi.analyze(log, pack=PACK).segments
    assert segments["cell"].to_list() == [f"cell/cell_{k}_v" for k in range(1, 7)]
    full = np.array([model.capacity_ah for model in CELLS])
    # Without the balancer every cell would take the weakest one's charge, 10 % under the best.
    np.testing.assert_allclose(segments["capacity_ah"], full, rtol=0.035)


def test_lone_rows_of_balancing_are_no_spikes(log):
    assert "current_spike" not in fi.analyze(log, pack=PACK).problems["kind"]


def test_the_ratio_rule_switches_less_than_the_voltage_rule():
    logs = (pack_charge(CELLS, rule=rule, interval_s=4) for rule in ("ratio", "voltage"))
    calm, busy = (log.select(pl.col("^bal.*$").rle_id().max()).sum_horizontal()[0] for log in logs)
    assert 0 < calm < busy


def test_a_pack_voltage_gives_the_mean_cell():
    one = stepped_charge(cell(), [0.5])
    whole = fi.analyze(one.with_columns(pl.col("voltage_v") * 96), pack=fi.Pack(series=96))
    np.testing.assert_allclose(whole.peaks["voltage_v"], fi.analyze(one).peaks["voltage_v"])


def test_millivolts_text_natural_order_and_several_packs():
    frame = pl.DataFrame(
        {"cell": ["a", None], "u10": [3700, 65535], "u2": ["3,5", "n/a"], "other": 0}
    )
    (second, name), (tenth, _) = fi.Pack("u*").split(frame, "file")
    assert name == "file/u2"
    assert second.rows() == [("a/u2", 3.5), ("file/u2", None)]
    assert tenth["voltage_v"].to_list() == [3.7, 65.535]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize(
    "names",
    [[form.format(k) for k in range(6)] for form in ("cell_{}_v", "V{}", "Cell Voltage {} (V)")]
    + [["Voltage", *"abcde"]],
)
def test_a_file_with_only_the_voltages_of_its_cells(log, tmp_path, names, suffix):
    cells = log.drop("voltage_v").rename({f"cell_{k + 1}_v": name for k, name in enumerate(names)})
    (cells.write_csv if suffix == ".csv" else cells.write_parquet)(tmp_path / f"pack{suffix}")
    pack = dataclasses.replace(PACK, voltages=names)
    expected = fi.analyze(log, pack=PACK).peaks["voltage_v"].sort()
    for source in (tmp_path / f"pack{suffix}", cells):
        found = fi.analyze(source, pack=pack).peaks["voltage_v"].sort()
        np.testing.assert_allclose(found, expected)


def test_a_pack_comes_back_from_json():
    assert fi.Pack(**json.loads(json.dumps(dataclasses.asdict(PACK)))) == PACK


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fi.Pack(), "either voltages"),
        (lambda: fi.Pack("v*", series=4), "either voltages"),
        (lambda: fi.Pack(series=0), "at least 1"),
        (lambda: fi.Pack([]), "a pattern or a list"),
        (lambda: fi.Pack("v*", balancing="b*"), "balancing_current"),
        (lambda: fi.Pack("v*", None, "b*", -1.0), "above 0 A"),
        (lambda: fi.Pack("v*", None, "b*", 1.0, 72), "from 0 to 1"),
        (lambda: fi.Pack("v*")._needed_columns(["voltage_v", "u1"]), "no column matches"),
        (lambda: fi.Pack("v*", None, "b*", 1.0)._needed_columns(["v1", "v2", "b1"]), "2 voltages"),
        (lambda: PACK.split(None, "car"), "polars DataFrame"),
        (lambda: fi.Pack(series=2).split(pl.DataFrame(), "car"), "no column 'voltage_v'"),
        (lambda: pack_charge([]), "list of models"),
        (lambda: pack_charge(CELLS, rule="none"), "'ratio' or 'voltage'"),
        (lambda: pulse_charge(cell(), on_s=10), "add no charge"),
        (lambda: pulse_charge(cell(), 1e-5), "rows"),
        (lambda: stepped_charge(cell(), []), "empty"),
        (lambda: stepped_charge(cell(), [np.nan]), "c_rates"),
        (lambda: stepped_charge("nmc"), "must be a model"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(fi.InputError, match=message):
        make()


def test_the_cells_of_a_string_share_their_segments():
    log = fi.simulate.vehicles(1, 10, trips=8, series=6, interval_s=20).records
    # Long stops cut the trips into short segments, and each cell is read at another instant.
    rng = np.random.default_rng(0)
    stops = 7200 * np.cumsum(rng.random(len(log)) < 0.02)
    jitter = np.where(log["current_a"] < -1, 0.02, 0)
    noisy = [pl.col(f"cell_{k}_v") + rng.normal(0, jitter) for k in range(1, 7)]
    log = log.with_columns(pl.col("time_s") + stops, *noisy)
    segments = fi.analyze(log, pack=fi.Pack("cell_*_v")).segments
    shared = segments.group_by("cycle", "direction", "start_time_s", "started_at").len()
    assert len(shared) > 16
    assert shared["len"].unique().to_list() == [6]
