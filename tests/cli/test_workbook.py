import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from cycling import cycled, full_cell, life

RECORDS = cycled(life([2.0, 1.9, 1.8]))


@pytest.fixture(autouse=True)
def export(in_empty_folder):
    RECORDS.drop("cell").write_csv("cell7.csv")


def sheets_of(path):
    return pl.read_excel(path, sheet_id=0, raise_if_empty=False, infer_schema_length=None)


def test_an_export_becomes_a_workbook_in_specific_units(run):
    assert run("export cell7.csv --mass 10000")[::2] == (0, "")
    sheets = sheets_of("cell7_export.xlsx")
    cycles = sheets["Cycles"]
    np.testing.assert_allclose(cycles["Discharge (mAh/g)"], [200, 190, 180], rtol=1e-4)
    np.testing.assert_allclose(cycles["Coulombic efficiency (%)"], 99, rtol=1e-4)
    assert cycles["Charge (mAh/g)"][0] == 202.02
    assert {"Height (mAh/g/V)", "Voltage (V)"} <= set(sheets["Peaks"].columns)
    assert "Height (V/(mAh/g))" in sheets["dVdQ peaks"].columns
    assert ("Mass of cell7", "10000 mg") in sheets["About"].rows()

    dqdv = sheets["dQdV discharge"]
    assert dqdv.columns == ["Voltage (V)", *(f"Cycle {n} (mAh/g/V)" for n in (1, 2, 3))]
    step = dqdv["Voltage (V)"].diff().mean()
    np.testing.assert_allclose(dqdv[:, 1:].sum().to_numpy()[0] * step, [200, 190, 180], rtol=1e-3)
    voltage, capacity = sheets["Capacity discharge"][:, :2].drop_nulls()
    np.testing.assert_allclose(full_cell(1 - capacity.to_numpy() / 200) - 0.03, voltage, atol=0.02)
    capacity, dvdq = sheets["dVdQ discharge"][:, :2].filter(pl.first().is_between(20, 180))
    truth = -np.gradient(full_cell(1 - capacity.to_numpy() / 200), capacity)
    np.testing.assert_allclose(dvdq, truth, rtol=0.06)


def test_names_stay_text(run):
    names = ["=1+1", "007", "http://a.example", "<r>x</r>", "电池"]
    pl.concat(RECORDS.with_columns(cell=pl.lit(name)) for name in names).write_parquet(
        "log.parquet"
    )
    assert run("export log.parquet --cycle 2 --out a.xlsx")[0] == 0
    sheets = sheets_of("a.xlsx")
    assert sheets["Cycles"]["Cell"].str.strip_chars().to_list() == names
    assert sheets["dQdV charge"].columns[1] == "=1+1, cycle 2 (Ah/V)"
    with zipfile.ZipFile("a.xlsx") as book:
        xml = b"".join(book.read(name) for name in book.namelist() if "worksheets" in name)
    assert (b"<f>" in xml, b"hyperlink" in xml) == (False, False)


def test_wide_csv_files_have_the_same_curves(run):
    assert [run("export cell7.csv --wide")[0] for _ in range(2)] == [0, 0]
    run("export cell7.csv --out a.xlsx")
    wide, sheet = pl.read_csv("cell7_export/dqdv_charge.csv"), sheets_of("a.xlsx")["dQdV charge"]
    assert wide.columns == sheet.columns
    np.testing.assert_allclose(wide.cast(pl.Float64), sheet)


def test_long_csv_files_gain_specific_columns(run):
    run("export cell7.csv --area 500 --out tables")
    curves = pl.read_csv("tables/curves.csv")
    np.testing.assert_allclose(curves["dqdv_mah_cm2"], 2 * curves["dqdv"])
    assert pl.read_csv("tables/cycles.csv")["discharge_mah_cm2"][0] == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("limit", "message"), [("tables._MAX_CURVES", "more columns"), ("workbook.MAX_ROWS", "rows")]
)
def test_the_limits_of_excel_are_explained(run, monkeypatch, limit, message):
    monkeypatch.setattr(f"fastica.cli._export.{limit}", 2)
    code, _, errors = run("export cell7.csv")
    assert (code, message in errors, "--cycle" in errors) == (1, True, True)
    assert not Path("cell7_export.xlsx").exists()


def test_only_an_earlier_export_is_replaced(run):
    assert [run("export cell7.csv --out a.xlsx")[0] for _ in range(2)] == [0, 0]
    RECORDS.head().write_excel("mine.xlsx")
    code, _, errors = run("export cell7.csv --out mine.xlsx")
    assert (code, "not from an export" in errors, len(pl.read_excel("mine.xlsx"))) == (1, True, 5)


@pytest.mark.parametrize(
    "options",
    ["--out a.csv", "--out a.png", "--out a.xlsx --format csv", "--out a.ods --format xlsx"],
)
def test_an_extension_of_other_content_is_refused(run, options):
    assert run(f"export cell7.csv {options}")[0] == 2
    assert len(list(Path().iterdir())) == 1


def test_a_file_that_excel_holds_open_leaves_the_whole_earlier_export(run, monkeypatch):
    run("export cell7.csv --out tables --cycle 1")
    before, rename = {path: path.read_bytes() for path in Path("tables").iterdir()}, Path.replace

    def as_on_windows(source, target):
        if "segments.csv" in (source.name, Path(target).name):
            error = PermissionError(13, "The file is being used by another process")
            error.winerror = 32
            raise error
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    code, _, errors = run("export cell7.csv --out tables")
    assert (code, "segments.csv" in errors, "close it" in errors) == (1, True, True)
    assert {path: path.read_bytes() for path in Path("tables").iterdir()} == before


def test_an_export_beside_the_records_is_not_taken_for_another_cell(run):
    for options in ("--out cell7.xlsx", "--wide", "--out ."):
        assert run(f"export cell7.csv {options}")[0] == 0
    assert [one["path"] for one in fi.analyze_archive(".", "results").run["inputs"]] == [
        "./cell7.csv"
    ]


def test_records_per_gram_give_no_current_in_amperes(run):
    per_gram = RECORDS.select("cycle", "time_s", "voltage_v", pl.col("current_a") * 100)
    per_gram.rename({"current_a": "Current (mA/g)"}).write_csv("cell7.csv")
    assert run("export cell7.csv")[0] == 0
    cycles = sheets_of("cell7_export.xlsx")["Cycles"]
    np.testing.assert_allclose(cycles["Discharge (mAh/g)"], [200, 190, 180], rtol=1e-3)
    assert cycles["Charge current (mA)"].count() == 0
