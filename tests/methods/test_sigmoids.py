import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica._batch.plateaus import plateaus_of
from fastica.simulate import Cell, Plateau


def life(cells):
    """The records of one charge of each of `cells`, as the cycles of one."""
    rng = np.random.default_rng(0)

    def charge(cycle, cell):
        capacity = np.linspace(0, cell.capacity_ah, 3000)
        voltage = (cell.voltage(capacity, 1.0) + rng.normal(0, 0.0005, 3000)).round(3)
        columns = {"time_s": 3600 * capacity, "voltage_v": voltage, "current_a": 1.0}
        return pl.DataFrame({**columns, "cycle": cycle})

    return pl.concat(charge(cycle, cell) for cycle, cell in enumerate(cells))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_known_plateaus_are_recovered_and_a_spare_node_is_left_out(logged, chemistry, seed):
    curve = fi.ica(*logged(chemistry, seed=seed), method=fi.Sigmoids())
    found, truth = curve.plateaus(), pl.DataFrame(fi.simulate.cell(chemistry).plateaus)
    assert curve.fit["status"] == "converged"
    assert found["node"].to_list() == [1, 2, 3, 4]
    np.testing.assert_allclose(found["capacity_ah"], truth["capacity_ah"], rtol=0.02)
    np.testing.assert_allclose(found["width_v"], truth["width_v"], rtol=0.05)
    assert ((found["voltage_v"] - truth["voltage_v"]).abs() < 0.05 * truth["width_v"]).all()


@pytest.mark.parametrize("started", [False, True])
def test_each_plateau_is_followed_over_a_life(started):
    cells = [fi.simulate.cell("lfp").aged(loss) for loss in np.linspace(0, 0.2, 8)]
    # At open circuit, so 30 mV or more below every cycle's peaks.
    start = pl.DataFrame(cells[0].plateaus) if started else None
    found = fi.analyze(life(cells), method=fi.Sigmoids(start=start)).plateaus()
    truth = [plateau.capacity_ah for cell in cells for plateau in cell.plateaus]
    np.testing.assert_allclose(found.sort("cycle", "node")["capacity_ah"], truth, rtol=0.02)


def test_nodes_keep_their_numbers_when_one_passes_another():
    cells = [
        Cell((Plateau(3.7, 0.01, 0.3), Plateau(centre, 0.06, 0.7)), limits_v=(3.3, 4.1))
        for centre in np.linspace(3.67, 3.73, 6)
    ]
    result = fi.analyze(life(cells), method=fi.Sigmoids(2))
    found = result.plateaus()
    np.testing.assert_allclose(found.filter(node=1)["capacity_ah"], [0.7] * 6, rtol=0.02)
    fits = result.segments.lazy().select("segment", "cell", "cycle", "direction", "fit")
    last = plateaus_of(fits, result.method).filter(cycle=5).collect()
    assert last.equals(found.filter(cycle=5))
    assert last["node"].to_list() == [2, 1]


def test_a_segment_without_a_curve_has_no_plateaus():
    records = life([fi.simulate.cell("nmc")] * 2)
    records = records.filter((pl.col("cycle") == 0) | (pl.int_range(pl.len()) % 300 == 0))
    assert set(fi.analyze(records, method=fi.Sigmoids()).plateaus()["cycle"]) == {0}


def test_other_methods_have_no_plateaus(logged):
    with pytest.raises(fi.InputError, match="Sigmoids"):
        fi.ica(*logged(), method=fi.Spline()).plateaus()
