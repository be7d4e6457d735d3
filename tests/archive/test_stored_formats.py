"""Every release opens the stored folder of each format version, and finds what was put in it."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import archiving as a
import fastica as fi

FOLDER = Path(__file__).parents[1] / "fixtures" / "results-v1"
LAYERED = FOLDER.with_name("results-v2")


def test_the_tables():
    results = fi.open_results(FOLDER)
    assert results.run["format_version"] == 1
    assert results.method == fi.Lean(bucket=0.01)
    segments = results.segments.collect()
    assert segments["segment"].to_list() == list(range(8))
    facts = segments.select("cell", "cycle", "direction", "status", "samples", "capacity_ah")
    assert facts.row(4) == ("cell_001", 0, "charge", "repaired", 199, 2.501287152777779)
    peaks = results.peaks.select("segment", "track", "voltage_v", "height").collect()
    assert (len(peaks), peaks.row(-1)) == (24, (7, 5, 4.012451414279194, 4.056694401511017))
    assert results.problems.select("segment", "file", "kind").collect().rows() == [
        (None, "records/empty.csv", "unreadable"),
        (4, None, "missing_values"),
    ]


def test_a_curve():
    curve = fi.open_results(FOLDER).curve(4)
    assert (len(curve.dqdv), curve.dqdv.max()) == (121, 7.697720774791626)
    assert curve.voltage[[0, -1]] == pytest.approx([3.02, 4.22])
    assert (curve.direction, curve.method.width, len(curve.peaks())) == ("charge", 0.0148, 3)


def test_an_export(tmp_path, run):
    code, printed, _ = run("export", FOLDER, "--out", tmp_path)
    assert code == 0
    assert "peaks.csv: 24 rows" in printed


@pytest.mark.parametrize("stored", [FOLDER, LAYERED], ids=lambda path: path.name)
def test_the_columns_are_those_of_today(stored):
    results, fresh = fi.open_results(stored), fi.analyze(a.fleet(1, 1))
    for name in a.TABLES:
        assert getattr(results, name).collect().schema == getattr(fresh, name).schema


def test_the_new_columns_of_version_1_are_filled_in():
    segments = fi.open_results(FOLDER).segments.collect()
    assert segments["total_capacity_ah"][4] == 2.501287152777779
    assert segments["source_cycle"].to_list() == [0, 0, 1, 1] * 2
    assert segments["started_at"].null_count() == 8


@pytest.mark.parametrize("stored", [FOLDER, LAYERED], ids=lambda path: path.name)
def test_in_an_object_store(stored, s3):
    results = fi.open_results(s3.upload(stored), storage_options=s3.options)
    a.assert_same(results, fi.open_results(stored))


def test_version_1_is_not_added_to_and_the_refusal_says_what_to_do(folder, out):
    shutil.copytree(FOLDER, out)
    a.one_file(a.fleet(1, 1), folder)
    with pytest.raises(fi.InputError, match=r"format 1.*into a new folder.*--replace"):
        fi.analyze_archive(folder, out, fi.Lean(bucket=0.01))
    a.assert_same(fi.open_results(out), fi.open_results(FOLDER))
    a.assert_same(fi.analyze_archive(folder, out, replace=True), fi.analyze(folder))
    a.assert_plain_parquet(out, fi.analyze(folder))


def test_the_layers_of_version_2():
    results = fi.open_results(LAYERED)
    segments = results.segments.collect()
    assert (results.run["format_version"], results.method) == (2, fi.Lean(bucket=0.02))
    assert segments["segment"].to_list() == list(range(20))
    assert segments["cell"].to_list() == ["cell_000"] * 10 + ["cell_001"] * 10
    assert segments["cycle"].to_list() == [k // 2 for k in range(10)] * 2
    assert pl.read_parquet(LAYERED / "segments")["segment"].max() > 19
    assert results.problems.select("segment", "kind").collect().rows() == [(10, "missing_values")]
    for segment, capacity in segments.select("segment", "capacity_ah").gather_every(3).rows():
        assert results.curve(segment).area() == pytest.approx(capacity)
