"""Other people's exports, and the forms that people report trouble with, against their truths."""

import json
import os
import random

import polars as pl
import pytest

import fastica as fi
from reading import kinds, opened

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

# The forms that are the reader's to get right. The others test the curves.
FORMS = """capacity-unit-areal capacity-unit-superscript current-per-gram gamry-dta ms-as-s-alone
    mpr-unknown-column ms-as-s-with-dates reversed-rows-no-time time-epoch-ns wide-chosen-voltage
    wide-charge-discharge-pair wide-numbered-headers wide-pandas-suffixes wide-repeated-headers
    wide-shared-voltage"""


@pytest.mark.parametrize("form", FORMS.split())
def test_form(data, form):
    folder = data / "forms" / form
    expected = json.loads((folder / "expected.json").read_text())
    result = fi.analyze(next(folder.glob("input.*")), **expected["options"])
    peaks = result.peaks
    for found, wanted in zip(
        result.segments.iter_rows(named=True), expected["segments"], strict=True
    ):
        assert found["direction"] == wanted["direction"]
        assert found["cycle"] == wanted.get("cycle", found["cycle"])
        assert found["total_capacity_ah"] == pytest.approx(wanted["capacity_ah"], rel=0.005)
        voltages = peaks.filter(segment=found["segment"])["voltage_v"].sort().to_list()
        assert voltages == pytest.approx(wanted["peaks_v"], abs=0.01)


@pytest.mark.parametrize("name", ["headerless/Samsung35E_CU0.csv", "hdf5/Samsung35E_CU5.mat"])
def test_real_tables_without_names(data, name):
    """A Samsung 35E holds about 3.4 Ah when new."""
    reading = opened(data / "exports" / name)
    records = reading.records.collect()
    charge_ah = (records["current_a"] * records["time_s"].diff()).sum() / 3600
    assert -3.5 < charge_ah < -3.0
    assert "column_guessed" in kinds(reading)


@pytest.mark.parametrize("voltage", [None, "Ece/V", "Ecell/V"])
def test_mpr_and_mpt_agree(data, voltage):
    options = {"columns": {"voltage": voltage}} if voltage else {}
    paths = (data / f"exports/biologic/gcpl.pr_182.2.{kind}" for kind in ("mpr", "mpt"))
    binary, text = (fi.read(path, **options) for path in paths)
    assert binary["cycle"].to_list() == text["cycle"].to_list()
    assert (binary["voltage_v"] - text["voltage_v"]).abs().max() < 1e-6


def test_columns_around_unknown_ones_are_decoded(data):
    records = fi.read(data / "exports/biologic/gcpl.issue_230.mpr")
    assert records["time_s"].is_sorted()
    assert records["dq/mA.h"].sum() == pytest.approx(records["capacity_ah"][-1] * 1e3, abs=1e-6)
    # These come after the unknown columns.
    assert records["Capacitance charge/µF"].is_finite().all()
    assert (records["Capacitance charge/µF"] >= 0).mean() > 0.9


@pytest.mark.parametrize(
    ("module", "name", "rows"),
    [
        ("fastnda", "neware/nda_v22.nda", "1,380"),
        ("access_parser", "arbin/arbin_example.res", "2,150"),
    ],
)
def test_binary_file_with_a_blank_page_says_that_rows_are_lost(data, save, module, name, rows):
    pytest.importorskip(module)
    content = bytearray((data / "exports" / name).read_bytes())
    assert "rows_skipped" not in kinds(opened(save(bytes(content))))
    start = len(content) * 3 // 4 // 4096 * 4096
    content[start : start + 4096] = bytes(4096)
    with pytest.warns(fi.FasticaWarning, match=f"of the file's {rows} rows"):
        fi.read(save(bytes(content)))


def test_neware_cycle_numbers_on_request(data):
    fastnda = pytest.importorskip("fastnda")
    path = data / "exports/neware/nw4-120-1-6-53.ndax"
    assert "--column cycle=neware_cycle" in opened(path).notes[0].message
    own = fi.read(path, columns={"cycle": "neware_cycle"})["cycle"].to_list()
    assert own == fastnda.read(path, cycle_mode="raw")["cycle_count"].to_list()
    assert own != fi.read(path)["cycle"].to_list()


@pytest.mark.parametrize(
    ("name", "mass_mg", "area_cm2"),
    [
        ("biologic/gcpl.pr_182.1.mpr", 6.52, 1.767),
        ("biologic/bcd.issue_241.mpr", None, None),
        ("biologic/LiS_NMR_05_GCPL_C01.mpt", None, None),
        ("wonatech/galvano.xlsx", 3.438, None),
    ],
)
def test_stated_mass(data, name, mass_mg, area_cm2):
    reading = opened(data / "exports" / name)
    assert (reading.mass_g, reading.area_cm2) == pytest.approx(
        (mass_mg and mass_mg / 1e3, area_cm2)
    )


@pytest.mark.parametrize("start", [3000, 5000, 20_000])
@pytest.mark.parametrize("vehicle", ["vehicle01", "vehicle08", "vehicle10"])
def test_sign_of_real_driving(data, vehicle, start):
    log = pl.scan_parquet(data / "ageing/ev_fleet_scut.parquet").filter(cell=vehicle)
    driving = log.filter(pl.col("charging_signal") != 1).slice(start, 300)
    driving = driving.select("time_s", "voltage_v", "current_a").collect()
    assert not kinds(opened(driving)) & {"current_flipped", "sign_doubtful"}
    assert "current_flipped" in kinds(opened(driving.with_columns(-pl.col("current_a"))))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("fastnda", "neware/nda_v22.nda"),
        ("fastnda", "neware/test.ndax"),
        ("access_parser", "arbin/arbin_example.res"),
    ],
)
def test_damaged_binary_files_do_not_stop_a_batch(data, save, tmp_path, module, name):
    pytest.importorskip(module)
    content, rng = (data / "exports" / name).read_bytes(), random.Random(0)
    whole = fi.analyze(save(content, "whole")).segments
    save(content[:100], "cut")
    for number in range(int(os.environ.get("FASTICA_FUZZ", "0")) // 200 + 2):
        damaged, start = bytearray(content), rng.randrange(len(content))
        damaged[start : start + 4096] = rng.randbytes(4096)[: len(content) - start]
        save(bytes(damaged), str(number))
    result = fi.analyze(tmp_path, cell_from="file")
    assert result.segments.filter(cell="whole")["capacity_ah"].equals(whole["capacity_ah"])
    failures = result.problems.filter(kind="unreadable")
    assert str(tmp_path / "cut") in failures["file"]
    assert not failures["message"].str.contains("\n").any()
