import re
from pathlib import Path

import polars as pl
import pytest

import fastica as fi

RECORDS = fi.simulate.fleet(1, 12, samples=400).records


def test_columns_units_segments_and_repairs_are_shown(run):
    columns = {"Time (s)": "time_s", "U/mV": pl.col("voltage_v") * 1e3, "I/A": -pl.col("current_a")}
    RECORDS.select(**columns).write_csv("export.csv")
    code, printed, errors = run("inspect export.csv")
    assert (code, errors) == (0, "")
    assert printed.startswith("export.csv: text, 4,800 rows")
    assert re.search(r"voltage_v +U/mV +mV", printed)
    assert "segments: 12 charges, 12 discharges" in printed
    assert "voltage resolution: 1 mV" in printed
    assert "... and 4 more" in printed
    assert "read as discharge" in printed


def test_an_error_names_the_option_that_mends_it(run):
    RECORDS.rename({"voltage_v": "reading"}).write_parquet("log.parquet")
    code, printed, errors = run("inspect log.parquet")
    assert (code, printed, "--column voltage=NAME" in errors) == (1, "", True)
    assert run("inspect log.parquet --column voltage=reading")[0] == 0


def test_a_file_without_segments_is_still_described(run):
    RECORDS.with_columns(current_a=0.0).write_parquet("rest.parquet")
    code, printed, _ = run("inspect rest.parquet")
    assert (code, "segments: 0 charges, 0 discharges" in printed) == (0, True)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("nothing.csv", 1, "nothing.csv"),
        ("a.csv", 1, "a.csv: "),
        ("*.csv", 1, "matches 2 files"),
        ("a.csv --decimal x", 2, "decimal"),
        ("", 2, "FILE"),
    ],
)
def test_mistakes(run, line, code, message):
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("not,records\n1,2\n")
    result, printed, errors = run(f"inspect {line}")
    assert (result, printed, message in errors) == (code, "", True)
