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
        ("*.csv", 1, "and 1 more files cannot be read"),
        ("a.csv --decimal x", 2, "decimal"),
        ("", 2, "INPUT"),
    ],
)
def test_mistakes(run, line, code, message):
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("not,records\n1,2\n")
    result, printed, errors = run(f"inspect {line}")
    assert (result, printed, message in errors) == (code, "", True)


def test_a_folder_shows_its_cells_and_their_files_in_order(run):
    log = RECORDS.drop("cell").with_columns(pl.col("time_s") + 1.7e9, operator_id=7)
    Path("A1").mkdir()
    for name, first in (("A1_9.csv", 0), ("A1_3.csv", 4), ("A1_5.csv", 8)):
        rows = log.filter(pl.col("cycle").is_between(first, first + 3))
        rows.with_columns(pl.col("cycle") - first).write_csv(f"A1/{name}")
    Path("A1/broken.csv").write_text("not,records\n1,2\n")
    code, printed, errors = run("inspect A1")
    assert (code, errors) == (0, "")
    assert printed.startswith("A1: 4 files, 1 cell")
    assert re.search(r"A1 +3 files +4,?800 +2023-11-14 22:13 .* 0-11", printed)
    assert re.findall(r"(?m)^(A1_\d)\.csv .*:\d\d +(\d+-\d+)", printed) == [
        ("A1_9", "0-3"),
        ("A1_3", "4-7"),
        ("A1_5", "8-11"),
    ]
    assert "were read as one cell, 'A1'" in printed
    assert "warning: A1/broken.csv" in printed.replace("\\", "/")
    assert "look like identifiers: operator_id" in printed
    assert run("inspect A1 --cell-from file")[1].startswith("A1: 4 files, 3 cells")
