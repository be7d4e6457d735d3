import io
import json

import polars as pl
import pytest

from ageing import true_soh, warm_fleet

RECORDS, LABELS = warm_fleet(3, 8)
WINDOW = "--indicator ic-window:low=3.55,high=3.85 --estimator linear"


@pytest.fixture(autouse=True)
def records_and_labels(in_empty_folder):
    RECORDS.write_parquet("log.parquet")
    LABELS.write_csv("labels.csv")


def test_fit_then_predict_on_records_and_on_a_folder(run):
    code, out, _ = run(f"soh fit log.parquet --labels labels.csv --out m.json {WINDOW}")
    assert (code, "training cells: 3" in out) == (0, True)
    code, out, _ = run("soh predict log.parquet --model m.json")
    printed = pl.read_csv(io.StringIO(out))["soh"]
    assert code == 0
    assert (printed - true_soh(LABELS)).abs().max() < 0.01
    run("analyze log.parquet --out results")
    assert run("soh predict results --model m.json --out soh.parquet")[:2] == (0, "")
    assert pl.read_parquet("soh.parquet")["soh"].to_list() == pytest.approx(printed.to_list())


def test_evaluate_holds_cells_out_or_scores_a_model(run):
    both = f"{WINDOW} --indicator temperature-rate:low=3.6,high=3.8,relative=true"
    code, out, _ = run(f"soh evaluate log.parquet --labels labels.csv {both} --json")
    report = json.loads(out)
    assert (code, len(report["cells"])) == (0, 3)
    assert report["mean_rmse_pct"] < 1
    assert "fused with temperature_rate, relative" in report["cells"][0]["model"]
    run("soh fit log.parquet --labels labels.csv --out m.json --estimator linear")
    code, out, _ = run("soh evaluate log.parquet --labels labels.csv --model m.json")
    assert (code, "trained on this cell" in out, "mean RMSE" in out) == (0, True, True)


def test_reading_options_unreadable_files_and_missing_estimates(run, tmp_path):
    run(f"soh fit log.parquet --labels labels.csv --out m.json {WINDOW}")
    RECORDS.filter(pl.col("voltage_v") > 3.7).rename({"voltage_v": "x"}).write_csv("late.csv")
    code, _, err = run("soh predict late.csv --model m.json --column voltage=x --unit voltage=V")
    assert (code, "24 cycles without an estimate: the charge does not cover" in err) == (1, True)
    (tmp_path / "broken.parquet").write_bytes(b"PAR1 and no more")
    code, out, err = run("soh predict log.parquet broken.parquet --model m.json")
    assert (code, out.count("\n"), "broken.parquet" in err) == (3, 25, True)


@pytest.mark.filterwarnings("default::fastica.FasticaWarning")
def test_a_warning_is_one_line(run):
    warm_fleet(1, 8, c_rate=1.0)[0].vstack(RECORDS.filter(cell="cell_001")).write_csv("mixed.csv")
    code, _, err = run(f"soh fit mixed.csv --labels labels.csv --out m.json {WINDOW}")
    assert (code, err.count("\n")) == (0, 1)
    assert err.startswith("warning: the training curves were made at currents from 1.25 to 2.5 A")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("evaluate log.parquet --labels labels.csv --indicator colour", 2, "no indicator"),
        ("evaluate log.parquet --labels labels.csv --indicator ic-window", 2, "needs low"),
        ("evaluate log.parquet --labels labels.csv --indicator ic-window:3,4", 2, "KEY=VALUE"),
        ("evaluate log.parquet --labels labels.csv --level 90", 2, "fraction"),
        ("evaluate log.parquet --labels labels.csv --model m --level 0.5", 2, "trained"),
        ("evaluate log.parquet --labels log.parquet", 1, "no column 'capacity_ah'"),
        ("fit log.parquet --labels labels.csv --out ./labels.csv", 2, "overwrite"),
        ("fit log.parquet --labels labels.csv --out nowhere/m.json", 2, "folder that exists"),
        ("predict log.parquet --model m.json --out log.parquet", 2, "overwrite"),
        ("predict log.parquet --model labels.csv", 1, "not a fastica model"),
        ("predict log.parquet --model nothing.json", 1, "cannot read the model"),
    ],
)
def test_mistakes(run, line, code, message):
    result, out, err = run(f"soh {line}")
    assert (result, out) == (code, "")
    assert message in err


@pytest.mark.filterwarnings("default::fastica.FasticaWarning")
def test_doubt_about_the_files_is_a_warning(run):
    unnamed = RECORDS.head(5).with_columns(cell=None)
    pl.concat([RECORDS, unnamed], how="vertical_relaxed").write_parquet("log.parquet")
    code, _, err = run(f"soh fit log.parquet --labels labels.csv {WINDOW}")
    assert (code, "5 rows of log.parquet have no value for 'cell'" in err) == (0, True)
