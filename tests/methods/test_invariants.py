"""What holds for every method there is, in dQ/dV and in dV/dQ."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from logs import NMC, ROUNDING, sampled

VOLTAGE, CAPACITY = sampled(NMC, 3600, noise=0.0005)
TIME = np.arange(3600.0)


def suited(method, step):
    """The method for a charge (`step` 1) or for its mirror image (-1)."""
    if method != fi.ShapePreserving.name:
        return method
    clean = {"time_s": TIME, "voltage_v": NMC.voltage(CAPACITY)[::step], "current_a": float(step)}
    return fi.ShapePreserving(pl.DataFrame(clean))


def dqdv_by_ica(*samples, **options):
    curve = fi.ica(*samples, **options)
    return curve.voltage, curve.dqdv


def dqdv_by_dva(*samples, **options):
    curve = fi.dva(*samples, **options)
    order = np.argsort(curve.voltage)
    return curve.voltage[order], 1 / curve.dvdq[order]


@pytest.mark.parametrize("differentiate", [dqdv_by_ica, dqdv_by_dva], ids=["ica", "dva"])
@pytest.mark.parametrize("method", [*fi.Method._by_name, fi.Svr("ncm-double", "value")], ids=str)
@pytest.mark.parametrize(
    ("current", "clock", "step"),
    [(50e-6, 0, 1), (300, 0, 1), (1, 1.7e9, 1), (1, 0, -1)],
    ids=["a coin cell's current", "a pack's current", "a later clock", "reversed"],
)
def test_only_the_current_scales_the_curve(current, clock, step, method, differentiate):
    voltage, dqdv = differentiate(VOLTAGE, time=TIME, current=1.0, method=suited(method, 1))
    changed = differentiate(
        VOLTAGE[::step], time=TIME + clock, current=step * current, method=suited(method, step)
    )
    np.testing.assert_allclose(changed[0], voltage, rtol=1e-7)
    rounding = 2 * ROUNDING if method == "lean" and current != 1 else 0
    np.testing.assert_allclose(changed[1] / current, dqdv, rtol=rounding, atol=1e-5 * dqdv.max())
