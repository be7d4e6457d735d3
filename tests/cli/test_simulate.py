from pathlib import Path

import polars as pl
import pytest

import fastica as fi


def test_the_files_hold_the_fleet_and_can_be_analysed(run):
    options = "--cells 2 --cycles 3 --samples 200 --chemistry lfp --no-discharge --seed 7"
    code, printed, errors = run(f"simulate --out fleet {options}")
    assert (code, errors, printed.startswith("Wrote 2 cells of 3 cycles")) == (0, "", True)
    fleet = fi.simulate.fleet(2, 3, samples=200, chemistry="lfp", discharge=False, seed=7)
    assert pl.read_parquet("fleet/*.parquet").equals(fleet.records)
    assert pl.read_csv("fleet/_truth.csv", schema=fleet.truth.schema).equals(fleet.truth)
    code, printed, _ = run("analyze fleet --out results")
    assert (code, printed.startswith("6 curves")) == (0, True)


@pytest.mark.parametrize("out", [".", "notes.txt"])
def test_nothing_is_overwritten(run, out):
    Path("notes.txt").write_text("mine")
    code, _, errors = run("simulate --out", out)
    assert (code, "not an empty folder" in errors) == (1, True)
    assert [file.read_text() for file in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "wrong", ["--cells 0", "--chemistry lead", "--noise nan", "--samples 1000000000000"]
)
def test_wrong_usage_writes_nothing(run, wrong):
    assert run(f"simulate --out fleet {wrong}")[:2] == (2, "")
    assert not Path("fleet").exists()
