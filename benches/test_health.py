"""The error of each indicator on held-out cells of public data, beside Tian et al. (2020)."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import polars as pl
import pytest

import fastica as fi
from fastica import health
from public_data import data_path

OXFORD, NASA, CALCE = "oxford_charge_10mv_grid", "nasa_charge", "calce_cs2"
RATE = health.TemperatureRate(3.8, 4.0, step=0.01)

# The data, the indicator, the paper's mean RMSE, and the mean RMSE to stay within.
CASES = {
    "oxford-peak": (OXFORD, health.PeakHeight(), 0.89, 1.0),
    "oxford-window": (OXFORD, health.IcWindow(3.7, 4.0), None, 0.6),
    "nasa-peak": (NASA, health.PeakHeight(), 1.88, 1.88),
    "nasa-rate": (NASA, RATE, 2.01, 2.01),
    "nasa-rate-alone": (NASA, replace(RATE, integrate=False), 2.01, 2.01),
    "nasa-fusion": (NASA, health.Fusion(health.PeakHeight(), RATE), None, None),
    "calce-peak": (CALCE, health.PeakHeight(), None, None),
    "calce-window": (CALCE, health.IcWindow(3.9, 4.15), None, None),
}


@cache
def analysis(name):
    records = data_path(f"ageing/{name}.parquet")
    return fi.analyze(records, thermal=name == NASA), records.with_suffix(".capacity.csv")


@cache
def errors(case):
    name, indicator, *_ = CASES[case]
    return health.cross_validate(*analysis(name), indicator)


@pytest.mark.parametrize("case", CASES)
def test_held_out_error(case, figure):
    name, _, paper, target = CASES[case]
    table = errors(case)
    mean = table["rmse_pct"].mean()
    if case == "nasa-fusion":
        target = min(errors(part)["rmse_pct"].mean() for part in ("nasa-peak", "nasa-rate"))
    beside = f", paper {paper}" if paper else ""
    if target:
        beside += f", target {target:.2f}{'' if mean <= target else ' MISSED'}"
    cells = ", ".join(f"{value:.2f}" for value in table["rmse_pct"])
    line = table["baseline_rmse_pct"].mean()
    figure(f"mean RMSE {mean:.2f} points{beside}; straight line {line:.2f}; by cell {cells}")

    labelled, estimated = len(table.predictions), table["n"].sum()
    coverage = (table["coverage"] * table["n"]).sum() / estimated
    figure(
        f"worst error {table['max_error_pct'].max():.1f}; {labelled - estimated} of {labelled} "
        f"cycles without an estimate, {table['out_of_range'].sum()} flagged; 90 % intervals of "
        f"±{table['interval_pct'].mean():.1f} cover {100 * coverage:.0f} %"
    )
    assert labelled == len(pl.read_csv(analysis(name)[1]))
    assert table.predictions.filter(pl.col("soh").is_null())["reason"].null_count() == 0


def test_three_training_cells(figure):
    """Train on three of Oxford's eight cells, in every fourth way, and test on the other five."""
    result, labels = analysis(OXFORD)[0], pl.read_csv(analysis(OXFORD)[1])
    scores = []
    for three in list(combinations(labels["cell"].unique().sort(), 3))[::4]:
        inside = pl.col("cell").is_in(three)
        model = health.fit(result, labels.filter(inside), health.PeakHeight())
        scores.append(model.evaluate(result, labels).filter(~inside))
    table = pl.concat(scores)
    flagged = table["out_of_range"].sum() / table["n"].sum()
    figure(
        f"90 % intervals of ±{table['interval_pct'].mean():.1f} cover "
        f"{100 * table['coverage'].mean():.0f} %; {100 * flagged:.1f} % flagged"
    )
    assert table["coverage"].mean() > 0.8
