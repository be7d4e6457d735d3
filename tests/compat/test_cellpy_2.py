"""cellpy 2 needs Python 3.13, and so an environment of its own.

With only pytest, cellpy and fastica there: pytest --confcutdir tests/compat THIS_FILE
"""

import numpy as np
import pytest

from fastica import FasticaWarning, InputError
from fastica.compat.cellpy import transform_half_cycle
from parity import assert_same_numbers, assert_same_signature, simulated

ica = pytest.importorskip("cellpy.ica", reason="cellpy 2 is not installed")

CAPACITY, VOLTAGE, _ = simulated(3000, noise=5e-4)
both_derivatives = pytest.mark.parametrize("derivative", ["dqdv", "dvdq"])


def assert_parity(*arguments, **settings):
    ours = transform_half_cycle(*arguments, **settings)
    theirs = ica.transform_half_cycle(*arguments, **settings)
    assert type(ours) is type(theirs)
    for name, expected in vars(theirs).items():
        if isinstance(expected, np.ndarray):
            assert_same_numbers(getattr(ours, name), expected)
        else:
            assert getattr(ours, name) == expected


def test_signature():
    assert_same_signature(transform_half_cycle, ica.transform_half_cycle)


@both_derivatives
def test_defaults(curve, derivative):
    assert_parity(curve[1], curve[0], derivative=derivative)


@both_derivatives
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"voltage_resolution": 0.005, "capacity_resolution": 0.002},
        {"max_points": 500},
        {"interpolation_method": "previous"},
        {"pre_smoothing": True, "diff_smoothing": True, "savgol_window_divisor": 20},
        {"pre_smoothing": True, "savgol_order": 2},
        {"post_smoothing": False, "normalize": False},
        {"voltage_fwhm": 0.03, "capacity_fwhm": 0.05},
        {"gaussian": ica.GaussianOptions(mode="constant", cval=1.0, truncate=2.0)},
        {"gaussian": ica.GaussianOptions(order=1), "normalize": False},
        {"normalizing_factor": 3.0, "normalizing_roof": 2.0},
    ],
    ids=str,
)
def test_options(settings, derivative):
    assert_parity(VOLTAGE, CAPACITY, ica.IcaOptions(**settings), derivative=derivative)


@both_derivatives
def test_a_falling_capacity_with_an_offset_is_kept_with_a_warning(derivative):
    with pytest.warns(FasticaWarning, match="last capacity"):
        assert_parity(VOLTAGE, 6 - CAPACITY, ica.IcaOptions(), derivative=derivative)


def test_a_false_peak_at_constant_voltage_is_kept_with_a_warning():
    with pytest.warns(FasticaWarning, match="false peak"):
        assert_parity(np.minimum(VOLTAGE, 4.08), CAPACITY)


def test_cellpy_runs_on_the_stand_in(monkeypatch):
    expected = ica.dqdv((VOLTAGE, CAPACITY))
    monkeypatch.setattr(ica, "transform_half_cycle", transform_half_cycle)
    assert_same_numbers(
        ica.dqdv((VOLTAGE, CAPACITY))["dqdv"].to_numpy(), expected["dqdv"].to_numpy()
    )


def test_options_of_another_kind_are_refused():
    with pytest.raises(InputError, match="IcaOptions"):
        transform_half_cycle(VOLTAGE, CAPACITY, {"voltage_fwhm": 0.1})
