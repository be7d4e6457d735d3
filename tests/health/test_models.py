import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from ageing import true_soh, warm_fleet
from fastica import health
from fastica.health import sources
from fastica.health.regression import SvrSettings, add_svr, fit_line

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model-v1.json"
WINDOW = health.IcWindow(3.55, 3.85)
FUSION = health.Fusion(WINDOW, health.TemperatureRate(3.55, 3.85))


@pytest.fixture(scope="module")
def fused(training):
    return health.fit(*training, FUSION, estimator="linear")


def test_validation_is_a_table_of_the_held_out_predictions(training):
    errors = health.cross_validate(*training, health.PeakHeight(), estimator="linear")
    assert isinstance(errors, pl.DataFrame)
    assert errors.columns[:5] == ["cell", "n", "rmse_pct", "max_error_pct", "r2"]
    assert type(errors).plot is fi.IcCurve.plot
    rows = errors.predictions.filter(cell="cell_002")
    truth = true_soh(training[1].filter(cell="cell_002")).to_numpy()
    misses = rows["soh"].to_numpy() - truth
    r2 = 1 - np.mean(misses**2) / np.var(truth)
    expected = 15, 100 * np.mean(misses**2) ** 0.5, 100 * abs(misses).max(), r2
    assert errors.row(2)[1:5] == pytest.approx(expected)


@pytest.mark.parametrize("indicator", [health.PeakHeight(), FUSION])
def test_nothing_of_the_held_out_cell_enters_its_model(indicator):
    records, labels = warm_fleet(3, 8)
    other, estimator = pl.col("cell") != "cell_001", "linear" if indicator is FUSION else "auto"
    model = health.fit(records.filter(other), labels.filter(other), indicator, estimator=estimator)
    wrong = labels.with_columns(
        pl.col("capacity_ah") * pl.when(other).then(1).otherwise(0.9 ** pl.col("cycle"))
    )
    held_out = health.cross_validate(records, wrong, indicator, estimator=estimator).predictions
    assert_frame_equal(
        held_out.filter(~other).drop("measured_soh"), model.predict(records.filter(~other))
    )


def test_intervals_cover_new_cells_about_as_often_as_asked():
    records, labels = warm_fleet(48, 6, samples=400)
    result = fi.analyze(records)
    # One choice of twelve training cells is luck; the promise is about the mean over choices.
    dozens = list(labels.iter_slices(12 * 6))
    for level in (0.5, 0.9):
        coverages = []
        for few in dozens:
            model = health.fit(result, few, health.PeakArea(), estimator="linear", level=level)
            scores = model.evaluate(result, labels)
            new = scores.filter(~pl.col("model").str.contains("trained on this cell"))
            assert len(new) == 36
            coverages.append(new["coverage"].mean())
        assert np.mean(coverages) == pytest.approx(level, abs=0.1)


def test_every_labelled_cycle_is_accounted_for(training):
    records, labels = warm_fleet(3, 8)
    cycle, first = pl.col("cycle"), pl.col("cell") == "cell_000"
    records = records.filter(~first | (cycle != 2) & ((cycle != 3) | (pl.col("voltage_v") < 3.7)))
    errors = health.cross_validate(records, labels, WINDOW, estimator="linear")
    assert errors["n", "no_estimate"].rows() == [(6, 2), (8, 0), (8, 0)]
    assert errors.predictions["reason"][2] == "this cycle is not in the records"


def test_the_svr_follows_a_bend_and_the_line_ignores_wild_labels():
    x = np.linspace(-1, 1, 200)[:, None]
    bent, wild = x[:, 0] + 0.3 * x[:, 0] ** 2, np.where(np.arange(200) % 20, x[:, 0], -5)
    svr = add_svr(fit_line(x, bent, 1e-4), x, bent, SvrSettings(10, 0.3, 0.1))
    np.testing.assert_allclose(svr(x), bent, atol=0.015)
    assert svr(np.array([[20.0]])) == pytest.approx(20, abs=2)
    np.testing.assert_allclose(fit_line(x, wild, 1e-4)(x), x[:, 0], atol=0.005)


def test_charges_at_different_currents_are_not_mixed_in_silence():
    (slow, labels), (fast, _) = warm_fleet(3, 8), warm_fleet(3, 8, c_rate=0.7)
    mixed = pl.concat([slow.filter(pl.col("cycle") < 4), fast.filter(pl.col("cycle") >= 4)])
    window = health.IcWindow(3.55, 3.85, relative=True)
    with pytest.warns(fi.FasticaWarning, match="currents from 1.25 to 1.75 A"):
        model = health.fit(mixed, labels, window, estimator="linear")
    predictions = model.predict(mixed).filter(cell="cell_000")
    assert predictions["out_of_range"].to_list() == [False] * 4 + [True] * 4
    assert "differs from that of the cell's first" in predictions["reason"][-1]


def test_a_curve_corrected_to_open_circuit_is_unlike_one_under_current():
    def charges(rates):
        models = [fi.simulate.cell().aged(loss) for loss in np.linspace(0, 0.15, 6)]
        logs = (fi.simulate.stepped_charge(model, rates, interval_s=5) for model in models)
        capacity = [model.capacity_ah for model in models]
        labels = pl.DataFrame({"cell": "cell", "cycle": range(6), "capacity_ah": capacity})
        return pl.concat(log.with_columns(cycle=k) for k, log in enumerate(logs)), labels

    training = charges([1.2, 0.9, 0.6, 0.3])
    model = health.fit(*training, health.PeakHeight(), estimator="linear", single_cell=True)
    assert not model.predict(training[0])["out_of_range"].any()
    for rate in (0.3, 0.75, 1.2):
        assert model.predict(charges([rate])[0])["reason"].str.contains("current is outside").all()
    assert model.predict(fi.analyze(training[0], correct_current=False))["out_of_range"].all()


def test_charges_unlike_the_training_are_flagged(training, unseen):
    young = training[1].filter(pl.col("cycle") < 6)
    model = health.fit(training[0], young, health.PeakArea(relative=True), estimator="linear")
    flags = model.predict(unseen[0])["out_of_range"]
    assert not flags[:4].any()
    assert flags[10:].all()
    late, voltage = pl.col("cycle") > 0, pl.col("voltage_v")
    for records, reason in (
        (warm_fleet(1, c_rate=0.6)[0], "the current is outside"),
        (unseen[0].filter(pl.col("cycle") > 10), "first charge looks aged"),
        (unseen[0].filter(late | (voltage > 3.8)), "had aged before the first charge"),
        (unseen[0].filter(late | ~voltage.is_between(3.9, 3.95)), "gap"),
    ):
        predictions = model.predict(records).drop_nulls("soh")
        assert predictions["out_of_range"].all()
        assert predictions["reason"].str.contains(reason).all()
        assert len(predictions) >= 4


def test_fusion_is_the_kalman_filter_of_the_paper(fused, unseen):
    predictions, settings = fused.predict(unseen[0]), fused._fusion
    state, variance, expected = 0.9, 1e6, []
    for readings in predictions["soh_first", "soh_second"].to_numpy():
        variance = 1 / (1 / (prior := variance + settings.drift) + sum(1 / settings.variances))
        state = variance * (state / prior + sum(readings / settings.variances))
        expected.append(state)
    np.testing.assert_allclose(predictions["soh"], expected, atol=1e-9)
    np.testing.assert_allclose(predictions["soh"], true_soh(unseen[1]), atol=0.005)


def test_fusion_goes_on_without_a_sensor_and_flags_a_faulty_one(fused, unseen):
    records, late = unseen[0], pl.col("cycle") >= 8
    dead = records.with_columns(pl.when(~late).then("temperature_c"))
    for source, missing in ((dead, 7), (records.drop("temperature_c"), 15)):
        predictions = fused.predict(source)
        assert predictions["soh_second"].null_count() == missing
        assert "temperature" in predictions["reason"][-1]
        np.testing.assert_allclose(predictions["soh"], true_soh(unseen[1]), atol=0.01)
    drifting = records.with_columns(pl.col("temperature_c") * (1 + 0.2 * late))
    assert fused.predict(drifting)["disagree"].to_list() == [False] * 8 + [True] * 7


def test_a_doubtful_estimate_does_not_pull_the_fusion_after_it(fused, unseen):
    sluggish = replace(fused, _fusion=replace(fused._fusion, drift=fused._fusion.variances.min()))
    odd = pl.col("cycle") == 7
    records = unseen[0].with_columns(pl.col("current_a", "temperature_c") * (1 + 0.5 * odd))
    assert_frame_equal(
        sluggish.predict(records).filter(~odd), sluggish.predict(records.filter(~odd))
    )


def test_the_size_of_the_cells_the_clock_and_the_order_of_labels_change_nothing(window_model):
    def changed(records):
        return records.with_columns(pl.col("current_a") * 1e-4, pl.col("time_s") + 1.7e9)

    records, labels = warm_fleet(4)
    labels = labels.with_columns(pl.col("capacity_ah") * 1e-4).sample(60, shuffle=True, seed=0)
    model = health.fit(changed(records), labels, WINDOW, estimator="linear")
    # A stored curve has 12 bits, and is rounded differently at another size.
    assert_frame_equal(model.predict(changed(records)), window_model.predict(records), abs_tol=1e-4)


def test_records_results_and_folders_agree(fused, unseen, tmp_path, monkeypatch):
    unseen[0].rename({"voltage_v": "U2"}).write_parquet(path := tmp_path / "log.parquet")
    options = {"columns": {"voltage": "U2"}}
    fi.analyze_archive(path, tmp_path / "out", thermal=True, **options)
    expected = fused.predict(unseen[0])
    assert_frame_equal(fused.predict(path, **options), expected)
    assert_frame_equal(fused.predict(fi.analyze(unseen[0], thermal=True)), expected)
    monkeypatch.setattr(sources, "_BATCH_CURVES", 4)
    assert_frame_equal(fused.predict(tmp_path / "out"), expected)
    assert_frame_equal(fused.predict(fi.open_results(tmp_path / "out")), expected)


def test_a_model_keeps_its_method(tmp_path):
    records, labels = warm_fleet(2, 6)
    method = fi.Lean(bucket=0.005, filter=[1, 2, 1])
    health.fit(records, labels, WINDOW, method=method, estimator="linear").save(tmp_path / "m")
    model = health.load(tmp_path / "m")
    assert (model.method, model.indicator) == (method, WINDOW)
    assert_frame_equal(model.predict(records), model.predict(fi.analyze(records, method)))
    with pytest.raises(fi.InputError, match="these curves were made by"):
        model.predict(fi.analyze(records))


def test_saving_changes_no_bit(training, unseen, tmp_path):
    model = health.fit(*training, health.PeakHeight(), estimator="svr")
    model.save(tmp_path / "model.json")
    again = health.load(tmp_path / "model.json").predict(unseen[0])
    assert_frame_equal(again, model.predict(unseen[0]), check_exact=True)


def test_a_version_1_model_predicts_without_scikit_learn(unseen, tmp_path):
    unseen[0].write_parquet(tmp_path / "log.parquet")
    script = (
        "import sys; sys.modules['sklearn'] = None; import fastica as fi; "
        "print(fi.health.load(sys.argv[1]).predict(sys.argv[2])['soh'].to_list())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, FIXTURE, tmp_path / "log.parquet"]
    )
    np.testing.assert_allclose(json.loads(printed), true_soh(unseen[1]), atol=0.01)


def test_only_the_svr_needs_scikit_learn(training, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.svm", None)
    health.fit(*training, health.PeakHeight(), estimator="linear")
    with pytest.raises(fi.MissingExtraError, match=r"fastica\[health\]"):
        health.fit(*training, health.PeakHeight())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda model: model.update(format="other"), "not a fastica model"),
        (lambda model: model.update(format_version=2), "upgrade fastica"),
        (lambda model: model.pop("method"), "'method' is missing"),
        (lambda model: model.update(fusion=None), "damaged"),
        (lambda model: model.update(level=90), "fraction"),
        (lambda model: model.update(cells="abc"), "damaged"),
        (lambda model: model["estimators"][0].update(half_width=True), "consist of numbers"),
        (lambda model: model["estimators"][0].update(half_width=float("nan")), "not finite"),
        (lambda model: model["estimators"][0]["regression"]["weights"].append(1), "inconsistent"),
        (lambda model: model["estimators"][0]["regression"].update(support=7), "damaged"),
        (lambda model: model["estimators"][0]["regression"].update(coefficients=7), "damaged"),
        (lambda model: model["estimators"][1].update(view="all"), "damaged"),
    ],
)
def test_a_damaged_model_is_refused(damage, message, tmp_path):
    document = json.loads(FIXTURE.read_text())
    damage(document)
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(fi.InputError, match=message):
        health.load(tmp_path / "model.json")


@pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")
@pytest.mark.parametrize("train", [health.fit, health.cross_validate])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.with_columns(cell="x" + pl.col("cell")), "labels match no cycle"),
        (lambda rows: rows.with_columns(pl.col("cycle") + 100), "labels match no cycle"),
        (lambda rows: rows.clear(), "labels match no cycle"),
        (lambda rows: rows.filter(cell="cell_001"), "a single .* cell"),
        (lambda rows: rows[[0, 1, -1]], "needs 4 labelled"),
        (lambda rows: rows.filter(cycle=0), "no ageing"),
        (lambda rows: rows.vstack(rows[:1]), "appears twice"),
        (lambda rows: rows.with_columns(capacity_ah=0), "positive capacity"),
        (lambda rows: rows.with_columns(capacity_ah=pl.col("cycle") + 1), "twice the cell's first"),
        (lambda rows: rows.with_columns(capacity_ah=pl.lit("big")), "capacity_ah.* numbers"),
        (lambda rows: rows.with_columns(cycle=pl.col("cycle") / 2), "cycle.* whole numbers"),
        (lambda rows: rows.with_columns(pl.col("cycle").cast(pl.Date)), "numbers or text"),
        (lambda rows: rows.drop("cycle"), "no column 'cycle' among .*'capacity_ah'"),
        (lambda rows: rows.rows(), "data frame or a path"),
        (lambda rows: "no such file.csv", "cannot be read"),
    ],
)
def test_bad_labels(training, train, change, message):
    with pytest.raises(fi.InputError, match=message):
        train(training[0], change(training[1]), health.PeakHeight(), estimator="linear")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.col("cell").replace("cell_001", "Cell 1"), "'Cell 1' has labels but no records"),
        (pl.col("cycle") * 5, "only 3 of the 15 labels"),
        (
            pl.when(pl.col("cycle") > 3).then("capacity_ah"),
            "cycle 4, when the cell had already aged",
        ),
    ],
)
def test_labels_that_match_in_part_are_warned_of(training, change, message):
    labels = training[1].with_columns(change)
    with pytest.warns(fi.FasticaWarning, match=message) as caught:
        health.fit(training[0], labels, health.PeakHeight(), estimator="linear")
    assert [warning.filename for warning in caught] == [__file__]


def test_bad_paths(window_model, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fi.FasticaError, match="cannot write"):
        window_model.save(tmp_path / "file" / "model.json")
    with pytest.raises(fi.InputError, match="path of a model file"):
        health.load(None)


def test_one_training_cell_is_accepted_on_request(training, unseen):
    labels = training[1].filter(cell="cell_001")
    model = health.fit(training[0], labels, WINDOW, estimator="linear", single_cell=True)
    assert model.cells == ("cell_001",)
    assert model.evaluate(*unseen)["rmse_pct"].item() < 1.5


def test_what_the_source_lacks_is_named(training):
    records, labels = warm_fleet(2, 6)
    rate = health.TemperatureRate(3.6, 3.8)
    model = health.fit(records, labels, rate, estimator="linear")
    for source in (records.drop("temperature_c"), fi.analyze(records)):
        with pytest.raises(fi.InputError, match="temperature column"):
            health.fit(source, labels, rate)
        with pytest.raises(fi.InputError, match="temperature column"):
            model.predict(source)
    with pytest.raises(fi.InputError, match=r"does not cover 4\.3 to 4\.5 V"):
        health.fit(*training, health.IcWindow(4.3, 4.5))
    idle = model.predict(records.with_columns(current_a=0.0))
    assert idle["reason"].to_list() == ["this cycle has no constant-current charge"] * 12


def test_peak_height_on_nasa_cells(data):
    folder = data / "ageing"
    source, labels = folder / "nasa_charge.parquet", folder / "nasa_charge.capacity.csv"
    errors = health.cross_validate(source, labels, health.PeakHeight(), estimator="linear")
    assert errors["no_estimate"].to_list() == [2, 2, 2]
    assert errors["rmse_pct"].max() < 2.5


def test_cycles_that_share_a_number_get_no_estimate(window_model, unseen):
    restarted = unseen[0].with_columns(pl.col("cycle") % 10)
    with pytest.warns(fi.FasticaWarning, match="the cycle number goes back"):
        predictions = window_model.predict(restarted)
    shared = predictions.filter(pl.col("cycle") < 5)
    assert shared["soh"].is_null().all()
    assert shared["reason"].str.contains("several cycles").all()
