import numpy as np
import pytest

from fastica import FasticaWarning, InputError, reference
from fastica.compat.cellpy import dqdv_np
from parity import assert_same_numbers, assert_same_signature, simulated

CAPACITY, VOLTAGE, SLOPE = simulated(3000, noise=5e-4)


@pytest.fixture(scope="module")
def peer():
    module = pytest.importorskip("cellpy.utils.ica", reason="cellpy is not installed")
    return getattr(module, "dqdv_np", None) or pytest.skip("this cellpy is not version 1")


def assert_parity(peer, *arguments, **settings):
    for ours, theirs in zip(*(f(*arguments, **settings) for f in (dqdv_np, peer)), strict=True):
        assert_same_numbers(ours, theirs)


def test_signature(peer):
    assert_same_signature(dqdv_np, peer)


def test_defaults(peer, curve, monkeypatch):
    if len(curve[0]) > 20_000:
        # At such windows, the rounding in SciPy's weights moves cellpy's curve by over 1e-9.
        monkeypatch.setattr("cellpy.utils.ica.savgol_filter", reference.savgol)
    assert_parity(peer, curve[1], curve[0])


def test_voltages_that_tie_after_smoothing(peer):
    capacity, voltage, _ = simulated(1000, shape="lfp")
    assert_parity(peer, voltage, capacity)


@pytest.mark.parametrize(
    "settings",
    [
        {"voltage_resolution": 0.005},
        {"capacity_resolution": 0.002},
        {"max_points": 500, "capacity_resolution": 0.1},
        {"voltage_fwhm": 0.5},
        {"voltage_fwhm": np.inf},
        {"pre_smoothing": False, "diff_smoothing": True},
        {"post_smoothing": False, "post_normalization": False},
        {"interpolation_method": "nearest"},
        {"gaussian_order": 1, "post_normalization": False},
        {"gaussian_mode": "constant", "gaussian_cval": 2.0, "gaussian_truncate": 1.5},
        *({"gaussian_mode": mode} for mode in ["mirror", "nearest", "wrap", "grid-mirror"]),
        {"savgol_filter_window_divisor_default": 20, "savgol_filter_window_order": 2},
        {"normalizing_factor": 3.0, "normalizing_roof": 2.0, "points_pr_split": 5},
    ],
    ids=str,
)
def test_settings(peer, settings):
    assert_parity(peer, VOLTAGE, CAPACITY, **settings)


@pytest.mark.parametrize("capacity", [CAPACITY + 5, 1 - CAPACITY], ids=["offset", "falling"])
def test_a_wrongly_scaled_curve_is_kept_with_a_warning(peer, capacity):
    with pytest.warns(FasticaWarning, match="last capacity.*fastica.ica"):
        assert_parity(peer, VOLTAGE, capacity)


def test_a_derivative_scaled_by_its_own_area_is_warned_of():
    with pytest.warns(FasticaWarning, match="by its area"):
        dqdv_np(VOLTAGE, CAPACITY, gaussian_order=1, max_points=1e3)


def test_a_constant_voltage_tail_is_warned_of():
    with pytest.warns(FasticaWarning, match="false peak") as caught:
        dqdv_np(np.minimum(VOLTAGE, 4.08), CAPACITY)
    assert caught[0].filename == __file__


def test_the_curve_is_near_the_truth():
    voltage, dqdv = dqdv_np(VOLTAGE, CAPACITY)
    truth = np.interp(voltage, np.sort(VOLTAGE), 1 / SLOPE)
    assert np.linalg.norm(dqdv - truth) < 0.03 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("does not support smoothing", {"smoothing": True}),
        ("increment_method", {"increment_method": "hist"}),
        ("NaN", {"voltage": VOLTAGE * np.nan}),
        ("one length", {"voltage": VOLTAGE[1:]}),
        ("at least 2", {"voltage": [], "capacity": []}),
        ("voltage must change", {"voltage": 0 * VOLTAGE}),
        ("capacity must change", {"capacity": 0 * CAPACITY}),
        ("voltage_resolution", {"voltage_resolution": 1e-12}),
        ("capacity_resolution", {"capacity_resolution": 0}),
        ("Gaussian is out of range", {"voltage_fwhm": 1e9}),
        ("Gaussian is out of range", {"voltage_fwhm": np.nan}),
        ("mode must be", {"gaussian_mode": "bounce"}),
        ("interpolation_method", {"interpolation_method": "wavy"}),
        ("no finite area", {"normalizing_roof": 0}),
    ],
)
def test_refusals(message, arguments):
    with pytest.raises(InputError, match=message):
        dqdv_np(**{"voltage": VOLTAGE, "capacity": CAPACITY, **arguments})
