import json
import re
from pathlib import Path

import polars as pl
import pytest

from ageing import graphite, half_cell, layered, slow_charges

HALF_CELLS = "--negative anode.csv --positive cathode.csv"


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    losses = [(0, 0, 0), (0.05, 0.02, 0), (0.1, 0.04, 0.03)]
    slow_charges(losses)[::5].write_parquet("a&b.parquet")
    half_cell(graphite).write_csv("anode.csv")
    half_cell(layered).write_csv("cathode.csv")


def test_modes_are_printed_written_and_drawn(run):
    code, out, err = run(f"modes a&b.parquet {HALF_CELLS} --out modes.csv --plot modes.svg")
    assert (code, err) == (0, "")
    assert re.search(r"2 +10\.0 \(9\.\d to 10\.\d\) +4\.0 \(", out)
    assert pl.read_csv("modes.csv")["lam_pe"].to_list() == pytest.approx([0, 0, 0.03], abs=0.001)
    assert Path("modes.svg").stat().st_size > 10_000


def test_with_a_name_the_best_pair_is_told(run):
    code, out, _ = run("modes a&b.parquet --negative graphite --positive cathode.csv")
    assert code == 0
    assert re.search(r"graphite:\w+ with table fits best; the next has 1\.\d\d times", out)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--negative grafite", "neither a file nor the name"),
        (f"{HALF_CELLS} --out anode.csv", "would overwrite"),
        (f"{HALF_CELLS} --plot modes.txt", "must end in"),
        (f"{HALF_CELLS} --direction up", "--direction must be"),
    ],
)
def test_wrong_usage(run, options, message):
    code, _, err = run(f"modes a&b.parquet {options}")
    assert code == 2
    assert message in err


def test_the_report_has_the_modes_only_if_an_electrode_is_named(run):
    assert run(f"report a&b.parquet {HALF_CELLS} --out with.html")[0] == 0
    page = Path("with.html").read_text("utf-8")
    assert re.search(r'id="modes-table".*a&amp;b</a></td><td>2</td><td>10\.0 \(', page, re.DOTALL)
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert data["modes"]["0"][0]["y"] == pytest.approx([0, 5, 10], abs=0.1)
    assert run("report a&b.parquet --out without.html")[0] == 0
    assert "modes-table" not in Path("without.html").read_text("utf-8")
