import html
import re

import numpy as np
import polars as pl
import pytest

import fastica as fi
from browser import find_browser, open_browser
from fastica._report import write_report

PACK = fi.Pack("cell_*_v")


def words(path):
    """The text that a reader sees, without the charts."""
    page = re.sub(r"<(script|style).*?</\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.fixture(scope="module")
def packs():
    faults = {"vehicle_001/cell_4_v": "soc_offset"}
    return fi.simulate.vehicles(2, 20, trips=6, series=8, faults=faults, interval_s=60).records


@pytest.fixture(scope="module")
def vehicles(archive):
    faults = {"vehicle_002": "sudden_drop"}
    return archive(fi.simulate.vehicles(3, trips=80, faults=faults, interval_s=60).records)


def test_a_fleet_leads_with_its_worst_vehicle(vehicles, tmp_path):
    write_report(vehicles, path := tmp_path / "report.html", estimation={"rated_ah": 150})
    text = words(path)
    first_row = re.search(r"Note (\S+) (\S+) ([\d.]+) \(.*?\) ([\d.]+) \(.*?\) BMS (.*?\.)", text)
    last = fi.health.capacity(vehicles, rated_ah=150).filter(cell="vehicle_002").row(-1, named=True)
    assert first_row.groups() == (
        "vehicle_002",
        "2025-10-01",
        f"{last['capacity_ah']:.4g}",
        f"{100 * last['soh']:.1f}",
        "Sudden drop around 2025-01-01.",
    )
    assert "Sudden drops 1" in text


def test_without_a_rating_no_state_of_health_is_claimed(vehicles, tmp_path):
    write_report(vehicles, path := tmp_path / "report.html")
    assert "Median capacity change -" in words(path)
    assert "Median capacity left" not in words(path)


@pytest.mark.parametrize("has_soc", [True, False])
def test_the_same_trip_every_day_is_not_taken_for_capacity(has_soc):
    rng, days = np.random.default_rng(0), []
    model = fi.simulate.cell("nmc", 100)
    for day in range(12):
        drive = rng.normal(0, 30, 120)
        current = np.concatenate([drive - drive.mean() - 40, np.full(240, 20.0)])
        charge = 85 + np.cumsum(current) / 120
        time = 86_400.0 * day + 30 * np.arange(360)
        voltage = model.voltage(charge, current)
        days.append(
            pl.DataFrame(
                {
                    "time_s": time,
                    "voltage_v": voltage,
                    "current_a": current,
                    "soc_percent": charge.round(),
                }
            )
        )
    records = pl.concat(days).drop([] if has_soc else "soc_percent")
    assert fi.health.outliers(records, all_cells=True)["first_ah"].count() == 0


def test_a_pack_leads_with_its_cells_and_says_when_its_files_are_gone(packs, tmp_path):
    packs.write_parquet(log := tmp_path / "log.parquet")
    results = fi.analyze_archive(log, tmp_path / "out", pack=PACK)
    write_report(results, path := tmp_path / "report.html")
    assert re.search(r"Reason vehicle_001/cell_4_v -\d+ Its state of charge is lower", words(path))
    assert "Unusual in their pack 1" in words(path)
    log.unlink()
    write_report(results, path)
    assert "the input files are needed" in words(path)
    assert str(tmp_path) not in words(path)


def test_doubts_about_the_order_are_a_banner(tmp_path):
    records = fi.simulate.fleet(1, 6).records.with_columns(pl.col("cycle") % 3)
    records.write_parquet(tmp_path / "log.parquet")
    with pytest.warns(fi.FasticaWarning, match="goes back"):
        results = fi.analyze_archive(tmp_path / "log.parquet", tmp_path / "out")
    write_report(results, path := tmp_path / "report.html")
    assert re.search(
        "before you rely on this report. The cycle number goes back.* The fleet", words(path)
    )


def test_the_charts_read_dates_and_cells_in_a_browser(packs, archive, tmp_path):
    if find_browser() is None:
        pytest.skip("no browser: install Chromium")
    write_report(archive(packs, pack=PACK), path := tmp_path / "report.html")
    with open_browser(tmp_path / "profile") as page:
        page.load(path)
        assert page.of("#pack", "selectedOptions[0].text") == "vehicle_001"
        assert page.of("#name", "textContent") == "vehicle_001/cell_4_v"
        for chart, keys, readout in (
            ("#offsets", ["ArrowRight", "ArrowUp"], "cell_4_v · Position in the pack 4 "),
            ("#field-capacity", ["ArrowRight"], "· 2024-01-"),
        ):
            page.of(f"{chart} canvas", "focus()")
            page.press(*keys)
            assert readout in page.of(f"{chart} .readout", "textContent")
        assert page.complaints == []
