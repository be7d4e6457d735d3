"""Degradation modes: against a known truth, on real cells, and beside PyProBE's fit."""

import numpy as np
import polars as pl
import pytest

import fastica as fi
from public_data import data_path

MODES = ["lli", "lam_ne", "lam_pe"]


@pytest.fixture
def simulated():
    folder = data_path("simulated")
    electrodes = {name: pl.read_csv(folder / f"{name}.csv") for name in ("negative", "positive")}
    return pl.read_parquet(folder / "slow.parquet"), electrodes


@pytest.fixture
def p45b():
    halves = pl.read_parquet(data_path("ageing/tum_half_cells.parquet")).sort("capacity_normalised")
    share = pl.col("capacity_normalised")
    negative = halves.filter(cell="p45b_sigr_lithiation").select("voltage_v", lithiation=share)
    positive = halves.filter(cell="p45b_nca_delithiation").select("voltage_v", lithiation=1 - share)
    electrodes = {"negative": negative, "positive": positive.reverse()}
    return pl.read_parquet(data_path("ageing/tum_p45b_pocv.parquet")), electrodes


def charged(log):
    time, current = log["time_s"].to_numpy(), log["current_a"].to_numpy()
    return np.r_[0, np.cumsum(np.diff(time) * current[1:])] / 3600


def misfit(log, electrodes, fit):
    """The RMS error in V of a fit over every logged sample."""
    charge = charged(log)

    def potential(name):
        ends = fit[f"{name}_empty"], fit[f"{name}_full"]
        lithiation = np.interp(charge, charge[[0, -1]], ends)
        return np.interp(lithiation, *electrodes[name]["lithiation", "voltage_v"])

    model = potential("positive") - potential("negative") + fit["offset_v"]
    return np.sqrt(np.mean((model - log["voltage_v"].to_numpy()) ** 2))


def test_known_truth(simulated, figure):
    modes = fi.health.degradation_modes(simulated[0], **simulated[1])
    truth = pl.read_csv(data_path("simulated/truth.csv"))
    worst = 100 * np.abs(modes[MODES].to_numpy() - truth[MODES].to_numpy()).max()
    figure(f"worst error of a mode {worst:.2f} points, target 0.5")
    assert worst < 0.5


def test_real_charges(p45b, figure):
    records, electrodes = p45b
    modes = fi.health.degradation_modes(records, **electrodes)
    fits = modes.rows(named=True)
    errors = [1e3 * misfit(records.filter(cycle=fit["cycle"]), electrodes, fit) for fit in fits]
    figure(f"{min(errors):.1f} to {max(errors):.1f} mV RMS over every sample, target 8")
    last = (f"{m} {100 * fits[-1][m]:.1f} ± {100 * fits[-1][f'{m}_stderr']:.1f} %" for m in MODES)
    figure(f"after 800 cycles: {', '.join(last)}")
    assert len(errors) == 9
    assert max(errors) < 8


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pyprobe")
@pytest.mark.parametrize("scope", ["fit", "whole_call"])
@pytest.mark.parametrize("cell", ["simulated", "p45b"])
@pytest.mark.peers
def test_against_pyprobe(cell, scope, request, race):
    """PyProBE starts from the charge at each sample and interpolators that are already built.

    `fit` starts from as much: one curve and its electrodes. `whole_call` is the public function,
    which also reads, checks and segments the records and builds the electrodes.
    """
    reason = "PyProBE is not installed"
    dma = pytest.importorskip("pyprobe.analysis.degradation_mode_analysis", reason=reason)
    from pyprobe.result import Result

    records, electrodes = request.getfixturevalue(cell)
    records = records.filter(cycle=0)
    tables = [[c.to_numpy() for c in e["lithiation", "voltage_v"]] for e in electrodes.values()]
    negative, positive = (dma.OCP.from_data(*table) for table in tables)
    samples = records["voltage_v"].cast(float).to_numpy(), charged(records)
    frame = pl.LazyFrame(dict(zip(("Voltage [V]", "Capacity [Ah]"), samples, strict=True)))
    log = Result(lf=frame, info={})
    bounds = [(table[0][0], table[0][-1]) for table in tables[::-1] for _ in range(2)]
    settings = {"x0": np.array([0.9, 0.1, 0.1, 0.9]), "bounds": bounds}

    def peer():
        return dma.run_ocv_curve_fit(log, positive, negative, optimizer_options=settings)[0]

    def whole_call():
        return fi.health.degradation_modes(records, **electrodes)

    compiled = [fi._core.Electrode(*(c.astype(float) for c in table)) for table in tables]

    def fit():
        curve = fi.ica(*samples, method=fi.health.modes.COUNT)
        grid = np.array([curve.start_v]), np.array([curve.step_v]), [0, len(curve.dqdv)]
        return dict(fi._core.fit_electrodes(*compiled, *grid, curve.dqdv)[0])

    ours, theirs = race(
        fit if scope == "fit" else whole_call,
        peer,
        against="PyProBE's run_ocv_curve_fit",
        target=20,
    )
    np.testing.assert_allclose(ours["lithium_ah"], theirs.get("Li Inventory [Ah]"), rtol=0.03)
