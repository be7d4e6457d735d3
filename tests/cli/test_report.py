import html
import re
import shlex
from pathlib import Path

import polars as pl
import pytest

import fastica as fi


@pytest.fixture(scope="module")
def fleet():
    return fi.simulate.fleet(cells=3, cycles=8)


@pytest.fixture
def folder(fleet, tmp_path):
    (tmp_path / "in").mkdir()
    fleet.records.write_parquet(tmp_path / "in" / "fleet.parquet")
    (tmp_path / "in" / "<b>.csv").write_text("nothing,here\n1,2\n")
    fi.analyze_archive(tmp_path / "in", tmp_path / "out")
    return tmp_path / "out"


def test_the_report_lands_in_the_folder_which_can_still_be_resumed(run, folder, tmp_path):
    assert str(folder / "report.html") in run("report", folder)[1]
    page = (folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;.csv" in page
    assert "<td>unreadable</td>" in page

    fi.simulate.fleet(1, 8, first_cell=3).records.write_parquet(tmp_path / "in" / "more.parquet")
    assert fi.analyze_archive(tmp_path / "in", folder).run["counts"]["cells"] == 4
    assert (folder / "report.html").read_text("utf-8") == page
    assert "None of 4 cells" in run("report", folder)[1]


def test_a_model_adds_its_estimates(run, folder, fleet, tmp_path):
    model = fi.health.fit(
        fleet.records, fleet.truth, fi.health.IcWindow(3.5, 3.9), estimator="linear"
    )
    model.save(tmp_path / "model.json")
    page = tmp_path / "new" / "page.html"
    run("report", folder, "--model", tmp_path / "model.json", "--out", page)
    last = model.predict(fleet.records).filter(cell="cell_002")["soh"][-1]
    assert f'{100 * last:.5g}],"soh_low"' in page.read_text("utf-8")
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"method": fi.Lean(bucket=0.002, filter=None), "thermal": True},
        {"method": fi.Spline(), "pack": fi.Pack(series=2), "current_sign": "charge"},
    ],
)
def test_the_command_in_the_report_repeats_the_run(run, fleet, tmp_path, options):
    fleet.records.rename({"voltage_v": "U cell"}).write_parquet("my cell's log.parquet")
    reading = {"columns": {"voltage": "U cell"}, "units": {"voltage": "V"}}
    first = fi.analyze_archive("my cell's log.parquet", "out", **reading, **options)
    run("report", "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    run(*shlex.split(html.unescape(re.search(r'id="command">(.*?)</pre>', page)[1]))[1:])
    again = fi.open_results("NEW_DIR")
    assert again.run["settings"] == first.run["settings"]
    assert again.curves.collect().equals(first.curves.collect())


def test_what_cannot_be_done_is_one_error(run, folder, tmp_path):
    (notes := tmp_path / "notes.html").write_text("mine")
    rest = pl.DataFrame({"time_s": [0.0, 1, 2], "voltage_v": 3.5, "current_a": 0.0})
    rest.write_parquet(tmp_path / "rest.parquet")
    fi.analyze_archive(tmp_path / "rest.parquet", tmp_path / "empty")
    for words, message in [
        ([folder, "--out", notes], "is not a fastica report"),
        ([folder, "--cell", "nobody"], "no cell 'nobody'"),
        ([tmp_path / "rest.parquet"], "no charge or discharge could be analysed"),
        ([tmp_path / "empty"], "holds no curve"),
    ]:
        code, _, errors = run("report", *words)
        assert (code, message in errors) == (1, True)
    assert notes.read_text() == "mine"


def test_records_are_reported_directly_and_without_their_folders(run, folder, tmp_path):
    for words, page in [([tmp_path / "in"], "in_report.html"), ([folder], folder / "report.html")]:
        for flags in ([], ["--show-paths"]):
            assert str(page) in run("report", *words, *flags)[1]
            text = Path(page).read_text("utf-8")
            assert "fleet.parquet" in text
            assert (tmp_path.name in text) == bool(flags)


def test_an_extension_of_other_content_is_refused(run, folder):
    code, _, errors = run("report", folder, "--out", "plot.png")
    assert (code, ".html" in errors, Path("plot.png").exists()) == (2, True, False)
