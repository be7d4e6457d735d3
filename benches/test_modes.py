"""Degradation modes: against a known truth, on real cells, and beside PyProBE and PyDMA."""

import itertools
import time

import numpy as np
import polars as pl
import pytest

import fastica as fi
from blends import BLEND_MODES, blend_curves, frame_of, random_losses, table_of
from fastica.health._electrodes.candidates import pairs_of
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


def test_the_library(p45b, figure):
    errors = fi.health.electrodes().select("name", "source", mv=1e3 * pl.col("rmse_v"))
    silicon = (pl.col("name") == "silicon") & pl.col("source").str.starts_with("tum_")
    usual, worst = errors.filter(~silicon)["mv"], errors["mv"].max()
    figure(f"errors of {usual.min():.1f} to {usual.max():.1f} mV, and {worst:.1f} for the silicon")
    records = p45b[0].filter(pl.col("cycle").is_in([0, 800]))
    with_all, with_movable = (
        fi.health.degradation_modes(records, negative=p45b[1]["negative"], positive=source)["lli"]
        for source in ("nmc811:chen2020", "nmc:tum_lg_m36")
    )
    figure(f"lli with chen2020 is {with_all[1] / with_movable[1]:.2f} times that with tum_lg_m36")
    assert with_all[1] < with_movable[1]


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
    figure(f"after 800 cycles: {last_modes(modes)}")
    assert len(errors) == 9
    assert max(errors) < 8


def last_modes(modes):
    row = modes.row(-1, named=True)
    known = [mode for mode in (*MODES, *BLEND_MODES[2:]) if row.get(mode) is not None]
    percent = {name: 100 * value for name, value in row.items() if isinstance(value, float)}
    return ", ".join(
        f"{m} {percent[m]:.1f} ({percent[f'{m}_low']:.1f} to {percent[f'{m}_high']:.1f}) %"
        for m in known
    )


@pytest.mark.parametrize("silicon", ["silicon", "silicon:verbrugge2016"])
def test_real_charges_from_names(p45b, silicon, figure):
    """The library's other silicon was derived from this cell, so the second case leaves it out."""
    blend = fi.health.Blend("graphite", silicon)
    modes = fi.health.degradation_modes(p45b[0], negative=blend, positive="nca")
    figure(f"after 800 cycles: {last_modes(modes)}; target for lli 18.2 ± 1")
    assert modes["lli"][-1] == pytest.approx(0.182, abs=0.01)


def simulated_blends():
    """Yield sources, their tables, losses and records, for every mix of the published curves."""
    half_cells = pl.read_parquet(data_path("electrodes/half_cells.parquet"))
    rng = np.random.default_rng(20)
    mixes = itertools.product(
        ["graphite:tum_kuecher", "graphite:tum_haidi", "graphite:ai2020"],
        ["silicon:tum_p45b_reconstructed", "silicon:verbrugge2016"],
        ["nca:tum_m35a", "nmc:tum_lg_m36", "nmc811:chen2020"],
        [1, -1],
    )
    for *labels, sign in mixes:
        negative, positive = ["lithiation", "delithiation"][::sign]
        branches = zip(labels, (negative, negative, positive), strict=True)
        tables = [table_of(half_cells, *one) for one in branches]
        losses = random_losses(rng, 3)
        yield labels, tables, losses, blend_curves(*tables, losses, rng.uniform(0.1, 0.3), sign)


def test_blends_with_their_own_half_cells(figure):
    errors = []
    for _, tables, losses, records in simulated_blends():
        *parts, positive = map(frame_of, tables)
        modes = fi.health.degradation_modes(
            records, negative=fi.health.Blend(*parts), positive=positive
        )
        errors.append(100 * np.abs(modes[BLEND_MODES].to_numpy() - losses))
    worst = np.vstack(errors).max(axis=0)
    figure(f"worst errors of {BLEND_MODES}: {worst.round(2)} points, targets 0.5, 1, 1.5 and 3")
    assert (worst < [0.5, 1, 1.5, 3]).all()


def test_blends_with_their_sources_left_out(figure):
    library = fi.health.electrodes().select("name", label=pl.format("{}:{}", "name", "source"))
    errors, covered = [], []
    for (*parts, positive), _, losses, records in simulated_blends():
        others = [
            library.filter(pl.col("label") != label, name=label.split(":")[0])["label"].unique()
            for label in parts
        ]
        blend = fi.health.Blend(*(sorted(labels) for labels in others))
        modes = fi.health.degradation_modes(records, negative=blend, positive=positive)
        value, low, high = (
            modes[[mode + end for mode in BLEND_MODES]].to_numpy()[1:]
            for end in ("", "_low", "_high")
        )
        errors.append(100 * (value - losses[1:]))
        covered.append(
            np.where(np.isnan(value), np.nan, (low <= losses[1:]) & (losses[1:] <= high))
        )
    errors, coverage = np.vstack(errors), np.nanmean(np.vstack(covered), axis=0)
    figure(
        f"{BLEND_MODES}: RMSE {np.sqrt(np.nanmean(errors**2, axis=0)).round(2)} points, answered "
        f"{np.isfinite(errors).mean(axis=0).round(2)}, covered {coverage.round(2)}, target 0.8"
    )
    assert coverage.min() >= 0.8


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("preset", ["fast", "thorough"])
def test_a_blend_against_pydma(p45b, preset, figure):
    """Both get the same three half cells and one charge. PyDMA runs only once.

    `thorough` is its default, and takes many minutes.
    """
    pydma = pytest.importorskip("pydma", reason="PyDMA is not installed")
    half_cells = pl.read_parquet(data_path("electrodes/half_cells.parquet"))
    labels = "graphite:tum_kuecher", "silicon:tum_p45b_reconstructed"
    parts = [table_of(half_cells, label, "lithiation") for label in labels]
    records, positive = p45b[0].filter(cycle=0), p45b[1]["positive"]
    charge, voltage = charged(records), records["voltage_v"].cast(float).to_numpy()

    def ours():
        blend = fi.health.Blend(*map(frame_of, parts))
        return fi.health.degradation_modes(records, negative=blend, positive=positive)

    def theirs():
        anode = pydma.BlendElectrode(*(pydma.ElectrodeOCP(*part) for part in parts))
        cathode = pydma.ElectrodeOCP(
            *positive["lithiation", "voltage_v"].to_numpy().T, electrode_type="cathode"
        )
        config = pydma.DMAConfig(
            use_anode_blend=True, speed_preset=preset, random_seed=0, print_progress=False
        )
        return pydma.DMAAnalyzer(config=config, anode=anode, cathode=cathode).analyze(
            charge, voltage
        )

    def timed(call):
        start = time.process_time()
        return call(), time.process_time() - start

    (modes, our_s), (result, their_s) = (
        min((timed(ours) for _ in range(5)), key=lambda run: run[1]),
        timed(theirs),
    )
    # Both are judged at the same points: 200 equal steps of charge.
    [curve] = modes._fitted_curves(modes["segment"][0])
    states = curve.charge_ah / modes["capacity_ah"][0]
    their_v = np.interp(states, result.soc_reconstructed, result.ocv_reconstructed)
    our_mv, their_mv = (
        1e3 * np.sqrt(np.mean((v - curve.measured_v) ** 2)) for v in (curve.fitted_v, their_v)
    )
    times = f"{our_s:.3f} s against {their_s:.1f} s"
    figure(f"{their_s / our_s:.0f}× PyDMA in CPU time, target 100×; {times}")
    figure(f"residual {our_mv:.2f} mV against {their_mv:.2f} mV, target 1.1 times")
    assert our_mv <= 1.1 * their_mv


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

    compiled = pairs_of(**electrodes)[0].during("charge")
    states = (np.arange(200) + 0.5) / 200

    def fit():
        capacity = samples[1][-1]
        voltage = np.interp(states * capacity, samples[1], samples[0])
        return dict(fi._core.fit_checkups([[(compiled, voltage, capacity, 0.03)]], 1.0, False)[0])

    ours, theirs = race(
        fit if scope == "fit" else whole_call,
        peer,
        against="PyProBE's run_ocv_curve_fit",
        target=20,
    )
    np.testing.assert_allclose(ours["lithium_ah"], theirs.get("Li Inventory [Ah]"), rtol=0.03)
