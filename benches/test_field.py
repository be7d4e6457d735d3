"""The shape-preserving fit against SciPy, and the accuracy figures of docs/field-data.md."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import BSpline, CubicSpline
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

import fastica as fi
from fastica.simulate import cell, pack_charge, pulse_charge, stepped_charge
from public_data import data_path
from stepping import driven, in_stages, random_stages, true_peaks

NOISE = 0.004
LOSSES = (0.05, 0.1, 0.15)
# The ages of the paper's six parallel groups (Table 4).
GROUP_LOSSES = (0.13, 0.085, 0.083, 0.007, 0.016, 0.04)


def read(name):
    return pl.read_parquet(data_path(f"{name}.parquet"))


def curve_of(log, method=None, voltage="voltage_v"):
    with warnings.catch_warnings(action="ignore", category=fi.FasticaWarning):
        return fi.ica(log[voltage], time=log["time_s"], current=log["current_a"], method=method)


def noisy(log, seed):
    rng, names = np.random.default_rng(seed), ("voltage_v", "current_a")
    return log.with_columns(log[name] + rng.normal(0, NOISE, len(log)) for name in names)


def scipy_warp(reference, voltage, stiffnesses):
    """The same points, model and penalty, with an exact Jacobian; each fit starts from the last."""
    shape = CubicSpline(np.linspace(0, 1, len(reference)), reference)
    size = len(voltage) // 500
    shares, volts = (
        values[: 500 * size].reshape(500, size).mean(axis=1)
        for values in (np.linspace(0, 1, len(voltage)), voltage)
    )
    weights = 1 / np.hypot(NOISE / np.sqrt(size), 0.1 * np.gradient(volts))
    knots, scale = np.arange(-3, 36) / 32, volts[450] - volts[50]
    basis = BSpline.design_matrix(shares, knots, 3).toarray()
    rough = np.kron(np.eye(2), np.diff(np.eye(35), 4, axis=0))

    def model(coefficients, shares=shares, basis=basis):
        warped = shares + basis @ coefficients[:35]
        inside = warped.clip(0, 1)
        slope = shape(inside, 1)
        return shape(inside) + slope * (warped - inside) + scale * basis @ coefficients[35:], slope

    def residuals(coefficients, penalty):
        return np.concatenate([(model(coefficients)[0] - volts) * weights, penalty @ coefficients])

    def jacobian(coefficients, penalty):
        slopes = np.hstack([basis * model(coefficients)[1][:, None], scale * basis])
        return np.vstack([slopes * weights[:, None], penalty])

    coefficients, least = np.zeros(70), np.inf

    def fit(stiffness):
        penalty = np.vstack([10 ** (stiffness / 2) * rough, np.sqrt(300) * np.eye(70)])
        options = {"method": "dogbox", "ftol": 1e-4, "x_scale": 1.0}  # the quickest here
        return least_squares(residuals, coefficients, jacobian, args=[penalty], **options)

    for stiffness in stiffnesses:
        found = fit(stiffness)
        coefficients = found.x
        spread = np.linalg.slogdet(found.jac.T @ found.jac)[1] - len(rough) * stiffness * np.log(10)
        if (surprise := 500 * np.log(found.cost) + spread) > least + 20:
            break
        if surprise < least:
            least, likeliest = surprise, stiffness
    if len(stiffnesses) > 1:
        coefficients = fit(likeliest + 0.5).x
    even = np.linspace(0, 1, 4097)
    fitted = model(coefficients, even, BSpline.design_matrix(even, knots, 3).toarray())[0]
    return fitted, 1 / np.gradient(fitted, even)


@pytest.mark.parametrize("stiffness", ["chosen", "given"])
@threadpool_limits.wrap(limits=1)
def test_shape_preserving_speed(race, stiffness):
    fresh = cell("nmc", 2.5)
    method = fi.ShapePreserving(stepped_charge(fresh, [0.2]))
    log = noisy(stepped_charge(fresh.aged(0.1), [0.2]), seed=0)
    time, voltage, current = log.to_numpy(order="fortran").T
    assert len(voltage) == 18_000

    def ours():
        return fi.ica(voltage, time=time, current=current, method=method)

    is_same = stiffness == "chosen"
    stiffnesses = np.arange(10, -0.5, -0.5) if is_same else [ours().fit["stiffness"]]
    curve, (volts, dzdv) = race(
        ours,
        lambda: scipy_warp(method.reference, voltage, stiffnesses),
        against="scipy.optimize.least_squares" + ("" if is_same else ", told the stiffness"),
        target=20 if is_same else None,
    )
    peaks = curve.peaks()
    theirs = np.interp(peaks["voltage_v"], volts, dzdv) * curve.area()
    np.testing.assert_allclose(peaks["height"], theirs, rtol=0.01)


def errors_of(log, clean, method):
    """The errors of each peak's position and height in %; None if the peaks are not the same."""
    try:
        found, true = curve_of(log, method).peaks(), clean.peaks()
    except fi.InputError:
        return None
    if len(found) != len(true):
        return None
    names = "voltage_v", "height"
    return 100 * np.abs(found[names].to_numpy() / true[names].to_numpy() - 1)


def report(figure, reference, cases):
    """Print the accuracy of both forms and of LEAN, and how many curves meet every bound."""
    methods = {form: fi.ShapePreserving(reference, form=form) for form in ("warp", "network")}
    for name, method in {**methods, "lean": fi.Lean()}.items():
        alike = [one for case in cases if (one := errors_of(*case, method)) is not None]
        within = sum((one < [0.25, 10]).all() for one in alike)
        positions, heights = np.concatenate(alike).T
        figure(
            f"{name}: {within} of {len(cases)} within bounds, {len(alike)} with the same peaks; "
            f"position {positions.max():.2f} %, height {np.median(heights):.2f} % "
            f"(worst {heights.max():.1f} %)"
        )
        # Noise has no bound, so of many draws one may miss.
        assert name != "warp" or (np.median(heights) < 1 and within >= 0.97 * len(cases))


@pytest.mark.parametrize("load", ["noise", "pulses"])
def test_accuracy_on_an_electrochemical_model(figure, load):
    clean, pulsed = (read(f"simulated/{name}").partition_by("cycle") for name in ("cc", "pulse"))
    logs = {
        "noise": lambda k: [noisy(clean[k], seed) for seed in range(50 * k, 50 * k + 50)],
        "pulses": lambda k: [pulsed[k]],
    }[load]
    truths = [curve_of(log) for log in clean]
    report(figure, clean[0], [(log, truths[k]) for k in (1, 2, 3) for log in logs(k)])


@pytest.mark.parametrize("load", ["noise", "pulses", "ratio", "voltage"])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_accuracy_on_model_cells(figure, chemistry, load):
    fresh = cell(chemistry, 2.5)
    if load in ("ratio", "voltage"):
        groups = [cell(chemistry, 7.5).aged(loss) for loss in GROUP_LOSSES]
        log = pack_charge(groups, rule=load, noise_v=0.0006, resolution_v=1e-4)
        logs = fi.Pack("cell_*_v", None, "balancing_*", 2.7, 0.72).split(log, "pack")
        clean = (stepped_charge(one, [log["current_a"][0] / one.capacity_ah]) for one in groups)
        cases = [(one, curve_of(truth)) for (one, _), truth in zip(logs, clean, strict=True)]
    else:
        cases = []
        for k, model in enumerate(map(fresh.aged, LOSSES)):
            clean = stepped_charge(model, [0.2])
            draws = (noisy(clean, 10 * k + seed) for seed in range(10))
            logs = draws if load == "noise" else [pulse_charge(model)]
            cases += [(log, curve_of(clean)) for log in logs]
    report(figure, stepped_charge(fresh, [0.2]), cases)


@pytest.mark.parametrize("interval_s", [1, 10, 30])
@pytest.mark.parametrize(("chemistry", "slow_share"), [("nmc", 0), ("lfp", 0), ("lfp", 0.25)])
def test_accuracy_of_the_resistance(figure, chemistry, slow_share, interval_s):
    rng = np.random.default_rng(1)
    errors, shifts, doubtful, wrong = [], [], 0, 0
    for seed in range(100):
        model = cell(chemistry, 2.5).aged(rng.uniform(0, 0.2))
        current = in_stages(model, random_stages(rng), interval_s)
        result = fi.analyze(driven(model, current, interval_s, slow_share=slow_share, seed=seed))
        row, peaks = result.segments.row(0, named=True), result.peaks
        voltages, heights = true_peaks(model, row["curve_current_a"] or 0)
        if row["status"] == "doubtful":
            doubtful += 1
        elif len(peaks) != len(heights) or (peaks["height"] / heights - 1).abs().max() > 0.25:
            wrong += 1
        else:
            shifts.extend(1000 * (peaks["voltage_v"] - voltages).abs())
            if row["resistance_ohm"] is not None:
                errors.append(100 * abs(row["resistance_ohm"] / model.resistance_ohm - 1))
    figure(
        f"{doubtful} of 100 doubtful, {wrong} wrong; resistance "
        f"{np.median(errors):.1f} % (worst {max(errors):.0f} %), position "
        f"{np.median(shifts):.1f} mV (worst {max(shifts):.0f} mV)"
    )
    assert wrong < 15


@pytest.mark.parametrize(
    ("chemistry", "window_v"), [("nmc811", (3.78, 3.93)), ("lfp", (3.225, 3.295))]
)
def test_stepped_charges_of_another_model(figure, chemistry, window_v):
    """Compare one peak with the same peak in the slow constant-current charges of the fleet."""
    result = fi.analyze(read(f"fleets/{chemistry}/records"))
    charges = result.segments.filter(direction="charge")
    at_rest = pl.col("voltage_v") - pl.col("curve_current_a") * charges["resistance_ohm"].median()
    peaks = (
        result.peaks.join(charges["segment", "status", "correction", "curve_current_a"], "segment")
        .with_columns(voltage_v=at_rest)
        .filter(pl.col("voltage_v").is_between(*window_v), pl.col("status") != "doubtful")
        .filter(pl.col("prominence") == pl.col("prominence").max().over("segment"))
    )
    steady, trusted = peaks.filter(correction="none"), peaks.filter(curve_current_a=0)
    shifts = 1000 * (trusted["voltage_v"] - steady["voltage_v"].median()).abs()
    heights = 100 * (trusted["height"] / steady["height"].median() - 1).abs()
    stepped = charges.filter(curve_current_a=0)
    figure(
        f"{len(stepped)} moved to 0 A, {len(stepped.filter(status='doubtful'))} doubtful; "
        f"{len(trusted)} others show the peak: position {shifts.median():.0f} mV (worst "
        f"{shifts.max():.0f}), height {heights.median():.0f} % (worst {heights.max():.0f})"
    )
    assert shifts.median() < 30


def test_shift_of_real_pulses(figure):
    log = read("ageing/tub_nmc_pulse_and_cc")
    steady, pulsed = log.filter(step=4), log.filter(pl.col("step").is_between(251, 487))
    true = curve_of(steady).peaks()
    figure(f"constant current: peaks at {true['voltage_v'].round(3).to_list()} V")
    for method in (fi.ShapePreserving(steady), fi.Lean()):
        found = curve_of(pulsed, method).peaks()
        shifts = 1000 * (found["voltage_v"] - true["voltage_v"])
        heights = 100 * (found["height"] / true["height"] - 1)
        figure(f"{method.name}: {shifts.round().to_list()} mV, {heights.round().to_list()} %")
        assert (shifts.abs() < 500 * true["width_v"]).all()


def test_spread_among_the_charges_of_a_car(figure):
    log = read("ageing/ev_fleet_scut").filter(cell="vehicle01", charging_signal=1)
    log = log.with_columns(voltage_v="cell_voltage_max_v")
    result = fi.analyze(log)
    unbroken = result.segments.join(result.problems.filter(kind="gap"), on="cycle", how="anti")
    stepped = unbroken.filter(curve_current_a=0)
    ohms, amperes = 1000 * stepped["resistance_ohm"].drop_nulls(), stepped["current_a"]
    figure(
        f"{len(stepped)} charges at {amperes.min():.0f} to {amperes.max():.0f} A, "
        f"{len(stepped.filter(status='doubtful'))} doubtful: "
        f"resistance {ohms.mean():.2f} ± {ohms.std():.2f} mΩ in {len(ohms)}"
    )
    charges = log.join(
        stepped.select(pl.col("cycle").cast(pl.Int32)),
        on="cycle",
        how="semi",
        maintain_order="left",
    )
    spreads = {}
    for name, correct in {"as logged": False, "corrected": True}.items():
        middle, at_60, count = [], [], 0
        for one in charges.partition_by("cycle"):
            flow = {"time": one["time_s"], "current": one["current_a"]}
            with warnings.catch_warnings(action="ignore", category=fi.FasticaWarning):
                curve = fi.ica(one["voltage_v"], **flow, correct_current=correct)
            count += len(curve.peaks())
            first, last = one["soc_percent"].gather([0, -1])
            # Few charges begin below the main peak, but most pass a broad one near 65 % of charge.
            if first < 55 and last > 75:
                near = curve.peaks().filter(pl.col("voltage_v").is_between(3.85, 4.15))
                middle.extend(near.sort("prominence")["voltage_v"][-1:])
                passed = curve.area() * (60 - first) / (last - first)
                at_60.append(np.interp(passed, curve.capacity, curve.voltage))
        spreads[name] = 1000 * np.std(middle, ddof=1)
        figure(
            f"{name}: {count} peaks; the middle one at {np.mean(middle):.3f} V ± "
            f"{spreads[name]:.0f} mV in {len(middle)} of {len(at_60)} charges; "
            f"voltage at 60 % ± {1000 * np.std(at_60, ddof=1):.0f} mV"
        )
    assert spreads["corrected"] < 0.5 * spreads["as logged"]
