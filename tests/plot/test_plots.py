import contextlib
import itertools
import sys

import numpy as np
import polars as pl
import pytest

import fastica as fi
from cycling import cycled, full_cell, life
from mutations import WILD

NAMES = [r"$\nonsense{$", "_hidden", "<script>"]


@pytest.fixture(scope="module")
def charge(fleet):
    rows = fleet.records.filter(pl.col("current_a") > 0, cell="cell_000", cycle=0)
    return {"voltage": rows["voltage_v"], "time": rows["time_s"], "current": rows["current_a"]}


@pytest.fixture(scope="module")
def validation(fleet):
    names = pl.col("cell").replace(["cell_000", "cell_001", "cell_002"], NAMES)
    records, truth = fleet.records.with_columns(names), fleet.truth.with_columns(names)
    window = fi.health.IcWindow(3.5, 3.9)
    return fi.health.cross_validate(records, truth, window, estimator="linear")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_has_its_peaks_its_band_and_units(ax, charge):
    curve = fi.ica(**charge)
    assert curve.plot(ax=ax, color="red") is ax
    line, dots = ax.lines
    np.testing.assert_array_equal(line.get_xydata(), np.c_[curve.voltage, curve.dqdv])
    assert sorted(dots.get_xdata()) == curve.peaks()["voltage_v"].to_list()
    assert line.get_color() == dots.get_color() == "red"
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((curve.dqdv + 2 * curve.stderr).max())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Voltage (V)", "dQ/dV (Ah/V)")
    assert ax.get_ylim()[0] == 0


def test_curves_on_the_same_axes_differ_in_colour_and_a_discharge_may_point_down(ax, analysis):
    for segment in (0, 1):
        analysis.curve(segment).plot(ax, signed=True, peaks=False)
    up, down = ax.lines
    assert up.get_color() != down.get_color()
    assert ax.get_ylim()[0] < down.get_ydata().min() < 0 < up.get_ydata().max() < ax.get_ylim()[1]


def test_the_plateaus_add_up_to_their_curve(ax, charge):
    curve = fi.ica(**charge, method=fi.Sigmoids(nodes=4))
    curve.plot(ax)
    outlines = [area.get_paths()[0].vertices for area in ax.collections]
    assert len(outlines) == len(legend_of(ax)) == 4
    total = sum(outline[1 : 1 + len(curve.dqdv), 1] for outline in outlines)
    np.testing.assert_allclose(total, curve.dqdv, atol=0.02 * curve.dqdv.max())


def test_the_ends_of_a_differential_voltage_do_not_flatten_its_middle(ax, charge):
    curve = fi.dva(**charge)
    curve.plot(ax)
    middle = curve.dvdq[abs(curve.capacity / curve.capacity[-1] - 0.5) < 0.4].max()
    assert middle < ax.get_ylim()[1] < 2 * middle < curve.dvdq.max()


@pytest.mark.parametrize(("kind", "unit"), [("dtdv", "(K/V)"), ("dtdt", "(K/s)")])
def test_thermal_curves(ax, charge, fleet, kind, unit):
    curve = fi.dtv(temperature=25 + charge["time"] / 3600, **charge)
    np.testing.assert_array_equal(
        curve.plot(ax, kind=kind).lines[0].get_ydata(), getattr(curve, kind)
    )
    warm = fleet.records.filter(cell="cell_000").with_columns(
        temperature_c=pl.col("voltage_v") + 20
    )
    fi.analyze(warm, thermal=True).plot(ax, kind=kind)
    assert len(ax.collections[0].get_segments()) == 12
    assert ax.get_ylabel().endswith(unit)


def test_a_comparison_draws_each_method_over_lean(ax, charge):
    result = fi.compare(**charge, methods={"$stiff": fi.Polynomial(order=3), "_b": fi.Spline()})
    result.plot(ax)
    assert legend_of(ax) == ["LEAN", r"\$stiff: under-fitted", "_b: good"]
    for line, curve in zip(ax.lines, [result.reference, *result.curves.values()], strict=True):
        np.testing.assert_array_equal(line.get_ydata(), curve.dqdv)


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_family_has_charges_up_and_discharges_down(ax, fleet, analysis, archive, on_disk):
    result = archive(fleet.records) if on_disk else analysis
    result.plot(ax, cell="cell_001", cycles=range(2, 6), peaks=True)
    rows = analysis.segments.filter(pl.col("cycle").is_between(2, 5), cell="cell_001")
    family, dots = ax.collections
    assert family.get_array().tolist() == rows["cycle"].to_list()
    for path, segment in zip(family.get_segments(), rows["segment"], strict=True):
        curve = analysis.curve(segment)
        sign = 1 if curve.direction == "charge" else -1
        np.testing.assert_allclose(path, np.c_[curve.voltage, sign * curve.dqdv])
    assert len(dots.get_offsets()) == len(analysis.peaks.join(rows, on="segment"))
    assert family.colorbar.ax.get_ylabel() == "Cycle"


def test_a_long_life_is_thinned_and_says_so(ax):
    fi.analyze(fi.simulate.fleet(1, 2000, samples=100).records).plot(ax)
    cycles = np.unique(ax.collections[0].get_array())
    assert (len(cycles), cycles[0], cycles[-1]) == (60, 0, 1999)
    assert np.ptp(np.diff(cycles)) <= 1
    assert ax.get_title("left") == "cell_000: 120 of 4,000 curves"


def test_tracks_follow_the_peaks(ax, analysis):
    analysis.plot(ax, kind="peaks", direction="charge", y="height")
    peaks = analysis.peaks.filter(cell="cell_000", direction="charge")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert sorted(drawn) == sorted(peaks["height"])
    assert len(legend_of(ax)) == 3
    assert ax.get_title("left") == "cell_000 (first of 3 cells)"


def test_no_colour_pairs_a_charge_with_a_discharge(ax, analysis):
    analysis.plot(ax, kind="peaks")
    assert len({line.get_color() for line in ax.lines}) == len(ax.lines) == 6


def test_a_range_of_cycles_may_be_too_long_to_list(ax, analysis):
    analysis.plot(ax, direction="charge", cycles=range(10**15 + 1, 0, -5))
    assert ax.collections[0].get_array().tolist() == [1, 6, 11]


def test_capacity_counts_the_cells_that_it_draws(ax, fleet):
    is_kept = (pl.col("cell") != "cell_001") | (pl.col("current_a") > 0)
    fi.analyze(fleet.records.filter(is_kept)).plot(ax, kind="capacity")
    assert ax.get_title("left") == "2 of 3 cells, discharge"


def test_plateaus_over_life(ax, fleet):
    result = fi.analyze(fleet.records.filter(cell="cell_000"), fi.Sigmoids(nodes=4))
    result.plot(ax, kind="plateaus")
    first = result.plateaus().filter(direction="charge", node=1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), first["capacity_ah"])


def test_capacity_is_the_true_one(ax, fleet, analysis):
    analysis.plot(ax, kind="capacity")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(drawn, fleet.truth["capacity_ah"], rtol=5e-3)


def test_state_of_health_has_its_interval(ax, validation):
    validation.predictions.plot(ax, cell="_hidden")
    rows = validation.predictions.filter(cell="_hidden")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 100 * rows["soh"])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(100 * rows["soh_low"].min())
    assert band.max() == pytest.approx(100 * rows["soh_high"].max())


@pytest.mark.parametrize("kind", ["life", "parity", "errors"])
def test_names_stay_text(ax, validation, kind):
    validation.plot(ax, kind=kind)
    shown = [text.get_text() for text in ax.get_yticklabels()] + legend_of(ax)
    assert {r"\$\nonsense{\$", "_hidden", "<script>"} <= set(shown)


def test_degradation_modes(ax):
    losses = {"lli": [0.0, 0.1], "lam_ne": [0.0, 0.05], "lam_pe": [None, None]}
    fi.health.DegradationModes({"cell": NAMES[0], "cycle": [0, 100], **losses}).plot(ax)
    assert [line.get_ydata()[1] for line in ax.lines[:2]] == [10, 5]
    assert legend_of(ax)[2].endswith("undetermined")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": "nobody"}, "no cell 'nobody'"),
        ({"cell": ["cell_000", "cell_001"]}, "one cell"),
        ({"kind": "pie"}, "kind must be one of 'curves'"),
        ({"kind": "dtdv"}, "thermal=True"),
        ({"kind": "plateaus"}, "Sigmoids"),
        ({"direction": "up"}, "direction must be"),
        ({"cycles": [99]}, "no curve in those cycles"),
        ({"most": 0}, "most must be at least 1"),
        ({"colour": "red"}, "no option 'colour'; it takes cell"),
        ({"ax": "left"}, "ax must be"),
    ],
)
def test_a_wrong_option_is_named_and_leaves_no_figure(analysis, options, message):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    with pytest.raises(fi.InputError, match=message):
        analysis.plot(**options)
    assert not pyplot.get_fignums()
    pyplot.close(analysis.plot().figure)


def test_a_wild_option_is_drawn_or_refused(ax, analysis, charge, validation):
    options = {
        analysis: ["kind", "cell", "direction", "cycles", "most", "peaks", "cmap"],
        fi.dva(**charge): ["color", "linewidth", "linestyle", "label"],
        fi.compare(**charge, methods=[fi.Polynomial()]): ["methods"],
    }
    for result, names in options.items():
        few = {"cycles": 0, "colorbar": False} if result is analysis else {}
        for name, value in itertools.product(names, [*WILD, "\udcff", np.array(1)]):
            with contextlib.suppress(fi.InputError):
                assert result.plot(ax, **few | {name: value}) is ax
        ax.clear()
    with pytest.raises(fi.InputError, match="numbers in 'soh'"):
        fi.health.Predictions(validation.predictions.with_columns(soh=pl.lit("x"))).plot(ax)


def test_without_matplotlib_the_extra_is_named(analysis, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(fi.MissingExtraError, match=r"fastica\[plot\]"):
        analysis.plot()


def test_results_show_as_tables_in_a_notebook(fleet, charge, validation):
    named = fi.analyze(fleet.records.filter(cell="cell_000").with_columns(cell=pl.lit("<script>")))
    for result in (named, validation):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
    assert fi.ica(**charge)._repr_html_().count("<tr>") == 1 + 3
    assert "DvCurve" in fi.dva(**charge)._repr_html_()


def test_a_tall_first_cycle_does_not_flatten_the_others(ax):
    fi.analyze(cycled(life([9.0, 2.0, 2.0]))).plot(ax)
    later = ax.collections[0].get_segments()[2][:, 1].max()
    assert later < ax.get_ylim()[1] < 1.5 * later
    assert ax.get_title("left") == "a; cycle 1 is cut off"


@pytest.mark.parametrize(("align", "direction"), [("empty", "discharge"), ("full", "charge")])
def test_differential_voltages_line_up_at_one_end(ax, align, direction):
    result = fi.analyze(cycled(life([2.0, 1.0], 1), lambda state: full_cell(0.8 * state)))
    result.plot(ax, kind="dvdq", align=align, direction=direction, peaks=True)
    state = 0.5 / 0.8 if align == "empty" else 1 - 0.5 / 0.8
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], [2 * state, state], atol=0.01)


def test_voltage_against_capacity_is_that_of_the_records(ax):
    fi.analyze(cycled(life([2.0]))).plot(ax, kind="voltage", direction="discharge")
    capacity, voltage = ax.collections[0].get_segments()[0].T
    np.testing.assert_allclose(voltage, full_cell(1 - capacity / 2) - 0.03, atol=0.02)


def test_a_heat_map_has_a_column_for_each_cycle(ax):
    fi.analyze(cycled(life([2.0, 1.5, 1.0], 1))).plot(ax, kind="map")
    mesh = ax.collections[0]
    step = np.diff(mesh.get_coordinates()[:, 0, 1]).mean()
    np.testing.assert_allclose(mesh.get_array().sum(axis=0) * step, [2.0, 1.5, 1.0], rtol=1e-3)
