"""The errors of a fitted curve against LEAN's, and the verdict that follows from them."""

from collections.abc import Iterator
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

# A side peak counts against a fit that strays from it by this share of the curve's highest value.
_ASTRAY = 0.1
# A fit is too stiff if it puts this share of the charge in the wrong one of so many equal parts,
_MISPLACED, _PARTS = 0.04, 16
# or if a peak is missing, off by this share of its width, or this many percent too low.
_DISPLACED, _TOO_LOW = 0.5, 15.0
# It is too loose if the main peak is this many percent too high,
_TOO_HIGH = 30.0
# or if it travels up and down this many times as far as LEAN does.
_ROUGH = 1.5
# A stiff fit may swing too, but makes no more false peaks than this.
_SWINGS = 3


def judge(fit: IcCurve, lean: IcCurve, caveats: list[str]) -> dict[str, Any]:
    """Return the `SCORES`, the ``verdict`` and a ``note`` of its reasons and the ``caveats``."""
    tallest = lean.dqdv.max()
    residuals = (np.diff(fit._charge_below(lean._edges)) / lean.step_v - lean.dqdv) / tallest
    errors = _peak_errors(fit, lean, lean.voltage[np.abs(residuals) > _ASTRAY])
    stiff, loose = list(_stiffness(fit, lean, errors)), list(_looseness(fit, lean, errors))
    if stiff and not (loose and _false_peaks(fit, lean) > _SWINGS):
        verdict, notes = "under-fitted", stiff + caveats
    else:
        verdict, notes = "over-fitted" if loose else "good", caveats or loose
    return {
        **(errors[0] if errors else {}),
        "rmse": tallest * np.sqrt(np.mean(residuals**2)),
        "peaks": len(fit.peaks()),
        "verdict": verdict,
        "note": "; ".join(notes) or None,
    }


def _stiffness(fit: IcCurve, lean: IcCurve, errors: list[dict[str, Any]]) -> Iterator[str]:
    """Yield each sign that the fit cannot follow the data."""
    edges = lean._edges
    shares = np.arange(1, _PARTS) / _PARTS
    bounds = np.interp(shares, lean._charge_below(edges) / lean.area(), edges)
    # Parts are no finer than this, or a shift far below a millivolt would condemn a sharp peak.
    finest = (edges[-1] - edges[0]) / 128
    bounds = np.round(bounds / finest) * finest
    excess = (fit._charge_below(bounds) - lean._charge_below(bounds)) / lean.area()
    misplaced = 0.5 * np.abs(np.diff(excess, prepend=0.0, append=0.0)).sum()
    if misplaced > _MISPLACED:
        yield f"{100 * misplaced:.0f} % of the charge is at the wrong voltage"
    for peak in errors:
        name = f"the peak at {peak['voltage_v']:.4g} V"
        if (shift := peak["position_error_v"]) is None:
            yield f"{name} is missing"
        elif abs(shift) > _DISPLACED * peak["width_v"]:
            yield f"{name} is {1e3 * abs(shift):.1f} mV off"
        elif (error := peak["height_error_pct"]) < -_TOO_LOW:
            yield f"{name} is {-error:.0f} % too low"


def _looseness(fit: IcCurve, lean: IcCurve, errors: list[dict[str, Any]]) -> Iterator[str]:
    """Yield each sign that the fit follows the noise or the stairs."""
    if (extra := _false_peaks(fit, lean)) > 1:
        yield f"it has {extra} more peaks than LEAN"
    if (roughness := _travel(fit) / _travel(lean)) > _ROUGH:
        yield f"it is {roughness:.1f} times as rough as LEAN"
    if errors and (error := errors[0]["height_error_pct"]) > _TOO_HIGH:
        yield f"the main peak is {error:.0f} % too high"
    if not fit.fit.get("monotonic", True):
        yield "its voltage turns round"


def _false_peaks(fit: IcCurve, lean: IcCurve) -> int:
    return len(fit.peaks()) - len(lean.peaks())


def _peak_errors(fit: IcCurve, lean: IcCurve, astray: Floats) -> list[dict[str, Any]]:
    """Compare the curves round LEAN's tallest peak, then round those near a voltage ``astray``."""
    peaks, edges = lean.peaks(), lean._edges
    # The areas of the peaks run from valley to valley, so their sums tell where the valleys are.
    below = np.concatenate([[0.0], peaks["area_ah"].cum_sum()])
    valleys = np.interp(below, lean._charge_below(edges), edges)
    peaks = peaks.with_columns(low=valleys[:-1], high=valleys[1:]).sort("height", descending=True)
    found = fit.peaks().select("height", "voltage_v").rows()
    errors: list[dict[str, Any]] = []
    for peak in peaks.iter_rows(named=True):
        low, high, voltage = peak["low"], peak["high"], peak["voltage_v"]
        if errors and not np.any(np.abs(astray - voltage) < peak["width_v"]):
            continue
        unmatched = np.interp(voltage, fit.voltage, fit.dqdv, left=0.0, right=0.0), None
        height, at = max((rival for rival in found if low <= rival[1] <= high), default=unmatched)
        errors.append(
            {
                **peak,
                "position_error_v": None if at is None else at - voltage,
                "height_error_pct": 100 * float(height / peak["height"] - 1),
                "area_error_pct": 100 * (fit.area(low, high) / lean.area(low, high) - 1),
            }
        )
    return errors


def _travel(curve: IcCurve) -> float:
    """Return the total variation of dQ/dV, from zero to zero."""
    return float(np.abs(np.diff(curve.dqdv, prepend=0.0, append=0.0)).sum())
