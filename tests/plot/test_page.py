import base64
import json
import re

import numpy as np
import polars as pl
import pytest

import fastica as fi
from browser import find_browser, open_browser
from fastica._report import details, write_report

NAMES = {"cell_004": "<script>", "cell_001": '</script><img src=x onerror="alert(1)">$&{}'}
CURVES = "#curves canvas"
# How many pixels of the chart of curves have a colour, as its axes do not.
COLOURED = f"""(() => {{
  const canvas = document.querySelector("{CURVES}");
  const rgba = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  return rgba.filter((_, k) => k % 4 === 0 && Math.abs(rgba[k + 1] - rgba[k + 2]) > 40).length;
}})()"""


def embedded(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.fixture(scope="module")
def results(archive, with_faults):
    return archive(with_faults.with_columns(pl.col("cell").replace(NAMES)))


@pytest.fixture(scope="module")
def report(results, fleet, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    window = fi.health.IcWindow(3.5, 3.9)
    model = fi.health.fit(fleet.records, fleet.truth, window, estimator="linear")
    write_report(results, path, model=model)
    return path


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if find_browser() is None:
        pytest.skip("no browser: install Chromium")
    with open_browser(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def page(browser, report):
    browser.load(report)
    yield browser
    assert browser.complaints == []
    assert [url for url in browser.requests if not url.startswith(("file:", "data:"))] == []
    assert len({url for url in browser.requests if url.startswith("file:")}) == 1


def search(page, words):
    page.of("#find", "select()")
    page.call("Input.insertText", text=words)


def test_a_cell_is_picked_and_its_curves_are_drawn(page):
    search(page, "cell_007")
    assert page.of("#name", "textContent") == "cell_007"
    healthy = page.of(CURVES, "toDataURL()")
    page.click("#outliers a")
    assert (
        page.of("#name", "textContent")
        == page.of("#picker", "selectedOptions[0].text")
        == "<script>"
    )
    assert "knee" in page.of("#reasons", "textContent")
    assert page.run(COLOURED) > 5000
    assert page.of(CURVES, "toDataURL()") != healthy
    assert not any(page.of(chart, "hidden") for chart in ("#fade", "#voltages", "#soh"))


def test_names_stay_text(page):
    assert page.of("#outliers a", "innerText") == "<script>"
    search(page, "onerror")
    assert page.of("#name", "innerText") == NAMES["cell_001"]
    assert page.run("[document.scripts.length, document.images.length]") == [2, 0]


def test_hovering_reads_the_true_curve_and_dragging_zooms(page, results):
    page.mouse("mouseMoved", CURVES, 0.56, 0.15)
    readout = page.of("#curves .readout", "textContent")
    cycle, voltage, dqdv = map(float, re.findall(r"\d[\d.]*", readout))
    assert readout.startswith("Charge of cycle")
    wanted = results.segments.filter(cell="<script>", cycle=cycle, direction="charge").collect()
    curve = results.curve(wanted["segment"].item())
    assert dqdv == pytest.approx(np.interp(voltage, curve.voltage, curve.dqdv), rel=2e-3)

    page.mouse("mouseMoved", "h1")
    whole = page.of(CURVES, "toDataURL()")
    for kind, across in (("mousePressed", 0.4), ("mouseMoved", 0.6), ("mouseReleased", 0.6)):
        page.mouse(kind, CURVES, across)
    page.mouse("mouseMoved", "h1")
    assert page.of(CURVES, "toDataURL()") != whole
    page.click("#curves [aria-label='Show all']")
    assert page.of(CURVES, "toDataURL()") == whole


def test_the_keyboard_reads_and_zooms(page):
    page.of(CURVES, "focus()")
    page.press("ArrowRight", "ArrowUp", "ArrowUp")
    assert page.of("#curves .readout", "textContent").startswith("Charge of cycle 1 ")
    whole = page.of(CURVES, "toDataURL()")
    page.press("+")
    assert page.of(CURVES, "toDataURL()") != whole


def test_a_phone_needs_no_scrolling_sideways(page, report):
    page.load(report, width=360, height=740)
    search(page, "onerror")
    assert page.run("document.documentElement.scrollWidth") == 360


def test_a_thinned_page_says_so_and_keeps_the_cells_that_matter(results, tmp_path, monkeypatch):
    for name, value in {
        "MAX_CELLS": 5,
        "_TOTAL_CURVES": 40,
        "_TOTAL_CURVE_POINTS": 40 * 80,
    }.items():
        monkeypatch.setattr(details, name, value)
    write_report(results, path := tmp_path / "report.html", cells=["cell_010"])
    text, data = path.read_text("utf-8"), embedded(path)
    drawn = {data["cells"]["cell"][int(index)]: cell for index, cell in data["drawn"].items()}
    assert {"cell_010", "cell_002", "<script>", "cell_009"} < set(drawn)
    assert "5 of 12 cells are drawn" in text
    assert "Curves are shown for 40 of the 240 half cycles" in text
    assert "at most 80 of their points" in text

    _, cycle, start, step, unit, packed = drawn["cell_010"]["curves"][-1]
    places, levels = np.frombuffer(base64.b64decode(packed), "<i2").reshape(-1, 2).T
    curve = results.curve(results.segments.filter(cell="cell_010").collect()["segment"][-1])
    outline = np.interp(curve.voltage, start + step * places, unit * levels)
    assert cycle == 23
    np.testing.assert_allclose(outline, curve.dqdv, atol=0.01 * curve.dqdv.max())


@pytest.mark.parametrize("kind", ["one curve", "no peak", "steps of current"])
def test_the_least_of_results_make_a_page(archive, browser, tmp_path, kind):
    time = np.arange(600.0)
    log = pl.DataFrame({"time_s": time, "voltage_v": 3 + time / 600, "current_a": 5e-5})
    if kind == "one curve":
        log = fi.simulate.fleet(1, 1, discharge=False).records
    if kind == "steps of current":
        log = log.with_columns(current_a=np.where(time < 300, 2.0, 1.0))
    write_report(archive(log), path := tmp_path / "report.html")
    browser.load(path)
    assert browser.complaints == []
    assert browser.run(COLOURED) > 100
    assert "No cells were compared" in browser.of("#outliers", "textContent")
    assert browser.of("#varying-current", "hidden") == (kind != "steps of current")


def test_efficiency_and_differential_voltage_are_drawn(page, report, results):
    for name in ("dvdq", "coulombic", "energy"):
        assert page.run(COLOURED.replace(CURVES, f"#{name} canvas")) > 50
    drawn = embedded(report)["drawn"]["0"]["efficiency"]
    cycles = results.cycles().filter(cell="cell_000").drop_nulls("energy_efficiency").collect()
    np.testing.assert_allclose(drawn["energy_efficiency"], 100 * cycles["energy_efficiency"], 1e-4)
