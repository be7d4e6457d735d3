"""No real export, and no form that people report trouble with, is wrong with the status ok."""

import json
from functools import cache
from importlib.util import find_spec

import polars as pl
import pytest

import fastica as fi
from logs import kinds
from public_data import data_path

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

# The files that may have doubtful segments, and how many. All others have none.
DOUBTFUL = {
    "2-1-6_61": 1,  # most of the charge flows between the rows
    "BG_Arbin": 2,  # charges at a drifting current
    "DLR_": 3,  # the clock is wrong
    "dqdv_2w": 110,  # the pack was used between the rows
    "p492": 1,  # a pulse test
    "nw4-120-1-6": 5,  # charges that overshoot their limit, or have only a few rows
    "270029": 1,  # in these two, the voltage suddenly falls back
    "LiCoO2": 4,
    "jdb11-4": 3,  # many peaks in a row, which may be a ripple
}


@cache
def truths():
    return json.loads(data_path("exports/expected.json").read_text())


@cache
def export(start):
    (name,) = (name for name in truths() if name.partition("/")[2].startswith(start))
    if name.endswith((".nda", ".ndax")) and not find_spec("fastnda"):
        pytest.skip("needs fastnda")
    return fi.analyze(data_path("exports") / name)


def half_cycles(result):
    columns = ["direction", "total_capacity_ah"]
    return pl.concat([result.segments[columns], result.problems[columns].drop_nulls()])


def test_every_export_matches_its_counter_and_is_not_doubted_without_cause():
    for name, truth in truths().items():
        file = name.partition("/")[2]
        if name.endswith((".nda", ".ndax")) and not find_spec("fastnda"):
            continue
        result = export(file)
        found = half_cycles(result)
        assert truth["half_cycles"] in (None, len(found)), name
        for half in truth["largest_half_cycles"]:
            totals = found.filter(direction=half["direction"])["total_capacity_ah"]
            error = (totals / half["capacity_ah"] - 1).abs().min()
            assert error < (0.001 if truth["truth_from"] == "counter" else 0.01), name
        allowed = sum(count for start, count in DOUBTFUL.items() if file.startswith(start))
        assert len(result.segments.filter(status="doubtful")) <= allowed, name


@pytest.mark.parametrize(
    ("file", "kind"), [("2-1-6_61", "unaccounted_charge"), ("DLR_", "implausible_rate")]
)
def test_what_cannot_be_right_is_doubtful(file, kind):
    assert set(export(file).segments["status"]) == {"doubtful"}
    assert kind in kinds(export(file))


def test_the_hold_at_the_start_of_formation_is_no_peak():
    result = export("AE_FM")
    assert result.peaks["voltage_v"].min() > 2
    assert result.segments["cv_capacity_ah"][0] > 4.5e-4  # what the counter gains at 1.5 V


def test_the_first_charge_of_lithium_sulfur_is_kept():
    assert export("LiS_NMR").segments["direction"].to_list() == ["charge", "discharge"] * 2


def test_charges_at_constant_voltage_do_not_blame_the_sign():
    assert "wrong_direction" not in kinds(export("nw4-120-1-6"))


def test_the_sessions_of_a_bms_log_are_separate():
    """The pack holds 37 Ah. A few sessions have short gaps that the log does not reveal."""
    segments = export("dqdv_2w").segments
    assert (segments["total_capacity_ah"] > 10).sum() > 50
    too_large = segments.filter(pl.col("total_capacity_ah") > 37)
    assert len(too_large) <= 9
    assert set(too_large["status"]) <= {"doubtful"}


def test_every_form_is_right_or_says_that_it_is_not():
    # For these, a status or a note will do.
    flagged = {
        "current-tenfold-in-one-cycle": "counter_disagrees",
        "symmetric-metal": "voltage_setback",
        "three-electrode-ewe": "column_chosen",
    }
    for folder in sorted(data_path("forms").iterdir()):
        expected = json.loads((folder / "expected.json").read_text())
        result = fi.analyze(next(folder.glob("input.*")), **expected["options"])
        segments = result.segments.iter_rows(named=True)
        for found, wanted in zip(segments, expected["segments"], strict=True):
            assert found["direction"] == wanted["direction"], folder.name
            assert found["total_capacity_ah"] == pytest.approx(wanted["capacity_ah"], rel=0.01)
            if flagged.get(folder.name) not in kinds(result):
                peaks = result.peaks.filter(segment=found["segment"])["voltage_v"].to_list()
                assert peaks == pytest.approx(wanted["peaks_v"], abs=0.01), folder.name
                assert found["status"] != "doubtful" or folder.name == "voltage-turns-back"
