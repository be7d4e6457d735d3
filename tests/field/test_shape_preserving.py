"""The shape-preserving fit, against the clean curve of the same cell."""

import json
import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica.methods import from_settings
from fastica.simulate import cell, pack_charge, pulse_charge, stepped_charge

NOISE = {"noise_v": 0.004, "noise_a": 0.004}
FRESH = cell("nmc", 2.5)
REFERENCE = stepped_charge(FRESH, [0.2])
METHOD = fi.ShapePreserving(REFERENCE)
AGED = stepped_charge(FRESH.aged(0.1), [0.2], **NOISE)


def curve_of(log, method=None):
    return fi.ica(log["voltage_v"], time=log["time_s"], current=log["current_a"], method=method)


def assert_reconstructed(pairs):
    """The paper's bound on positions; heights within 2 % as a rule and always within 10 %."""
    errors = []
    for found, clean in pairs:
        np.testing.assert_allclose(found["voltage_v"], clean["voltage_v"], rtol=0.0025)
        errors.extend((found["height"] / clean["height"] - 1).abs())
    assert np.median(errors) < 0.02
    assert max(errors) < 0.1


def peaks_of(log, method=None):
    result = fi.analyze(log, method)
    assert "doubtful" not in result.segments["status"]
    return result.peaks


@pytest.mark.parametrize("form", ["warp", "network"])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_noise_and_pulses_on_aged_cells(chemistry, form):
    fresh = cell(chemistry, 2.5)
    method = fi.ShapePreserving(stepped_charge(fresh, [0.2]), form=form)
    assert_reconstructed(
        (peaks_of(log, method), peaks_of(stepped_charge(model, [0.2])))
        for model in map(fresh.aged, [0.05, 0.1, 0.15])
        for log in (stepped_charge(model, [0.2], **NOISE), pulse_charge(model))
    )


@pytest.mark.parametrize("rule", ["ratio", "voltage"])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_groups_of_a_balanced_pack_on_the_shape_of_one_cell(chemistry, rule):
    groups = [cell(chemistry, 7.5).aged(loss) for loss in (0.13, 0.085, 0.083, 0.007, 0.016, 0.04)]
    log = pack_charge(groups, rule=rule, interval_s=2, noise_v=0.0006, resolution_v=1e-4)
    pack = fi.Pack("cell_*_v", None, "balancing_*", 2.7, 0.72)
    method = fi.ShapePreserving(stepped_charge(cell(chemistry, 2.5), [0.2]))
    found = fi.analyze(log, method, pack=pack).peaks.partition_by("cell")
    current = log["current_a"][0]
    clean = [peaks_of(stepped_charge(group, [current / group.capacity_ah])) for group in groups]
    assert_reconstructed(zip(found, clean, strict=True))


def test_an_electrochemical_model_under_noise_and_pulses(data):
    clean, pulsed = (
        pl.read_parquet(data / f"simulated/{name}.parquet").partition_by("cycle")
        for name in ("cc", "pulse")
    )
    method, rng = fi.ShapePreserving(clean[0]), np.random.default_rng(0)

    def noisy(log):
        names = "voltage_v", "current_a"
        return log.with_columns(log[name] + rng.normal(0, 0.004, len(log)) for name in names)

    for logs in (pulsed[1:], map(noisy, clean[1:])):
        pairs = zip(logs, clean[1:], strict=True)
        assert_reconstructed((peaks_of(log, method), peaks_of(truth)) for log, truth in pairs)


def test_real_pulses_have_the_peaks_of_the_constant_current(data):
    log = pl.read_parquet(data / "ageing/tub_nmc_pulse_and_cc.parquet")
    steady, pulsed = log.filter(step=4), log.filter(pl.col("step").is_between(251, 487))
    found = peaks_of(pulsed, fi.ShapePreserving(steady))
    shifts = (found["voltage_v"] / peaks_of(steady)["voltage_v"] - 1).abs()
    assert shifts[1:].max() < 0.0025
    assert shifts[0] < 0.005  # its top is flat to 3 % over 0.6 % of its voltage


def test_steps_are_moved_to_the_target_current():
    model = FRESH.aged(0.1)
    log = stepped_charge(model, [0.6, 0.4, 0.2], noise_v=0.001)
    target = log["current_a"][-1]
    result = fi.analyze(log, fi.ShapePreserving(REFERENCE, current=target))
    assert result.segments.select("correction", "curve_current_a").row(0) == ("resistance", target)
    assert_reconstructed([(result.peaks, peaks_of(stepped_charge(model, [0.2])))])


def test_capacity_a_partial_charge_and_a_discharge():
    model = FRESH.aged(0.1)
    clean = peaks_of(stepped_charge(model, [0.2]))
    charge = AGED["current_a"].cum_sum() / 3600
    backwards = {"voltage_v": pl.col("voltage_v").reverse(), "current_a": -pl.col("current_a")}
    downwards = fi.ShapePreserving(REFERENCE.with_columns(**backwards))
    assert_reconstructed(
        [
            (fi.ica(AGED["voltage_v"], charge, method=METHOD).peaks(), clean),
            (curve_of(AGED[5000:], METHOD).peaks(), clean[1:]),
            (curve_of(AGED.with_columns(**backwards), downwards).peaks(), clean),
        ]
    )


@pytest.mark.parametrize("form", ["warp", "network"])
def test_the_settings_give_the_same_curve_again_wherever_they_go(form):
    curve = curve_of(AGED, fi.ShapePreserving(REFERENCE, form=form))
    assert curve.method.current == pytest.approx(0.2 * FRESH.aged(0.1).capacity_ah, rel=0.02)
    stored = json.dumps(curve.method._settings())
    assert len(stored) < 6000
    for again in (from_settings(json.loads(stored)), pickle.loads(pickle.dumps(curve.method))):
        assert again == curve.method
        np.testing.assert_array_equal(curve_of(AGED, again).dqdv, curve.dqdv)


def test_an_archive_from_the_command_line(tmp_path):
    REFERENCE.write_csv(tmp_path / "fresh.csv")
    AGED.write_parquet(tmp_path / "aged.parquet")
    words = "analyze aged.parquet --out out --method shape_preserving --set reference=fresh.csv"
    subprocess.run([sys.executable, "-m", "fastica", *words.split()], cwd=tmp_path, check=True)
    (tmp_path / "fresh.csv").unlink()
    results = fi.open_results(tmp_path / "out")
    assert len(results.segments.collect()["method"][0]) < 100
    np.testing.assert_allclose(results.curve(0).dqdv, curve_of(AGED, METHOD).dqdv, rtol=1e-4)


@pytest.mark.parametrize(
    ("log", "settings", "message"),
    [
        (AGED, {"current": 2.0}, "no points at the target current"),
        (stepped_charge(FRESH), {"form": "network"}, "of the charge has none"),
        (AGED[:20], {}, "too few"),
        (AGED[6000:7500], {}, "too little to recognise"),
        (stepped_charge(cell("lfp"), [0.2]), {}, "same chemistry"),
        (AGED.with_columns(pl.col("voltage_v") * 6), {}, "voltage of one cell"),
        (AGED.with_columns(pl.col("voltage_v").reverse()), {}, "the reference is a charge"),
        (pl.concat([AGED[:6000], AGED[9000:]]), {}, "gaps"),
    ],
)
def test_a_charge_that_cannot_be_reconstructed_is_refused(log, settings, message):
    with pytest.raises(fi.InputError, match=message):
        curve_of(log, fi.ShapePreserving(REFERENCE, **settings))


def test_another_chemistry_is_a_problem_in_a_batch():
    method = fi.ShapePreserving(stepped_charge(cell("lfp"), [0.2]))
    result = fi.analyze(AGED, method)
    assert result.segments.is_empty()
    assert "same chemistry" in result.problems["message"][-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs a reference"),
        ({"reference": "missing.csv"}, "reference cannot be used"),
        ({"reference": pulse_charge(FRESH)}, "constant current"),
        ({"reference": REFERENCE[::1000]}, "samples"),
        ({"reference": fi.simulate.fleet(1, 2).records}, "several cells or cycles"),
        ({"reference": [3.7] * 513}, "change of voltage"),
        ({"reference": [np.nan] * 513}, "finite"),
        ({"reference": REFERENCE, "form": "spline"}, "'warp' or 'network'"),
        ({"reference": REFERENCE, "current": 0}, "current"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fi.InputError, match=message):
        fi.ShapePreserving(**settings)
