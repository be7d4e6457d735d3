import numpy as np
import polars as pl
import pytest

import fastica as fi

# name: the file, and the rows of one constant-current step in it
REAL = {
    "nasa": ("nasa_charge", {"cell": "B0005", "cycle": 20}, 1),
    "calce-lco": ("calce_cs2", {"cell": "CS2_35", "cycle": 50}, 1),
    "calce-lfp": ("calce_k2_lfp", {"cycle": 50}, 1),
    "tum": ("tum_p45b_pocv", {"cycle": 0}, 1),
    "imperial-nmc": ("imperial_lgm50_rpt", {}, -1),
    "tub-nmc": ("tub_nmc_pulse_and_cc", {"step": 4}, 1),
    "aboutenergy-nmc": ("aboutenergy_rates", {"cell": "NMC", "cycle": 0}, -1),
    "aboutenergy-lfp": ("aboutenergy_rates", {"cell": "LFP", "cycle": 0}, -1),
}


@pytest.fixture(scope="session")
def logged():
    """Make the voltage and capacity of a simulated charge, logged in levels of 1 mV."""

    def make(chemistry="nmc", samples=3600, noise=0.0005, seed=0):
        capacity = np.linspace(0.0, 1.0, samples)
        voltage = fi.simulate.cell(chemistry).voltage(capacity)
        return (voltage + np.random.default_rng(seed).normal(0, noise, samples)).round(3), capacity

    return make


@pytest.fixture(scope="session")
def real(data):
    """Read one of the real charges or discharges, as arguments for `fastica.ica`."""

    def read(name):
        file, where, sign = REAL[name]
        rows = pl.scan_parquet(data / "ageing" / f"{file}.parquet")
        rows = rows.filter(sign * pl.col("current_a") > 0.01, **where).collect()
        return {"voltage": rows["voltage_v"], "time": rows["time_s"], "current": rows["current_a"]}

    return read
