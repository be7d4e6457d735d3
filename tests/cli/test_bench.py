import re
import sys

import polars as pl
import pytest

import fastica as fi

RECORDS = fi.simulate.fleet(1, 1, samples=161).records
WORKS = ["count_levels", "smooth", "unsmooth", "savgol", "smoothing_spline", "svr"]


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr("fastica.cli.bench._BUDGET_S", 0.0)
    monkeypatch.setattr("fastica.cli.bench._SVR_POINTS", 30)
    monkeypatch.setitem(sys.modules, "cellpy.utils.ica", None)


def test_each_kernel_races_its_twin_and_the_peers_that_are_there(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "fast_histogram", None)
    code, printed, errors = run("bench --samples 200")
    assert (code, errors) == (0, "")
    assert printed.startswith("200 samples of a simulated charge")
    assert re.findall(r"^ ?(\w+).* fastica.reference .*\dx", printed, re.MULTILINE) == WORKS
    assert ("numpy" in printed, "fast_histogram" in printed) == (True, False)


def test_a_file_gives_its_longest_run(run):
    RECORDS.write_csv("log.csv")
    code, printed, _ = run("bench log.csv")
    assert (code, printed.startswith("81 samples of log.csv")) == (0, True)


@pytest.mark.parametrize("rows", [RECORDS.head(20), RECORDS.with_columns(current_a=pl.lit(0.0))])
def test_a_file_without_a_run_is_one_error(run, rows):
    rows.write_parquet("log.parquet")
    code, printed, errors = run("bench log.parquet")
    assert (code, printed, "no constant-current step of 50 samples" in errors) == (1, "", True)


def test_mistakes(run):
    assert [run(line)[0] for line in ("bench nothing.csv", "bench --samples 3")] == [1, 2]
