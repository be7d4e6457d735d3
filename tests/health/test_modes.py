import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from ageing import graphite, half_cell, layered, olivine, slow_charges

MODES = ["lli", "lam_ne", "lam_pe"]
LOSSES = np.array([(0, 0, 0), (0.1, 0, 0), (0.05, 0.12, 0), (0.08, 0, 0.1), (0.25, 0.15, 0.2)])
RECORDS = slow_charges(LOSSES)
NEGATIVE, POSITIVE = half_cell(graphite), half_cell(layered)


def modes_of(source=RECORDS, negative=NEGATIVE, positive=POSITIVE, **options):
    return fi.health.degradation_modes(source, negative=negative, positive=positive, **options)


def mirrored(records):
    return records.reverse().with_columns(-pl.col("time_s", "current_a")).sort("cycle", "time_s")


@pytest.mark.parametrize("records", [RECORDS, mirrored(RECORDS)], ids=["charge", "discharge"])
def test_each_mode_is_recovered_within_its_error(records):
    modes = modes_of(records)
    assert modes.columns[:6] == ["cell", "cycle", *MODES, "rmse_v"]
    misses = np.abs(modes[MODES].to_numpy() - LOSSES)
    errors = modes.select(pl.col("^l.*_stderr$")).to_numpy()
    assert misses.max() < 0.001
    assert (misses <= errors).all()
    assert errors.max() < 0.005
    assert modes["offset_v"].to_numpy() == pytest.approx(0.005, abs=5e-4)
    assert modes["reason"].count() == 0


def test_the_search_finds_any_balance():
    losses = np.vstack([np.zeros(3), np.random.default_rng(1).uniform(0, 0.35, (60, 3))])
    assert np.abs(modes_of(slow_charges(losses))[MODES].to_numpy() - losses).max() < 0.005


def test_the_top_of_a_charge_gives_modes_within_their_errors_or_none():
    rng = np.random.default_rng(0)
    losses = np.vstack([np.zeros(3), rng.uniform(0, 0.3, (40, 3))])
    records = slow_charges(losses)[::3]
    starts = np.r_[0, rng.uniform(0.4, 0.7, 40)][records["cycle"]]
    share = (pl.int_range(pl.len()) / pl.len()).over("cycle")
    modes = modes_of(records.filter(share >= starts))
    misses = np.abs(modes[MODES].to_numpy() - losses)
    assert np.isfinite(misses).mean() > 0.4
    assert not (misses > 3 * modes.select(pl.col("^l.*_stderr$")).to_numpy()).any()


def test_modes_do_not_depend_on_the_size_of_the_cell_or_on_the_clock():
    date = pl.col("time_s") + 1.7e9 + 1e6 * pl.col("cycle")
    changed = RECORDS.with_columns(pl.col("current_a") * 1e-5, date)
    np.testing.assert_allclose(modes_of(changed)[MODES], modes_of()[MODES], atol=1e-8)


@pytest.mark.parametrize(
    "negative",
    [
        NEGATIVE.with_columns(pl.col("lithiation").round(2)),
        pl.concat([NEGATIVE[::2], NEGATIVE[1::2].with_columns(pl.col("voltage_v") + 0.02)]),
    ],
    ids=["rounded", "both branches"],
)
def test_a_jagged_table_does_not_trap_the_fit(negative):
    np.testing.assert_allclose(modes_of(negative=negative)[MODES], LOSSES, atol=0.003)


def test_a_coarse_table_is_warned_of():
    with pytest.warns(fi.FasticaWarning, match="negative has only 20 rows"):
        modes_of(negative=NEGATIVE[::100])


def test_a_gap_is_named_in_its_row_and_in_those_that_rest_on_it():
    def reasons(cycles):
        lost = pl.col("cycle").is_in(cycles) & pl.col("voltage_v").is_between(3.70, 3.72)
        return modes_of(RECORDS.filter(~lost))["reason"].fill_null("").to_list()

    assert ["gap" in reason for reason in reasons([2])] == [False, False, True, False, False]
    assert all("counted from a later curve" in reason for reason in reasons([0]))


def test_an_overpotential_beyond_the_offset_gives_no_modes():
    assert modes_of(RECORDS.with_columns(pl.col("voltage_v") + 0.17))["lli"].count() == 0


@pytest.mark.parametrize(
    ("records", "shift_v"),
    [(RECORDS, 0.08), (RECORDS, -0.06), (mirrored(RECORDS), 0.06)],
    ids=["too large", "negative on charge", "positive on discharge"],
)
def test_an_implausible_overpotential_is_named(records, shift_v):
    modes = modes_of(records.with_columns(pl.col("voltage_v") + shift_v))
    assert f"overpotential of {1e3 * shift_v + 5:+.0f} mV" in modes["reason"][0]
    assert (modes["offset_v"] * records["current_a"][0] >= -0.001).all()


def test_noise_is_no_ripple_although_it_is_counted_unsmoothed():
    rng = np.random.default_rng(0)
    wander = np.convolve(rng.normal(0, 1e-4, len(RECORDS)), np.ones(25), "same")
    assert modes_of(RECORDS.with_columns(pl.col("voltage_v") + wander))["reason"].count() == 0


def test_a_function_is_a_half_cell_even_if_it_takes_one_number():
    modes = modes_of(negative=graphite, positive=lambda y: float(layered(y)))
    np.testing.assert_allclose(modes[MODES], LOSSES, atol=0.001)


def test_an_axis_of_capacity_is_scaled():
    in_mah = NEGATIVE.with_columns(pl.col("lithiation") * 4.2)
    np.testing.assert_allclose(modes_of(negative=in_mah)[MODES], modes_of()[MODES], atol=1e-6)


def test_a_spread_of_lithiation_is_found():
    deviations = np.linspace(-3, 3, 61)[:, None]
    weights = np.exp(-(deviations**2) / 2)

    def blurred(y):
        return (weights * layered(y + 0.06 * 4 * y * (1 - y) * deviations)).sum(0) / weights.sum()

    records = slow_charges(LOSSES[:3], blurred)
    plain, spread = modes_of(records), modes_of(records, inhomogeneity=True)
    assert spread["positive_spread"].to_numpy() == pytest.approx(0.06, abs=0.005)
    assert spread["negative_spread"].max() < 0.01
    assert spread["rmse_v"].max() < plain["rmse_v"].min() / 5
    np.testing.assert_allclose(spread[MODES], LOSSES[:3], atol=0.002)


def test_the_term_on_dvdq_resists_a_slow_error_of_the_half_cell():
    def error(weight):
        bent = lambda y: layered(y) + 0.01 * np.sin(np.pi * y)  # noqa: E731
        return np.abs(modes_of(positive=bent, dva_weight=weight)["lam_ne"] - LOSSES[:, 1]).max()

    assert error(1) < error(0)


def test_a_charge_and_a_discharge_are_fitted_together():
    discharges = mirrored(RECORDS.filter(pl.col("cycle") < 4, pl.col("voltage_v") > 3.5))
    discharges = discharges.with_columns(pl.col("time_s") + 4e5, pl.col("voltage_v") - 0.025)
    modes = modes_of(pl.concat([RECORDS, discharges]).sort("cycle", "time_s"), direction="both")
    assert modes["direction"].to_list() == ["both"] * 4 + ["charge"]
    assert "only a slow charge" in modes["reason"][4]
    assert modes["discharge_offset_v"][:4].to_numpy() == pytest.approx(-0.02, abs=5e-4)
    np.testing.assert_allclose(modes[MODES], LOSSES, atol=0.001)


def test_a_check_up_stays_slow_as_the_cell_fades():
    modes = modes_of(slow_charges(LOSSES, amperes=0.95))
    assert (len(modes), modes["reason"].count()) == (5, 0)


def test_half_cell_tables_may_run_either_way(tmp_path):
    turned = POSITIVE.with_columns(lithiation=1 - pl.col("lithiation"))
    NEGATIVE.reverse().write_csv(tmp_path / "negative.csv")
    assert_frame_equal(modes_of(negative=tmp_path / "negative.csv", positive=turned), modes_of())


def test_a_flat_electrode_is_undetermined_and_says_so():
    losses = np.array([(0, 0, 0), (0.1, 0.04, 0.03)])
    records = slow_charges(losses, olivine, limits=(2.7, 3.7), lithium=4.6)
    aged = modes_of(records, positive=half_cell(olivine)).row(1, named=True)
    assert (aged["lli"], aged["lam_ne"]) == pytest.approx((0.1, 0.04), abs=0.003)
    assert aged["lam_pe"] is aged["positive_ah"] is None
    assert aged["reason"].startswith("lam_pe undetermined")


def test_a_short_curve_is_undetermined_and_is_no_reference():
    short = RECORDS.filter((pl.col("cycle") > 0) | pl.col("voltage_v").is_between(3.55, 3.68))
    modes = modes_of(short)
    assert "undetermined" in modes["reason"][0]
    assert modes[MODES].row(1) == (0, 0, 0)


def test_fast_cycles_are_left_out_unless_there_is_nothing_else():
    fast = slow_charges(LOSSES, amperes=5.0)
    mixed = pl.concat([fast, RECORDS.with_columns(pl.col("cycle") + 10)])
    assert modes_of(mixed)["cycle"].to_list() == [10, 11, 12, 13, 14]
    assert modes_of(fast)["reason"].str.contains("not low").all()


def test_each_cell_has_its_own_reference_in_a_result_folder(tmp_path):
    RECORDS.write_parquet(tmp_path / "a.parquet")
    RECORDS.filter(pl.col("cycle").is_in([1, 4])).write_parquet(tmp_path / "b.parquet")
    fi.analyze_archive(tmp_path / "*.parquet", tmp_path / "out", fi.Lean(bucket=0.002, filter=None))
    modes = modes_of(tmp_path / "out").filter(cell="b")
    assert modes["lli"].to_list() == pytest.approx([0, 1 - 0.75 / 0.9], abs=0.001)


def test_another_chemistry_is_not_passed_off_as_a_fit():
    assert modes_of(positive=half_cell(olivine))["reason"].str.contains("this cell's").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"negative": POSITIVE, "positive": NEGATIVE}, "swapped"),
        ({"negative": NEGATIVE.drop("lithiation")}, "negative: there is no column 'lithiation'"),
        ({"negative": NEGATIVE[:2]}, "too few rows"),
        ({"positive": POSITIVE[-100:]}, "positive: lithiation must be a fraction"),
        ({"positive": POSITIVE.with_columns(pl.col("voltage_v") * 1000)}, "in V"),
        ({"positive": POSITIVE.with_columns(voltage_v=np.inf)}, "NaN or infinite"),
        ({"direction": "discharge"}, "no discharge"),
        ({"negative": "grafite"}, "neither a file nor the name.*graphite"),
        ({"negative": 3}, "must be a name, a data frame"),
        ({"negative": []}, "must be a name, a data frame"),
        ({"positive": lambda y: "high"}, "must return one potential"),
        ({"positive": lambda y: 1000 * layered(y)}, "in volts"),
        ({"dva_weight": -1}, "dva_weight"),
        ({"inhomogeneity": 0.1}, "True or False"),
        ({"direction": "up"}, "direction must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fi.InputError, match=message):
        modes_of(**options)


def test_an_electrochemical_simulation(data):
    folder = data / "simulated"
    modes = modes_of(folder / "slow.parquet", folder / "negative.csv", folder / "positive.csv")
    np.testing.assert_allclose(modes[MODES], pl.read_csv(folder / "truth.csv")[MODES], atol=0.005)


def test_a_real_discharge_that_needs_the_wrong_overpotential_gets_a_reason(data):
    halves = pl.read_parquet(data / "electrodes/half_cells.parquet").filter(branch="both")
    negative, positive = halves.filter(material="graphite-siox"), halves.filter(material="nmc811")
    lowered = positive.with_columns(pl.col("voltage_v") - 0.08)
    modes = modes_of(data / "ageing/samsung_35e.parquet", negative, lowered)
    assert modes["reason"].str.contains("overpotential of \\+").all()
