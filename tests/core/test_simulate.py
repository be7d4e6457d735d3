import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_the_analysis_recovers_the_truth(chemistry):
    fleet = fi.simulate.fleet(2, 30, chemistry=chemistry, samples=3000)
    result = fi.analyze(fleet.records)
    both = result.segments.join(fleet.truth, on=["cell", "cycle"], suffix="_true")
    assert len(both) == 2 * 30 * 2
    np.testing.assert_allclose(both["capacity_ah"], both["capacity_ah_true"], rtol=1e-6)
    assert fleet.truth["capacity_ah"][29] / fleet.truth["capacity_ah"][0] == pytest.approx(
        0.85, 0.05
    )
    last = result.curve(result.segments["segment"][-1])
    truth = fleet.cell("cell_001", 29).dqdv(last.voltage, -1.25)
    assert np.linalg.norm(last.dqdv - truth) < 0.03 * np.linalg.norm(truth)
    tracks = result.peaks.group_by("cell", "track").len()
    assert tracks["len"].to_list() == [30] * 12


def test_the_true_curve_is_the_slope_of_the_charge():
    cell, voltage = fi.simulate.cell("lfp", 2).aged(0.1), np.linspace(2.8, 3.6, 20_001)
    np.testing.assert_allclose(np.gradient(cell.charge(voltage), voltage), cell.dqdv(voltage), 1e-3)


def test_a_cell_depends_only_on_the_seed_and_its_number():
    whole = fi.simulate.fleet(3, 2, seed=7).records
    alone = fi.simulate.fleet(1, 2, seed=7, first_cell=2).records
    assert_frame_equal(alone, whole.filter(pl.col("cell") == "cell_002"))
    assert not whole.equals(fi.simulate.fleet(3, 2, seed=8).records)


def test_the_logger_rounds_and_adds_noise():
    clean, noisy = (
        fi.simulate.fleet(1, 5, resolution_v=step, noise_v=noise).records["voltage_v"]
        for step, noise in [(0, 0), (0.002, 0.004)]
    )
    assert (noisy - clean).std() == pytest.approx(np.hypot(0.004, 0.002 / 12**0.5), rel=0.05)
    np.testing.assert_allclose(noisy * 500, (noisy * 500).round())


def test_a_charge_shorter_than_a_row_is_refused():
    with pytest.raises(fi.InputError, match="before its first row"):
        fi.simulate.stepped_charge(fi.simulate.cell(), [100], interval_s=60)
