"""Capacity from partial charges, and the faults of packs: accuracy and time.

FASTICA_FLEETS names the folder that scripts/simulate_fleets.py wrote.
"""

import os
import time
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from public_data import data_path
from telemetry import pack_log

NMC811 = {"negative": "graphite-siox", "positive": "nmc811"}
LFP = {"negative": "graphite", "positive": "lfp", "voltage_range": (2.0, 3.6)}
# The fleet, the factor on its state of charge (None leaves it out), and the chemistry.
FLEETS = {
    "nmc811, voltage": ("nmc811", None, NMC811),
    "nmc811, voltage, another negative": ("nmc811", None, NMC811 | {"negative": "graphite"}),
    "nmc811, BMS": ("nmc811", 1, {}),
    "nmc811, both": ("nmc811", 1, NMC811),
    "nmc811, SOC 8 % low": ("nmc811", 0.92, NMC811),
    "nmc811, SOC 8 % high": ("nmc811", 1.08, NMC811),
    "nmc811, SOC 8 % high, another negative": ("nmc811", 1.08, NMC811 | {"negative": "graphite"}),
    "lfp, voltage": ("lfp", None, LFP),
    "lfp, both": ("lfp", 1, LFP),
}
FAULTS = {
    "soc_offset": {"offset": 0.05},
    "resistance": {"resistance": 0.5},
    "capacity": {"capacity": 0.08},
    "self_discharge": {"leak": 0.02},
}
# The chemistry of each fleet of that script. The constants were set on the first six.
SIMULATED = {
    "nmc532": ("graphite", "nmc532"),
    "lco": ("graphite", "lco"),
    "nca": ("graphite", "nca"),
    "nco": ("graphite", ["lco", "nca", "nmc"]),
    "nca_silicon": ("graphite+silicon", "nca"),
    "nmc_silicon": ("graphite+silicon", "nmc"),
    "test_lco": ("graphite", "lco"),
    "test_nmc": ("graphite", "nmc"),
    "test_nca_silicon": ("graphite+silicon", "nca"),
}


def rmse(errors):
    return 100 * np.sqrt((errors**2).mean())


def describe(figure, records, truth, **chemistry):
    """From records, and from the curves alone, as in a result folder whose inputs are gone."""
    true_ah = truth["capacity_ah"]
    true_soh = truth.select(pl.col("capacity_ah") / pl.col("capacity_ah").first().over("cell"))
    for name, source in {"records": records, "curves": fi.analyze(records)}.items():
        table = fi.health.capacity(source, **chemistry)
        assert (table["capacity_ah"].is_not_null() | table["reason"].is_not_null()).all()
        if not table["capacity_ah"].count():
            figure(f"{name}: no answer: {table['reason'][0]}")
            continue
        covered = true_ah.is_between(table["capacity_low_ah"], table["capacity_high_ah"]).mean()
        width = ((table["capacity_high_ah"] - table["capacity_low_ah"]) / true_ah).mean() / 2
        figure(
            f"{name}: {table['capacity_ah'].count()} answers; SOH RMSE "
            f"{rmse(table['soh'] - true_soh.to_series()):.2f} points; Ah RMSE "
            f"{rmse(table['capacity_ah'] / true_ah - 1):.1f} %; interval ±{width:.1%} covers "
            f"{covered:.0%}; {table['disagree'].sum()} disagree"
        )


@pytest.mark.parametrize("case", FLEETS)
def test_fleets_of_another_simulator(case, figure):
    name, factor, chemistry = FLEETS[case]
    records = pl.read_parquet(data_path(f"fleets/{name}/records.parquet"))
    soc = pl.col("soc_percent")
    records = records.with_columns(soc * factor) if factor else records.drop(soc)
    describe(figure, records, pl.read_csv(data_path(f"fleets/{name}/truth.csv")), **chemistry)


@pytest.mark.skipif("FASTICA_FLEETS" not in os.environ, reason="needs the simulated fleets")
@pytest.mark.parametrize("name", SIMULATED)
def test_other_chemistries(name, figure):
    folder, (negative, positive) = Path(os.environ["FASTICA_FLEETS"], name), SIMULATED[name]
    records, truth = pl.read_parquet(folder / "records.parquet"), pl.read_csv(folder / "truth.csv")
    limits = truth["low", "high"].row(0)
    describe(figure, records, truth, negative=negative, positive=positive, voltage_range=limits)


def test_real_vehicles(figure):
    records = pl.read_parquet(data_path("ageing/ev_fleet_scut.parquet"))
    halves = {"all": True, "even": pl.col("cycle") % 2 == 0, "odd": pl.col("cycle") % 2 == 1}
    for name, half in halves.items():
        table = fi.health.capacity(records.filter(half))
        assert table["capacity_ah"].count() == 3
        figure(f"{name} charges: {table['capacity_ah'].round(1).to_list()} Ah")
    car = records.filter(cell="vehicle01").drop("soc_percent")
    table = fi.health.capacity(car, "graphite", "nmc", pack=fi.Pack(series=91))
    columns = "capacity_ah", "capacity_low_ah", "capacity_high_ah", "reason"
    figure(f"the car from its voltage alone: {table[columns].row(0)}")


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_packs(chemistry, figure):
    def findings(count, **faults):
        logs = (pack_log(1000 + seed, 16, chemistry, **faults) for seed in range(count))
        named = [log.with_columns(cell=pl.lit(str(k))) for k, log in enumerate(logs)]
        return fi.health.pack_balance(pl.concat(named), fi.Pack("u*")).filter("unusual")

    figure(f"{findings(100)['pack'].n_unique()} of 100 sound packs have a finding")
    for kind, fault in FAULTS.items():
        found = findings(20, **fault).filter(pl.col("cell").str.ends_with("/u1"))
        assert len(found)
        figure(f"{kind} in 20 packs: {dict(Counter(found['kind']))}")


@pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")
@pytest.mark.parametrize("car", [3, 4])
def test_real_packs(car, figure):
    table = fi.health.pack_balance(data_path(f"packs/car{car}_processed.zip"), fi.Pack("V_*"))
    named = table.filter("unusual").select("kind", (1000 * pl.col("offset_v")).round()).rows()
    figure(f"named, with mV: {named}; highest resistance {table['resistance_ratio'].max():.2f}")
    assert len(table) == 87


def test_a_thousand_vehicle_quarters(figure):
    records = pl.read_parquet(data_path("fleets/nmc811/records.parquet"))
    records = pl.concat(records.with_columns(pl.col("cell") + f"_{k}") for k in range(42))
    start = time.perf_counter()
    table = fi.health.capacity(records, **NMC811)
    figure(f"{len(table):,} vehicle-quarters in {time.perf_counter() - start:.1f} s (target 20 s)")
    assert table["basis"].to_list() == ["both"] * 1008
