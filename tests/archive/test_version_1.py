"""Every release opens the stored folder of format version 1, and finds what was put in it."""

from pathlib import Path

import pytest

import fastica as fi

FOLDER = Path(__file__).parents[1] / "fixtures" / "results-v1"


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
