import numpy as np
import pytest

import fastica as fi

NMC_AND_LFP = ["imperial-nmc", "tub-nmc", "aboutenergy-nmc", "aboutenergy-lfp", "calce-lfp"]


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_verdicts_on_a_known_cell(logged, chemistry):
    methods = [fi.Svr(0.4), fi.Svr(0.4, "value"), fi.Spline(), fi.Spline(0), fi.Difference(1)]
    table = fi.compare(*logged(chemistry), methods=methods).table
    assert table["verdict"].to_list() == [*["under-fitted"] * 2, "good", *["over-fitted"] * 2]
    assert table["note"].is_null().to_list() == [False, False, True, False, False]


def test_the_errors_are_those_of_a_known_blur():
    voltage = np.linspace(3.4, 4.0, 4000)
    capacity = 2.0 / (1 + np.exp((3.7 - voltage) / 0.02)) + (voltage - 3.4)
    comparison = fi.compare(
        voltage, capacity, methods={"same": fi.Lean(), "line": fi.Polynomial(2)}
    )
    same, line = comparison.table.iter_rows(named=True)
    scores = ["rmse", "position_error_v", "height_error_pct", "area_error_pct"]
    assert [same[score] for score in scores] == pytest.approx([0, 0, 0, 0], abs=1e-9)
    lean, fit = comparison.reference, comparison.curves["line"]
    residuals = np.interp(lean.voltage, fit.voltage, fit.dqdv, left=0, right=0) - lean.dqdv
    assert line["rmse"] == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=0.02)
    assert line["height_error_pct"] == pytest.approx(100 * (fit.dqdv.max() / 26 - 1), abs=2)


def test_a_method_that_fails_is_a_row_with_its_reason(logged):
    comparison = fi.compare(*logged(), methods=[fi.SavitzkyGolay(9999), "spline", fi.Spline()])
    labels = ["SavitzkyGolay(window=9999)", "Spline()", "Spline() #2"]
    assert comparison.table["method"].to_list() == labels
    assert comparison.table["verdict"].to_list() == ["failed", "good", "good"]
    assert list(comparison.curves) == labels[1:]
    assert "SavitzkyGolay(window=9999): too few samples" in repr(comparison)


def test_a_curve_without_a_peak_is_judged_too():
    time = np.arange(1000.0)
    table = fi.compare(3 + time / 1000, time=time, current=1.0, methods="spline").table
    assert table.select("verdict", "peaks", "height_error_pct").row(0) == ("good", 0, None)


def test_a_fault_in_the_data_is_told_once(logged):
    voltage, capacity = logged()
    voltage[100] = np.nan
    with pytest.warns(fi.FasticaWarning, match="NaN") as caught:
        table = fi.compare(voltage, capacity, methods=["spline", "svr"]).table
    assert len(caught) == 1
    assert table["note"].is_null().all()


@pytest.mark.parametrize("arguments", [{"methods": []}, {"methods": 3}, {"reference": fi.Spline()}])
def test_wrong_arguments_are_refused(logged, arguments):
    with pytest.raises(fi.InputError):
        fi.compare(*logged(), **arguments)


@pytest.mark.parametrize("name", NMC_AND_LFP)
def test_the_papers_findings_hold_on_real_cells(real, name):
    methods = [fi.Svr("lfp" if "lfp" in name else "ncm"), fi.Svr(0.4)]
    preset, wide = fi.compare(**real(name), methods=methods).table.iter_rows(named=True)
    assert abs(preset["area_error_pct"]) < 3
    assert wide["verdict"] == "under-fitted"


@pytest.mark.parametrize("name", NMC_AND_LFP[:4])
def test_a_spline_through_real_stairs_is_over_fitted(real, name):
    assert fi.compare(**real(name), methods=fi.Spline(0)).table["verdict"][0] == "over-fitted"


@pytest.mark.parametrize("name", [*NMC_AND_LFP, "nasa", "calce-lco", "tum"])
def test_defaults_make_no_false_peak_on_real_cells(real, name):
    comparison = fi.compare(**real(name), methods=["difference", "savitzky_golay", "spline", "svr"])
    # A slow LFP curve has three plateaus, one for each stage of graphite, however faint the lowest.
    real_peaks = 3 if name == "aboutenergy-lfp" else len(comparison.reference.peaks())
    assert comparison.table["peaks"].max() <= real_peaks
    assert comparison.table["area_error_pct"].abs().max() < 3
    assert comparison.table["position_error_v"].abs().max() < 0.005
