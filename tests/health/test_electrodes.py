"""The library of half cells, blends, and intervals that include the choice of half cell."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import fastica as fi
from ageing import graphite, half_cell, layered, slow_charges
from blends import BLEND_MODES, blend_curves, frame_of, table_of
from fastica.health import Blend, degradation_modes
from fastica.health._electrodes import library

X = np.linspace(0, 1, 2000)
SILICON = 0.45 - 0.4 * X + 0.5 * np.exp(-12 * X)
OWN = (X, graphite(X)), (X, SILICON), (X, layered(X))
LOSSES = np.array([(0, 0, 0, 0), (0.08, 0.02, 0.03, 0.2), (0.17, 0.1, 0.05, 0.4)])


def stored(label, branch):
    entries = (one for one in library.entries() if one.label == label)
    return next(one for one in entries if one.branch in (branch, "both")).table()


def cell_of(first, second, positive, sign=1):
    filling, emptying = ["lithiation", "delithiation"][::sign]
    tables = stored(first, filling), stored(second, filling), stored(positive, emptying)
    return blend_curves(*tables, LOSSES, sign=sign)


def covers(modes, names=BLEND_MODES, truth=LOSSES):
    low, high = (modes[[name + end for name in names]].to_numpy() for end in ("_low", "_high"))
    return ((low <= truth) & (truth <= high)).all()


@pytest.fixture(scope="module")
def by_name():
    records = cell_of("graphite:tum_haidi", "silicon:verbrugge2016", "nca:tum_m35a")
    return degradation_modes(records, negative=Blend("graphite", "silicon"), positive="nca")


def test_the_library_lists_each_curve_with_its_credit_and_error():
    listed = fi.health.electrodes()
    assert listed.columns[:4] == ["name", "source", "branch", "credit"]
    assert {"graphite", "silicon", "graphite-siox", "nmc", "nca", "lco", "lfp"} < {*listed["name"]}
    assert listed["rmse_v"].max() < 0.002
    assert listed["credit"].str.contains("BSD").all()


def test_the_library_follows_its_sources(data):
    published = pl.read_parquet(data / "electrodes/half_cells.parquet")
    for entry in library.entries():
        lithiation, voltage = table_of(published, entry.label, entry.branch)
        points = np.linspace(lithiation[0], lithiation[-1], 102)[3:-3]
        errors = np.interp(points, *entry.table()) - np.interp(points, lithiation, voltage)
        # The derived silicon has spikes, which `table_of` and the library treat differently.
        limit = 0.008 if entry.source == "tum_p45b_reconstructed" else 0.002
        assert np.sqrt(np.mean(errors**2)) < limit, entry.label


@pytest.mark.parametrize("sign", [1, -1], ids=["charge", "discharge"])
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_each_material_of_a_blend_gets_its_own_loss(sign, share):
    *parts, positive = map(frame_of, OWN)
    records = blend_curves(*OWN, LOSSES, share, sign)
    modes = degradation_modes(records, negative=Blend(*parts), positive=positive)
    assert (np.abs(modes[BLEND_MODES].to_numpy() - LOSSES) < [0.005, 0.01, 0.015, 0.03]).all()
    assert modes["negative_share"][0] == pytest.approx(share, abs=0.005)
    assert "lam_pe_first" not in modes.columns


def test_a_positive_blend():
    spinel = 4.15 - 0.08 * np.tanh(15 * (X - 0.5)) - 0.1 * X + 0.3 * np.exp(-30 * X) - X**40
    volts = np.linspace(4.5, 2.9, 4000)
    filled = [np.interp(-volts, -potential, X) for potential in (layered(X), spinel)]

    def charge(cycle, second_left):
        held = 0.7 * filled[0] + 0.3 * second_left * filled[1]
        positive = lambda y: np.interp(y * held[-1], held, volts)  # noqa: E731
        records = slow_charges([(0.1 * cycle, 0, 1 - held[-1])], positive)
        return records.with_columns(cycle=cycle)

    blend = Blend(layered, frame_of((X, spinel)))
    records = pl.concat([charge(0, 1.0), charge(1, 0.8)])
    aged = degradation_modes(records, negative=graphite, positive=blend).row(1, named=True)
    assert (aged["lam_pe_first"], aged["lam_pe_second"]) == pytest.approx((0, 0.2), abs=0.01)


def test_a_material_that_is_absent_has_no_loss_and_a_reason():
    blend = Blend(graphite, frame_of(OWN[1]))
    modes = degradation_modes(slow_charges(LOSSES[:, :3]), negative=blend, positive=layered)
    assert modes["lam_ne_second"].count() == 0
    assert modes["reason"].str.starts_with("lam_ne_second undetermined").all()
    np.testing.assert_allclose(modes["lam_ne_first"], LOSSES[:, 1], atol=0.005)


def test_a_name_stands_for_all_its_sources_and_the_right_one_wins(by_name):
    assert len(by_name.ranking) == 4 * 2 * 2
    assert by_name.ranking.row(0)[1:3] == (
        "graphite:tum_haidi+silicon:verbrugge2016",
        "nca:tum_m35a",
    )
    assert by_name.ranking["weight"].sum() == pytest.approx(1)
    assert covers(by_name)


def test_without_the_right_sources_the_intervals_widen_and_still_cover(by_name):
    records = cell_of("graphite:tum_haidi", "silicon:verbrugge2016", "nca:tum_m35a")
    others = ["graphite:tum_kuecher", "graphite:ai2020"]
    blend = Blend(others, "silicon:tum_p45b_reconstructed")
    modes = degradation_modes(records, negative=blend, positive="nca")
    assert covers(modes)
    assert modes["lam_ne_second_stderr"][-1] > by_name["lam_ne_second_stderr"][-1]


def test_a_discharge_follows_the_other_branch():
    labels = "graphite:tum_kuecher", "silicon:verbrugge2016", "nmc:tum_lg_m36"
    records = cell_of(*labels, sign=-1)
    modes = degradation_modes(records, negative="+".join(labels[:2]), positive=labels[2])
    assert modes["rmse_v"].max() < 0.001
    assert modes["offset_v"].to_numpy() == pytest.approx(-0.008, abs=0.001)


def test_sources_with_different_axes_count_lithium_alike():
    """The same material, once with a quarter of its axis beyond the reach of any test."""
    shifted = half_cell(layered).with_columns(lithiation=0.25 + 0.75 * pl.col("lithiation"))
    records = slow_charges(LOSSES[:, :3])
    alone = degradation_modes(records, negative=graphite, positive=shifted)
    assert alone["lli"][2] < 0.16
    both = degradation_modes(records, negative=graphite, positive=[layered, shifted])
    assert both.ranking["weight"].min() > 0.4
    assert both["lli_high"][2] - both["lli_low"][2] < 0.005


def test_with_no_chemistry_the_pairs_are_ranked():
    records = cell_of("graphite:tum_kuecher", "silicon:verbrugge2016", "lco:ai2020")
    modes = degradation_modes(records.filter(cycle=0), negative="graphite:tum_kuecher+silicon")
    assert modes["positive"][0] == "lco:ai2020"
    assert modes.ranking.filter(~pl.col("positive").str.starts_with("lco"))["weight"].max() == 0
    assert modes["reason"].count() == 0


def test_an_unclear_winner_is_named():
    records = cell_of("graphite:ai2020", "silicon:verbrugge2016", "nca:tum_m35a").filter(cycle=0)
    modes = degradation_modes(records, negative="graphite:tum_haidi+silicon:verbrugge2016")
    assert "the positive electrode is not clear" in modes["reason"][0]


def test_a_file_wins_over_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    half_cell(layered).write_csv("lfp")
    modes = degradation_modes(slow_charges(LOSSES[:1, :3]), negative=graphite, positive="lfp")
    assert modes["rmse_v"][0] < 0.001


def test_the_plot_of_a_fit(by_name):
    ax = by_name.plot(Figure().subplots(), kind="fit", cycle=1)
    voltage, slope, positive, _, residual = ax.child_axes
    measured, fitted = (line.get_ydata() for line in voltage.lines)
    assert np.sqrt(np.mean((fitted - measured) ** 2)) == pytest.approx(by_name["rmse_v"][1])
    np.testing.assert_allclose(residual.lines[0].get_ydata(), 1e3 * (fitted - measured))
    assert len(slope.lines) == 2
    assert np.ptp(positive.lines[0].get_xdata()) == pytest.approx(by_name["positive_ah"][1], 0.01)
    with pytest.raises(fi.InputError, match="no fitted curve in cycle 7"):
        by_name.plot(Figure().subplots(), kind="fit", cycle=7)
    with pytest.raises(fi.InputError, match="plot the original"):
        by_name.head(1).plot(Figure().subplots(), kind="fit")


def test_the_p45b_from_names_alone(data):
    records = pl.read_parquet(data / "ageing/tum_p45b_pocv.parquet")
    modes = degradation_modes(
        records.filter(pl.col("cycle").is_in([0, 800])),
        negative=Blend("graphite", "silicon"),
        positive="nca",
    )
    assert modes["lli"][-1] == pytest.approx(0.182, abs=0.01)
    assert modes["reason"].count() == 0
