"""The errors of a fitted curve against LEAN's, and the verdict that follows from them."""

from typing import Any

import numpy as np
import polars as pl

from fastica._arguments import Floats
from fastica.curves import IcCurve

SCORES = {
    "rmse": pl.Float64,
    "peaks": pl.Int64,
    "position_error_v": pl.Float64,
    "height_error_pct": pl.Float64,
    "area_error_pct": pl.Float64,
}

# A fit is too stiff if it puts this share of the charge in the wrong one of so many equal parts,
_MISPLACED, _PARTS = 0.05, 16
# or if the main peak is this many percent too low. It is too loose if that is so much too high,
_TOO_LOW, _TOO_HIGH = 15.0, 25.0
# or if it travels up and down this many times as far as LEAN does.
_ROUGH = 1.5
# A stiff fit may swing too, but makes no more false peaks than this.
_SWINGS = 3


def judge(fit: IcCurve, lean: IcCurve, caveats: list[str]) -> dict[str, Any]:
    """Return the `SCORES`, the ``verdict`` and a ``note`` of its reason and the ``caveats``."""
    on_buckets = np.diff(_charge_below(fit, _edges(lean))) / lean.step_v
    tallest = lean.dqdv.max()
    scores = {
        "rmse": tallest * np.sqrt(np.mean(((on_buckets - lean.dqdv) / tallest) ** 2)),
        "peaks": len(fit.peaks()),
        **_main_peak_errors(fit, lean),
    }
    verdict, reasons = _verdict(fit, lean, scores.get("height_error_pct", 0.0))
    return {**scores, "verdict": verdict, "note": "; ".join(reasons + caveats) or None}


def _verdict(fit: IcCurve, lean: IcCurve, height_error_pct: float) -> tuple[str, list[str]]:
    edges = _edges(lean)
    shares = np.linspace(0.0, 1.0, _PARTS + 1)
    bounds = np.interp(shares[1:-1], _charge_below(lean, edges) / lean.area(), edges)
    found = np.diff(_charge_below(fit, bounds) / fit.area(), prepend=0.0, append=1.0)
    misplaced = 0.5 * np.abs(found - 1 / _PARTS).sum()
    roughness = _travel(fit) / _travel(lean)
    false_peaks = len(fit.peaks()) - len(lean.peaks())

    stiff = {
        f"{100 * misplaced:.0f} % of the charge is at the wrong voltage": misplaced > _MISPLACED,
        f"the main peak is {-height_error_pct:.0f} % too low": height_error_pct < -_TOO_LOW,
    }
    loose = {
        f"it has {false_peaks} more peaks than LEAN": false_peaks > 1,
        f"it is {roughness:.1f} times as rough as LEAN": roughness > _ROUGH,
        f"the main peak is {height_error_pct:.0f} % too high": height_error_pct > _TOO_HIGH,
    }
    if any(stiff.values()) and false_peaks <= _SWINGS:
        return "under-fitted", [reason for reason, holds in stiff.items() if holds]
    if any(loose.values()):
        return "over-fitted", [reason for reason, holds in loose.items() if holds]
    return "good", []


def _main_peak_errors(fit: IcCurve, lean: IcCurve) -> dict[str, float]:
    """Compare the curves between the valleys on either side of LEAN's tallest peak."""
    peaks = lean.peaks()
    if peaks.is_empty():
        return {}
    main = peaks.row(int(np.argmax(peaks["height"].to_numpy())), named=True)
    # The areas of the peaks run from valley to valley, so their sums tell where the valleys are.
    below = peaks.filter(pl.col("voltage_v") < main["voltage_v"])["area_ah"].sum()
    edges = _edges(lean)
    low, high = np.interp([below, below + main["area_ah"]], _charge_below(lean, edges), edges)
    errors = {"area_error_pct": 100 * (fit.area(low, high) / lean.area(low, high) - 1)}
    rivals = fit.peaks().filter(pl.col("voltage_v").is_between(low, high))
    if rivals.is_empty():
        height = np.interp(main["voltage_v"], fit.voltage, fit.dqdv, left=0.0, right=0.0)
    else:
        voltage, height = rivals.sort("height").select("voltage_v", "height").row(-1)
        errors["position_error_v"] = voltage - main["voltage_v"]
    return {**errors, "height_error_pct": 100 * float(height / main["height"] - 1)}


def _edges(curve: IcCurve) -> Floats:
    return curve.start_v + curve.step_v * (np.arange(len(curve.dqdv) + 1) - 0.5)


def _charge_below(curve: IcCurve, voltages: Floats) -> Floats:
    at_edges = np.concatenate([[0.0], np.cumsum(curve.dqdv)]) * curve.step_v
    return np.asarray(np.interp(voltages, _edges(curve), at_edges))


def _travel(curve: IcCurve) -> float:
    """Return the total variation of dQ/dV, from zero to zero."""
    return float(np.abs(np.diff(curve.dqdv, prepend=0.0, append=0.0)).sum())
