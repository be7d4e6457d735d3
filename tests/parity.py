"""Curves for the kernels and the stand-ins, simulated and real, and how to compare with a peer."""

import inspect

import numpy as np
import polars as pl

# The voltage range, and each plateau's centre, width and capacity; the rest is spread evenly.
SHAPES = {
    "nmc": ((3.0, 4.2), [(3.45, 0.03, 0.2), (3.7, 0.04, 0.4), (4.05, 0.025, 0.2)]),
    "lfp": ((3.0, 3.6), [(3.25, 0.005, 0.15), (3.34, 0.005, 0.45), (3.38, 0.005, 0.3)]),
}
REAL = {
    "tum_p45b_pocv": pl.col("cycle") == 0,
    "oxford_cell1_first_charge_raw": pl.lit(True),
    "imperial_lgm50_rpt": pl.col("current_a") < -0.4,
    "calce_cs2": (pl.col("cell") == "CS2_35") & (pl.col("cycle") == 10) & (pl.col("step") == 2),
    "calce_k2_lfp": (pl.col("cycle") == 10) & (pl.col("step") == 7),
}


def simulated(samples, *, shape="nmc", resolution=0.001, noise=0.0):
    """Capacity, logged voltage and true dV/dQ of a 1 Ah charge. `noise` is a σ or the errors."""
    (low, high), plateaus = SHAPES[shape]
    v = np.linspace(low, high, 100_001)
    q = (1 - sum(size for *_, size in plateaus)) * (v - low) / (high - low)
    q += sum(size / (1 + np.exp((centre - v) / width)) for centre, width, size in plateaus)
    q = (q - q[0]) / (q[-1] - q[0])
    capacity = np.linspace(0, 1, samples)
    if np.isscalar(noise):
        noise = np.random.default_rng(samples).normal(0, noise, samples)
    voltage = np.round((np.interp(capacity, q, v) + noise) / resolution) * resolution
    return capacity, voltage, np.interp(capacity, q, np.gradient(v, q))


def real(data, name):
    """Capacity, rising from zero, and voltage of one constant-current step."""
    records = pl.read_parquet(data / "ageing" / f"{name}.parquet").filter(REAL[name])
    records = records.unique("time_s", keep="first", maintain_order=True)
    time, voltage = records["time_s"].to_numpy(), records["voltage_v"].to_numpy()
    return (time - time[0]) * abs(records["current_a"].median()) / 3600, voltage


def assert_same_numbers(ours, theirs):
    """Same shape and type, and equal to 1e-9 of the largest value."""
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * abs(theirs).max())


def assert_same_signature(ours, theirs):
    def described(function):
        parameters = inspect.signature(function).parameters.values()
        return [(p.name, p.kind, np.array(p.default).tolist()) for p in parameters]

    assert described(ours) == described(theirs)
