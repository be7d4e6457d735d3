import json
from functools import partial

import polars as pl
import pytest

import archiving as a
import fastica as fi


@pytest.fixture(autouse=True)
def records(tmp_path):
    a.file_per_cell(a.fleet(), tmp_path / "fleet")
    return tmp_path / "fleet"


@pytest.fixture
def analyze(run):
    return partial(run, "analyze --out results")


def test_the_summary_is_short_and_says_where_the_results_are(analyze):
    code, printed, errors = analyze("fleet")
    assert (code, errors) == (0, "")
    assert printed.startswith("48 curves and ")
    assert "of 4 cells, from 7,200 rows in 4 files" in printed
    assert printed.splitlines()[-1].startswith("Results are in results")
    assert len(printed.splitlines()) <= 3
    a.assert_same(fi.open_results("results"), fi.analyze(a.fleet()))
    assert "This run read 0 rows" in analyze("fleet")[1]


def test_an_unreadable_file_is_a_warning_and_exit_code_3_each_time(analyze, records):
    (records / "[bold]bad.parquet").write_bytes(b"PAR1")
    for _ in range(2):
        code, printed, errors = analyze("fleet", "--json")
        summary = json.loads(printed)
        assert (code, summary["segments"], summary["unreadable_files"]) == (3, 48, 1)
        assert summary["problems_by_kind"]["unreadable"] == 1
        assert errors.startswith("warning: fleet/[bold]bad.parquet: cannot be read")
        assert len(errors.splitlines()) == 1


def test_options_reach_the_analysis(analyze, tmp_path):
    log = a.fleet(1).with_columns(pl.col("voltage_v") * 2, temperature_c=25.0)
    a.write(log.rename({"voltage_v": "reading"}), tmp_path / "pack.csv")
    options = "--set bucket=0.01 --column voltage=reading --pack-series 2 --thermal --threads 1"
    assert analyze("pack.csv", *options.split())[0] == 0
    curves = fi.open_results("results").curves.collect()
    assert curves["dqdv"].equals(fi.analyze(a.fleet(1), fi.Lean(0.01)).curves["dqdv"])
    assert "dtdv" in curves.columns


def test_a_pack_is_built_from_its_options(analyze):
    log = fi.simulate.pack_charge([fi.simulate.cell("nmc", 7.5)] * 2, interval_s=30)
    log.write_parquet("pack.parquet")
    balancer = "--pack-balancing bal* --pack-balancing-current 2.7 --pack-balancing-efficiency 0.72"
    assert analyze("pack.parquet", "--pack-voltages", "cell_*_v", *balancer.split())[0] == 0
    pack = fi.Pack(**fi.open_results("results").run["settings"]["pack"])
    assert pack == fi.Pack("cell_*_v", None, "bal*", 2.7, 0.72)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (a.fleet().drop("voltage_v"), "no voltage column"),
        (a.fleet().clear(), "no rows"),
        (a.fleet().head(3), "no charge or discharge could be analysed: no curve for this charge"),
        (a.fleet().with_columns(current_a=0.0), "no charge or discharge could be analysed"),
    ],
)
def test_nothing_analysed_is_exit_code_1_with_the_cause(rows, cause, analyze):
    rows.write_parquet("log.parquet")
    code, printed, errors = analyze("log.parquet")
    assert (code, printed) == (1, "")
    assert errors.startswith("error: ")
    assert cause in errors
    assert len(errors.splitlines()) == 1
    # Nothing came of that run, so another try may use its folder.
    assert analyze("fleet", "--method", "difference")[0] == 0


@pytest.mark.parametrize("wrong", ["--method guess", "--set bucket=0", "--threads 0", "--unit V"])
def test_wrong_usage_is_exit_code_2(wrong, analyze):
    assert analyze("fleet", *wrong.split())[0] == 2


def test_other_settings_are_refused(analyze):
    analyze("fleet")
    code, _, errors = analyze("fleet", "--method", "spline")
    assert code == 1
    assert "give the same settings, or another folder" in errors


def test_real_cells(analyze, data):
    path = data / "ageing" / "tum_p45b_pocv.parquet"
    assert analyze(path)[0] == 0
    results = fi.open_results("results")
    assert results.segments.filter(direction="charge").collect().height == 9
    a.assert_same(results, fi.analyze(path))
