import polars as pl
import pytest

import fastica as fi


@pytest.mark.parametrize(("last", "recovers"), [(19, True), (29, False)])
def test_a_jump_in_resistance_that_recovers_is_said_to(last, recovers):
    records = fi.simulate.fleet(cells=6, cycles=30, samples=400).records
    is_loose = (pl.col("cell") == "cell_002") & pl.col("cycle").is_between(10, last)
    jump = is_loose * 0.05 * pl.col("current_a").sign()
    (reason,) = fi.health.outliers(records.with_columns(pl.col("voltage_v") + jump))["reason"]
    assert "Resistance jumped near cycle 10" in reason
    assert ("recovered by cycle 20" in reason) == ("recovered" in reason) == recovers
