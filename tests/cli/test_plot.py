import re
from pathlib import Path

import polars as pl
import pytest
from matplotlib.image import imread

import fastica as fi
from cycling import cycled, life


@pytest.fixture(autouse=True)
def export(in_empty_folder):
    records = cycled(life([2.0 - 0.02 * k for k in range(8)])).drop("cell")
    records.with_columns(temperature_c=20 + pl.col("voltage_v")).write_csv("cell7.csv")


def texts_of(path):
    return re.findall(r">([^<]+)</text>", Path(path).read_text("utf-8"))


def test_an_export_becomes_a_figure_without_any_option(run):
    assert run("plot cell7.csv") == (0, "Wrote the figure to cell7_dqdv.png\n", "")
    assert imread("cell7_dqdv.png").shape[:2] == (1181, 1771)  # 10 by 15 cm at 300 dpi
    assert sorted(path.name for path in Path().iterdir()) == ["cell7.csv", "cell7_dqdv.png"]


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ("--kind dvdq --align full --mark-peaks", "Capacity from the full end (mAh/g)"),
        ("--kind voltage", "Capacity (mAh/g)"),
        ("--kind map --direction discharge", "dQ/dV (mAh/g/V)"),
        ("--kind capacity --capacity-unit mAh", "Capacity (mAh)"),
        ("--kind efficiency --y retention", "Capacity retention (%)"),
        ("--kind dvdq_peaks", "dV/dQ peak, from the empty end (mAh/g)"),
        ("--xlim 3.51:3.59 --ylim -5:5", "3.55"),
        ("--kind dtdv", "dT/dV (K/V)"),
    ],
)
def test_each_kind_has_its_units(run, options, label):
    assert run(f"plot cell7.csv --mass 10g --out a.svg {options}")[0] == 0
    assert label in texts_of("a.svg")


def test_a_list_of_cycles_from_a_result_folder(run):
    assert run("analyze cell7.csv")[0] == 0
    assert run("plot cell7_results --cycle 1-2,8 --cycle 100-200 --out a.svg")[0] == 0
    assert texts_of("a.svg")[-4:] == ["1", "2", "8", "Cycle"]
    assert run("plot cell7_results --out a.PDF")[0] == 0
    assert Path("a.PDF").read_bytes().startswith(b"%PDF")
    assert run("plot cell7_results --method spline")[0] == 2


def test_the_mass_in_the_header_is_used_with_a_note(run):
    Path("a.csv").write_text("Active material: 9500 mg\n" + Path("cell7.csv").read_text())
    code, _, errors = run("plot a.csv --out a.svg")
    assert (code, "9500 mg" in errors, "--mass" in errors) == (0, True, True)
    assert "dQ/dV (mAh/g/V)" in texts_of("a.svg")


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--out a.html", 2, "must end in .png"),
        ("--out cell7.csv", 2, "must end in .png"),
        ("--kind pie", 2, "--kind must be one of"),
        ("--align full", 2, "--align has no meaning for --kind dqdv"),
        ("--cycle 5-1", 2, "such as 1-5,100"),
        ("--size 1x1", 2, "--size takes"),
        ("--xlim 3", 2, "two different numbers"),
        ("--cycle 99", 1, "no curve in those cycles"),
        ("--cell other", 1, "no cell 'other'"),
        ("--mass 0", 1, "must be a positive number"),
        ("--capacity-unit mAh/g", 1, "--mass"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, options, code, message):
    outcome = run(f"plot cell7.csv {options}")
    assert (outcome[0], message in outcome[2]) == (code, True), outcome
    assert len(list(Path().iterdir())) == 1


def test_another_method_replaces_a_result_folder_only_when_asked(run):
    run("analyze cell7.csv --out results")
    Path("results/notes.txt").write_text("mine")
    code, _, errors = run("analyze cell7.csv --out results --method spline")
    assert (code, "--replace" in errors) == (1, True)
    assert run("analyze missing.csv --out results --method spline --replace")[0] == 1
    assert fi.open_results("results").method.name == "lean"
    assert run("analyze cell7.csv --out results --method spline --replace")[0] == 0
    assert (
        fi.open_results("results").curves.collect().equals(fi.analyze("cell7.csv", "spline").curves)
    )
    assert Path("results/notes.txt").read_text() == "mine"
    assert run("analyze cell7.csv --out . --replace")[0] == 1


def test_folder_of_exports_with_a_run_json_of_its_own_is_no_result_folder(run):
    Path("run.json").write_text('{"operator": "me"}')
    assert run("plot . --out a.png")[:2] == (0, "Wrote the figure to a.png\n")
