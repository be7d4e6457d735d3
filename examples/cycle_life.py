"""Predict cycle life from the variance of Q100(V) − Q10(V), as Severson et al. (2019) did."""

import numpy as np
import polars as pl

import fastica as fi


def log_variances(result, low_v, high_v):
    """Return for each cell how unevenly its discharge curve changed from cycle 10 to cycle 100."""
    grid = result.grid(low_v, high_v, 0.0015, values="capacity").filter(direction="discharge")
    pairs = grid.filter(cycle=10).join(grid.filter(cycle=100), on="cell", suffix="_100")
    change = pairs["capacity_100"].to_numpy() - pairs["capacity"].to_numpy()
    return pairs.select("cell").with_columns(log_variance=np.log10(np.nanvar(change, axis=1)))


def predict(training, cells):
    """Fit a line to the logarithm of the training cells' lives, and apply it to other cells."""
    line = np.polyfit(training["log_variance"], training["cycle_life"].log10(), 1)
    return 10 ** np.polyval(line, cells["log_variance"].to_numpy())


if __name__ == "__main__":
    fleet = fi.simulate.fleet(cells=12, cycles=400, samples=300)
    soh = pl.col("capacity_ah") / pl.col("capacity_ah").first().over("cell")
    lives = fleet.truth.filter(soh > 0.93).group_by("cell").agg(cycle_life=pl.col("cycle").max())
    early = fi.analyze(fleet.records.filter(pl.col("cycle").is_in([10, 100])))
    cells = log_variances(early, 3.0, 4.2).join(lives, on="cell")
    print(cells[8:].with_columns(predicted=predict(cells[:8], cells[8:]).round()))
