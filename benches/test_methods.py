"""The time of each method against the number of samples (Feng et al., 2020, Fig. 12)."""

import numpy as np
import pytest

import fastica as fi

CELL = fi.simulate.cell("nmc")


def charge(samples):
    """The voltage and capacity of a charge that was logged in levels of 1 mV."""
    capacity = np.linspace(0.0, 1.0, samples)
    noise = np.random.default_rng(0).normal(0.0, 0.0005, samples)
    return (CELL.voltage(capacity) + noise).round(3), capacity


def misplaced(curve):
    """The share of the charge that is not where the true curve has it."""
    return 0.5 * np.abs(curve.dqdv - CELL.dqdv(curve.voltage)).sum() * curve.step_v


def race_lean(race, samples, method):
    voltage, capacity = charge(samples)
    curves = race(
        lambda: fi.ica(voltage, capacity),
        lambda: fi.ica(voltage, capacity, method=method),
        against=f"our own {method.name}",
    )
    for curve in curves:
        assert curve.voltage[curve.dqdv.argmax()] == pytest.approx(3.66, abs=0.015)
        assert misplaced(curve) < 0.02


@pytest.mark.parametrize("samples", [360, 3600, 36_000, 360_000])
@pytest.mark.parametrize("method", [fi.SavitzkyGolay(), fi.Svr()], ids=lambda method: method.name)
def test_lean_beside_a_fit_as_the_samples_grow(race, method, samples):
    race_lean(race, samples, method)


@pytest.mark.parametrize("samples", [250, 500, 1000, 2000])
def test_lean_beside_the_svr_without_downsampling(race, samples):
    race_lean(race, samples, fi.Svr(points=samples))


@pytest.mark.parametrize(
    "method",
    [fi.Difference(), fi.Spline(), fi.Polynomial(24), fi.Sigmoids()],
    ids=lambda method: method.name,
)
def test_lean_beside_the_other_fits(race, method):
    race_lean(race, 3600, method)
