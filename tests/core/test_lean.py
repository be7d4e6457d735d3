import warnings

import numpy as np
import pytest

import fastica as fi
from logs import LFP, NMC, ROUNDING, relative_error, sampled

FILTERS = ["binomial", "gauss5", "gauss7", "average3", "average5", [1, 3, 5, 2, 1]]
# Samples, resolution, noise, and the error that is allowed on NMC and LFP: a tenth above our own.
REGIMES = [
    (3600, 1e-3, 0, 0.0025, 0.0114),
    (36_000, 1e-3, 5e-4, 0.00255, 0.0067),
    (18_000, 1e-3, 4e-3, 0.0115, 0.0338),
    (120, 1e-3, 0, 0.0105, 0.0239),
    (1000, 5e-3, 1e-3, 0.0169, 0.0597),
]


def test_figure_5a_of_the_paper():
    voltage = np.repeat([3.359, 3.360, 3.361, 3.362], [6, 10, 7, 2])
    curve = fi.ica(voltage, time=0.1 * np.arange(25), current=20, method=fi.Lean(0.001, None))
    np.testing.assert_allclose(curve.voltage, [3.359, 3.360, 3.361, 3.362])
    # The first and the last sample have an interval on one side only.
    np.testing.assert_allclose(curve.dqdv, np.array([5.5, 10, 7, 1.5]) * 20 * 0.1 / 3600 / 0.001)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("levels", [1, 2, 5])
def test_an_explicit_bucket_is_the_plain_count(levels, dtype):
    voltage, capacity = sampled(NMC, 40_000, span=(0.05, 0.95))
    curve = fi.ica(voltage.astype(dtype), capacity, method=fi.Lean(levels / 1000, None))
    buckets = np.rint(voltage * 1000).astype(int) // levels
    counts = np.bincount(buckets - buckets.min())
    np.testing.assert_allclose(
        (curve.dqdv * curve.step_v / np.diff(capacity)[0])[1:-1], counts[1:-1]
    )


@pytest.mark.parametrize("filter", [None, "auto"])
@pytest.mark.parametrize(("resolution", "bucket"), [(1e-3, 0.0025), (1e-3, 4e-4), (1.6e-4, 1e-3)])
def test_a_bucket_off_the_levels_is_kept_and_fair(resolution, bucket, filter):
    curve = fi.ica(*sampled(NMC, 200_000, resolution), method=fi.Lean(bucket, filter))
    assert curve.step_v == bucket
    assert relative_error(curve, NMC) < 0.02


@pytest.mark.parametrize("filter", [None, "auto"])
def test_a_sparse_log_leaves_no_comb(filter):
    curve = fi.ica(*sampled(NMC, 100), method=fi.Lean(0.001, filter))
    assert curve.dqdv.min() > 0
    assert curve.area() == pytest.approx(1)


@pytest.mark.parametrize(("samples", "resolution", "noise", "nmc", "lfp"), REGIMES)
def test_the_error_of_the_defaults_is_bounded(samples, resolution, noise, nmc, lfp):
    for cell, bound in [(NMC, nmc), (LFP, lfp)]:
        curves = [fi.ica(*sampled(cell, samples, resolution, noise, seed)) for seed in range(8)]
        assert np.mean([relative_error(curve, cell) for curve in curves]) < bound
        assert max(len(curve.peaks()) for curve in curves) == 3
        assert curves[0].method.resolution == resolution
        assert round(curves[0].step_v / resolution, 9).is_integer()


@pytest.mark.parametrize("method", [fi.Lean(), fi.Lean(filter=None), fi.Lean(0.004, "gauss5")])
@pytest.mark.parametrize("resolution", [0, 1e-3, 1.6187e-4])
def test_the_reported_method_repeats_the_curve(method, resolution):
    voltage, capacity = sampled(NMC, 5000, resolution, 1e-3)
    curve = fi.ica(voltage, capacity, method=method)
    assert curve.method.bucket == curve.step_v
    assert curve.method.filter != "auto"
    for again in (curve.method, fi.Lean(curve.method.bucket, curve.method.filter)):
        np.testing.assert_array_equal(fi.ica(voltage, capacity, method=again).dqdv, curve.dqdv)


@pytest.mark.parametrize("method", [fi.Lean(), fi.Lean(0.002, "binomial")])
def test_invariants(method):
    voltage, capacity = sampled(LFP, 3000, noise=5e-4)
    curve = fi.ica(voltage, capacity, method=method)
    time = 1.7e9 + 3600 * capacity
    same = [
        fi.ica(voltage, 5 - capacity, method=method),
        fi.ica(voltage[::-1], capacity, method=method),
        fi.ica(voltage, time=time, current=1.0, method=method),
        fi.ica(voltage[::-1], time=time, current=-1.0, method=method),
        fi.ica(voltage[::-1], time=time, current=1.0, method=method),
    ]
    assert [other.direction[0] for other in same] == ["c", "d", "c", "d", "d"]
    for other in same:
        np.testing.assert_allclose(other.dqdv, curve.dqdv, rtol=1e-5, atol=1e-5)
    scaled = fi.ica(voltage, 1e-4 * capacity, method=method)
    rounding = 2 * ROUNDING if curve.method.width else 1e-6
    np.testing.assert_allclose(scaled.dqdv, 1e-4 * curve.dqdv, rtol=rounding, atol=1e-12)
    np.testing.assert_allclose(scaled.peaks()["height"], 1e-4 * curve.peaks()["height"], rtol=1e-6)


def test_a_smoothed_curve_has_few_digits_and_still_the_exact_area():
    curve = fi.ica(*sampled(NMC, 360))
    has_more_digits = curve.dqdv.view(np.uint64) % 2**41 != 0
    assert has_more_digits.sum() <= 1
    assert curve.dqdv.sum() * curve.method.bucket == pytest.approx(NMC.capacity_ah, rel=1e-12)
    assert len(curve.dqdv) < 180


@pytest.mark.parametrize("span", [(0.3, 0.45), (0.05, 0.35), (0.6, 0.87)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_partial_charge_is_right_up_to_its_ends(span, noise):
    curve = fi.ica(*sampled(NMC, 4000, noise=noise, span=span))
    assert relative_error(curve, NMC) < 0.025
    assert all(
        min(abs(v - np.array([3.463, 3.661, 4.038]))) < 0.01 for v in curve.peaks()["voltage_v"]
    )


@pytest.mark.parametrize("method", ["lean", "spline", "savitzky-golay", "difference", "sigmoids"])
def test_the_charge_in_each_part_of_a_curve_is_the_integral_of_the_current(method):
    """Curves are scaled to the capacity, so their whole area alone would prove little."""
    time = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 3000))
    current = 1 + 0.01 * np.sin(time / 300)
    charge = (time + 3 * (1 - np.cos(time / 300))) / 3600
    voltage = NMC.voltage(0.05 + charge)
    curve = fi.ica(voltage, time=time, current=current, method=method, correct_current=False)
    assert curve.area() == pytest.approx(np.ptp(charge), rel=1e-6)
    rows = np.arange(300, 3000, 300)
    below = [curve.area(high=high) for high in voltage[rows]]
    np.testing.assert_allclose(below, charge[rows] - charge[0], atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_long_first_interval_of_a_sparse_log_makes_no_spike(seed):
    capacity = np.sort(np.r_[0, np.random.default_rng(seed).uniform(0.25, 1, 8), 1])
    voltage = 3.5 + 0.6 * capacity**1.7
    steepest = np.max(np.diff(capacity) / np.diff(voltage))
    assert fi.ica(voltage, capacity).dqdv.max() < 1.5 * steepest


def test_peaks_match_a_known_plateau():
    cell = fi.simulate.Cell((fi.simulate.Plateau(3.7013, 0.02, 2.0),), (3.4, 4.0))
    curve = fi.ica(*sampled(cell, 20_000), method=fi.Lean(0.005))
    (peak,) = curve.peaks().rows(named=True)
    assert peak["voltage_v"] == pytest.approx(3.7013, abs=2e-4)
    assert [peak["height"], peak["prominence"]] == pytest.approx([25, 25], rel=0.003)
    assert peak["width_v"] == pytest.approx(4 * np.arcsinh(1) * 0.02, rel=0.005)
    assert peak["area_ah"] == pytest.approx(2, rel=1e-4)
    assert curve.area(3.6, 3.7) == pytest.approx(np.ptp(cell.charge([3.6, 3.7])), rel=0.002)


@pytest.mark.parametrize("method", [fi.Lean(), fi.Lean(filter=None), fi.Lean(0.002, "gauss5")])
@pytest.mark.parametrize(
    ("samples", "noise"), [(200, 1e-3), (3600, 0), (3600, 4e-3), (50_000, 5e-4)]
)
def test_noise_is_not_a_peak(method, samples, noise):
    ramp = np.linspace(0, 1, samples)
    rngs = map(np.random.default_rng, range(20))
    voltages = [
        np.round(3 + 0.8 * ramp + 0.3 * ramp**2 + rng.normal(0, noise, samples), 3) for rng in rngs
    ]
    assert sum(len(fi.ica(voltage, ramp, method=method).peaks()) for voltage in voltages) <= 1


@pytest.mark.parametrize("method", [fi.Lean(), fi.Lean(0.005, None), fi.Lean(0.002, "gauss5")])
@pytest.mark.parametrize(("samples", "noise"), [(3600, 5e-4), (18_000, 1e-3), (36_000, 2e-4)])
def test_two_standard_errors_cover_the_truth(method, samples, noise):
    covered = []
    for seed in range(12):
        curve = fi.ica(*sampled(NMC, samples, noise=noise, seed=seed), method=method)
        inside = (curve.voltage > 3.3) & (curve.voltage < 4.15)
        miss = np.abs(curve.dqdv - NMC.dqdv(curve.voltage))
        covered.append(np.mean((miss < 1.96 * curve.stderr)[inside]))
    assert 0.88 < np.mean(covered) < 0.99


@pytest.mark.parametrize("filter", [None, *FILTERS])
@pytest.mark.parametrize("step", [1, -1])
def test_the_voltage_is_rebuilt_sample_for_sample(filter, step):
    voltage, capacity = sampled(LFP, 20_000, span=(0.05, 0.95))
    voltage, capacity = voltage[::step], capacity - capacity[0]
    curve = fi.ica(voltage, capacity, method=fi.Lean(0.001, filter))
    assert curve.area() == pytest.approx(0.9)
    np.testing.assert_allclose(curve.rebuild(capacity), voltage, atol=1e-9)


def test_a_smoothed_curve_is_rebuilt_by_integration():
    voltage, capacity = sampled(NMC, 3600, noise=1e-3)
    rebuilt = fi.ica(voltage, capacity).rebuild(capacity)
    assert np.median(np.abs(rebuilt - NMC.voltage(capacity))) < 5e-4


@pytest.mark.parametrize("step", [1, -1])
def test_dva_is_the_reciprocal_against_the_charge_passed(step):
    voltage, capacity = sampled(NMC, 3600, resolution=1e-4)
    curve = fi.dva(voltage[::step], capacity)
    held = curve.capacity if step == 1 else 1 - curve.capacity
    inside = (held > 0.03) & (held < 0.97)
    assert np.all(np.diff(curve.capacity) > 0)
    np.testing.assert_allclose(
        curve.dvdq[inside], 1 / NMC.dqdv(NMC.voltage(held))[inside], rtol=0.01
    )


def test_any_signal_is_differentiated_with_its_sign():
    x = np.linspace(0, 11, 20_000)
    y = np.round(100 * np.sin(x) + np.random.default_rng(0).normal(0, 0.3, len(x)))
    slope = fi.differentiate(x, y)
    away_from_turns = slope.filter(slope["y"].abs() < 85)
    assert slope["x"].is_sorted()
    np.testing.assert_allclose(away_from_turns["dydx"], 100 * np.cos(away_from_turns["x"]), atol=4)


def test_a_ripple_in_time_is_not_passed_off_as_the_cells_peaks():
    voltage, capacity = sampled(NMC, 600, resolution=0)
    assert len(fi.ica(voltage + 0.003 * np.sin(0.35 * np.arange(600)), capacity).peaks()) == 3
    # This one is too large to be taken for noise.
    rippled = voltage + 0.006 * np.sin(0.2 * np.arange(600))
    with pytest.warns(fi.FasticaWarning, match="ripple"):
        assert len(fi.ica(rippled, capacity).peaks()) > 7
    assert len(fi.ica(rippled, capacity, method=fi.Lean(width=0.05)).peaks()) <= 3


def test_many_sharp_phases_are_no_ripple():
    centres = [2.35, 2.45, 2.56, 2.68, 2.97, 3.17, 3.27, 3.66]
    plateaus = [fi.simulate.Plateau(centre, 0.003, 0.1) for centre in centres]
    cell = fi.simulate.Cell((*plateaus, fi.simulate.Plateau(3.0, 0.4, 0.5)), (2.0, 3.8))
    with warnings.catch_warnings(action="error"):
        peaks = fi.ica(*sampled(cell, 5000, resolution=1e-4)).peaks()
    np.testing.assert_allclose(peaks["voltage_v"], centres, atol=1e-3)


def test_a_bucket_in_millivolts_is_refused():
    with pytest.raises(fi.InputError, match="in volts"):
        fi.ica(*sampled(NMC, 1000), method=fi.Lean(bucket=5))
