"""Comparison of fitted methods with LEAN, which fits nothing and so cannot over- or under-fit."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats
from fastica._util.plottable import Plottable
from fastica.curves import IcCurve, from_core, sample_columns, warn_of
from fastica.errors import InputError
from fastica.methods import Lean, Method, as_method

__all__ = ["Comparison", "compare"]

# Those of `fastica.methods` need no argument, unlike one that takes a reference.
_FITS = [
    name
    for name, kind in Method._by_name.items()
    if kind.__module__ == Method.__module__ and kind is not Lean
]
_SCHEMA = {
    "method": pl.String,
    "verdict": pl.String,
    "rmse": pl.Float64,
    "peaks": pl.Int64,
    "position_error_v": pl.Float64,
    "height_error_pct": pl.Float64,
    "area_error_pct": pl.Float64,
    "time_s": pl.Float64,
    "note": pl.String,
}

# A side peak counts against a fit that misses it by this fraction of the curve's highest value.
_SIDE_PEAK_TOLERANCE = 0.1
# A fit is too stiff if it puts this fraction of the charge in the wrong one of so many equal parts,
_MAX_MISPLACED_CHARGE, _CHARGE_PARTS = 0.04, 16
# or if a peak is missing, off by this fraction of its width, or this many percent too low.
_MAX_PEAK_SHIFT, _MAX_PERCENT_LOW = 0.5, 15.0
# It is too loose if the main peak is this many percent too high,
_MAX_PERCENT_HIGH = 30.0
# or if it travels up and down this many times as far as LEAN does.
_MAX_ROUGHNESS = 1.5
# A stiff fit may swing too, but makes no more false peaks than this.
_MAX_FALSE_PEAKS_OF_STIFF_FIT = 3
# With narrower parts of the range, a shift far below a millivolt would fail a sharp peak.
_MAX_VOLTAGE_PARTS = 128


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Plottable):
    """Several methods on one charge or discharge, each judged against LEAN.

    Attributes
    ----------
    table : DataFrame
        A row for each method, in the order given; `compare` lists the columns.
    reference : IcCurve
        LEAN's curve.
    curves : dict of str to IcCurve
        The curve of each method that did not fail, by its name in the ``method`` column.
    """

    table: pl.DataFrame
    reference: IcCurve
    curves: dict[str, IcCurve]

    def _summary_tables(self) -> list[pl.DataFrame]:
        return [self.table]

    def __repr__(self) -> str:
        rows = [["method", "verdict", "RMSE Ah/V", "peaks", "position", "height", "area", "time"]]
        notes = []
        for row in self.table.iter_rows(named=True):
            position = row["position_error_v"]
            rows.append(
                [
                    row["method"],
                    row["verdict"],
                    _cell("{:.3g}", row["rmse"]),
                    _cell("{}", row["peaks"]),
                    _cell("{:+.1f} mV", position and 1e3 * position),
                    _cell("{:+.1f} %", row["height_error_pct"]),
                    _cell("{:+.1f} %", row["area_error_pct"]),
                    _cell("{:.2f} ms", 1e3 * row["time_s"]),
                ]
            )
            if row["note"]:
                notes.append(f"{row['method']}: {row['note']}")
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                text.ljust(width) if column < 2 else text.rjust(width)
                for column, (text, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        return "\n".join([f"Against LEAN's {self.reference!r}", *lines, *notes])


def compare(
    voltage: ArrayLike,
    capacity: ArrayLike | None = None,
    *,
    time: ArrayLike | None = None,
    current: ArrayLike | None = None,
    methods: Iterable[Method | str] | Mapping[str, Method | str] | None = None,
    reference: Lean | None = None,
) -> Comparison:
    """Judge fitted methods against LEAN on one charge or discharge (Feng et al., 2020, 4.2).

    Parameters
    ----------
    voltage, capacity, time, current : array_like
        As for `ica`.
    methods : list of Method or str, or a dict of them by label, optional
        By default, every fitted method but `ShapePreserving`, with its default settings.
    reference : Lean, optional
        The method to compare with; ``Lean()`` by default.

    Returns
    -------
    Comparison
        Its ``table`` has the ``method``; the ``verdict``, which is ``"under-fitted"``, ``"good"``,
        ``"over-fitted"`` or ``"failed"``; the ``rmse`` of dQ/dV in Ah/V; the number of ``peaks``;
        ``position_error_v``, ``height_error_pct`` and ``area_error_pct`` of LEAN's tallest peak,
        each as the fit minus LEAN; the run's ``time_s``; and a ``note`` with the reason for any
        verdict other than good, and the method's warnings.

    Examples
    --------
    >>> import numpy as np
    >>> from fastica import Spline, Svr, simulate
    >>> capacity = np.linspace(0, 1, 3600)
    >>> voltage = simulate.cell("nmc").voltage(capacity).round(3)
    >>> fits = [Svr(sigma=0.4), Spline(), Spline(bandwidth=0.0002)]
    >>> compare(voltage, capacity, methods=fits).table["verdict"].to_list()
    ['under-fitted', 'good', 'over-fitted']
    """
    labelled = _labelled(_FITS if methods is None else methods)
    reference = Lean() if reference is None else reference
    if not isinstance(reference, Lean):
        raise InputError(f"reference must be a fastica.Lean(...), got {reference!r}")
    columns = sample_columns(voltage, capacity, time, current)
    parts = _core.ica(columns, reference._compiled)
    lean, about_the_data = from_core(parts, reference), parts["warnings"]
    warn_of(parts, stacklevel=2)

    rows: list[dict[str, Any]] = []
    curves = {}
    for label, method in labelled.items():
        start = perf_counter()
        try:
            parts = _core.ica(columns, method._compiled)
        except InputError as error:
            seconds = perf_counter() - start
            row = {"verdict": "failed", "note": str(error)}
        else:
            seconds = perf_counter() - start
            curves[label] = from_core(parts, method)
            caveats = [text for text in parts["warnings"] if text not in about_the_data]
            row = _score_fit(curves[label], lean, caveats)
        rows.append({"method": label, "time_s": seconds, **row})
    return Comparison(pl.from_dicts(rows, schema=_SCHEMA), lean, curves)


def _labelled(methods: Any) -> dict[str, Method]:
    """Name each method by the settings that differ from its defaults, unless it has a label."""
    if isinstance(methods, Mapping):
        labelled = {str(label): as_method(method) for label, method in methods.items()}
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        labelled, seen = {}, Counter[str]()
        for method in map(as_method, methods if several else [methods]):
            label = _label(method)
            seen[label] += 1
            labelled[label if seen[label] == 1 else f"{label} #{seen[label]}"] = method
    if not labelled:
        raise InputError("methods is empty; pass at least one, or None for all")
    return labelled


def _label(method: Method) -> str:
    changed = (
        f"{field.name}={value!r}"
        for field in dataclasses.fields(method)
        if field.repr
        and field.default is not dataclasses.MISSING
        and (value := getattr(method, field.name)) != field.default
    )
    return f"{type(method).__name__}({', '.join(changed)})"


def _cell(layout: str, value: float | None) -> str:
    return "-" if value is None else layout.format(value)


def _score_fit(fit: IcCurve, lean: IcCurve, caveats: list[str]) -> dict[str, Any]:
    """Return the scores, the ``verdict`` and a ``note`` of its reasons and the ``caveats``."""
    tallest = lean.dqdv.max()
    residuals = (np.diff(fit._charge_below(lean._edges)) / lean.step_v - lean.dqdv) / tallest
    errors = _peak_errors(fit, lean, lean.voltage[np.abs(residuals) > _SIDE_PEAK_TOLERANCE])
    stiff, loose = list(_stiffness(fit, lean, errors)), list(_looseness(fit, lean, errors))
    if stiff and not (loose and _false_peaks(fit, lean) > _MAX_FALSE_PEAKS_OF_STIFF_FIT):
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
    fractions = np.arange(1, _CHARGE_PARTS) / _CHARGE_PARTS
    bounds = lean._voltage_holding(fractions * lean.area())
    finest = (edges[-1] - edges[0]) / _MAX_VOLTAGE_PARTS
    bounds = np.round(bounds / finest) * finest
    excess = (fit._charge_below(bounds) - lean._charge_below(bounds)) / lean.area()
    misplaced = 0.5 * np.abs(np.diff(excess, prepend=0.0, append=0.0)).sum()
    if misplaced > _MAX_MISPLACED_CHARGE:
        yield f"{100 * misplaced:.0f} % of the charge is at the wrong voltage"
    for peak in errors:
        name = f"the peak at {peak['voltage_v']:.4g} V"
        if (shift := peak["position_error_v"]) is None:
            yield f"{name} is missing"
        elif abs(shift) > _MAX_PEAK_SHIFT * peak["width_v"]:
            yield f"{name} is {1e3 * abs(shift):.1f} mV off"
        elif (error := peak["height_error_pct"]) < -_MAX_PERCENT_LOW:
            yield f"{name} is {-error:.0f} % too low"


def _looseness(fit: IcCurve, lean: IcCurve, errors: list[dict[str, Any]]) -> Iterator[str]:
    """Yield each sign that the fit follows the noise or the stairs."""
    if (extra := _false_peaks(fit, lean)) > 1:
        yield f"it has {extra} more peaks than LEAN"
    if (roughness := _total_variation(fit) / _total_variation(lean)) > _MAX_ROUGHNESS:
        yield f"it is {roughness:.1f} times as rough as LEAN"
    if errors and (error := errors[0]["height_error_pct"]) > _MAX_PERCENT_HIGH:
        yield f"the main peak is {error:.0f} % too high"
    if not fit.fit.get("monotonic", True):
        yield "its voltage changes direction"


def _false_peaks(fit: IcCurve, lean: IcCurve) -> int:
    return len(fit.peaks()) - len(lean.peaks())


def _peak_errors(fit: IcCurve, lean: IcCurve, misfit_v: Floats) -> list[dict[str, Any]]:
    """Compare the curves at LEAN's tallest peak, then at the peaks near any of ``misfit_v``."""
    peaks = lean.peaks()
    # The areas of the peaks run from valley to valley, so their sums tell where the valleys are.
    below = np.concatenate([[0.0], peaks["area_ah"].cum_sum()])
    valleys = lean._voltage_holding(below)
    peaks = peaks.with_columns(low=valleys[:-1], high=valleys[1:]).sort("height", descending=True)
    found = fit.peaks().select("height", "voltage_v").rows()
    errors: list[dict[str, Any]] = []
    for peak in peaks.iter_rows(named=True):
        low, high, voltage = peak["low"], peak["high"], peak["voltage_v"]
        if errors and not np.any(np.abs(misfit_v - voltage) < peak["width_v"]):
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


def _total_variation(curve: IcCurve) -> float:
    """Return the total variation of dQ/dV, from zero to zero."""
    return float(np.abs(np.diff(curve.dqdv, prepend=0.0, append=0.0)).sum())
