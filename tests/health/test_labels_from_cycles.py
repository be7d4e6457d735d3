import numpy as np
import polars as pl
import pytest

import fastica as fi
from cycling import cycled, life
from fastica.health.labels import read_labels

WINDOW = fi.health.IcWindow(3.5, 3.9)


def test_training_needs_no_labels(run, tmp_path, monkeypatch):
    fleet = fi.simulate.fleet(cells=3, cycles=10)
    result = fi.analyze(fleet.records)
    expected = fi.health.fit(result, fleet.truth, WINDOW, estimator="linear").predict(result)["soh"]
    result.cycles().write_csv(tmp_path / "cycles.csv")
    for labels in (None, result.cycles().lazy(), tmp_path / "cycles.csv"):
        model = fi.health.fit(result, labels, WINDOW, estimator="linear")
        np.testing.assert_allclose(model.predict(result)["soh"], expected, atol=1e-3)
    assert model.evaluate(result)["n"].to_list() == [10] * 3

    monkeypatch.chdir(tmp_path)
    fleet.records.write_parquet("log.parquet")
    assert run("soh fit log.parquet --estimator linear")[0] == 0
    assert fi.health.load("soh-model.json").cells == model.cells


def test_partial_cycles_and_other_currents_are_no_labels():
    steps = [*life([2.0, 1.9, 1.8, 1.7]), (5, 0, 1, 1.7), (5, 1, 0.5, 0.8)]
    cycles = fi.analyze(cycled(steps)).cycles()
    current = pl.when(cycle=2).then(3.0).otherwise("discharge_current_a")
    labels = read_labels(cycles.with_columns(discharge_current_a=current))
    assert labels["cycle"].to_list() == [1, 3, 4]
    np.testing.assert_allclose(labels["measured_soh"], [1, 0.9, 0.85], rtol=1e-3)


def test_random_partial_cycles_are_refused():
    ends = np.random.default_rng(0).uniform([0.1, 0.6], [0.5, 1.0], (30, 2)).ravel()
    steps = [(k // 2, *ends[k : k + 2], 2 * np.ptp(ends[k : k + 2])) for k in range(len(ends) - 1)]
    with pytest.raises(fi.InputError, match="no full cycles"):
        fi.health.fit(cycled(steps), None, WINDOW)


def test_the_labels_of_real_cells_are_those_of_their_counters(data):
    counters = {f"{way}_capacity": f"{way}_counter_ah" for way in ("charge", "discharge")}
    cycles = fi.analyze(data / "ageing/calce_cs2.parquet", columns=counters).cycles()
    theirs = read_labels(data / "ageing/calce_cs2.capacity.csv")
    both = read_labels(cycles).join(theirs, on=["cell", "cycle"])
    assert len(both) > 0.98 * len(theirs)
    np.testing.assert_allclose(both["measured_soh"], both["measured_soh_right"], atol=0.005)
