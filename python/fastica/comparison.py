"""Fits judged against LEAN, which has no function to fit too tightly or too loosely."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import polars as pl
from numpy.typing import ArrayLike

from fastica import _core
from fastica._judge import SCORES, judge
from fastica._plottable import Plottable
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
    **SCORES,
    "time_s": pl.Float64,
    "note": pl.String,
}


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
        The judge; ``Lean()`` by default.

    Returns
    -------
    Comparison
        Its ``table`` has the ``method``; the ``verdict``, which is ``"under-fitted"``, ``"good"``,
        ``"over-fitted"`` or ``"failed"``; the ``rmse`` of dQ/dV in Ah/V; the number of ``peaks``;
        ``position_error_v``, ``height_error_pct`` and ``area_error_pct`` of LEAN's tallest peak,
        as the fit's less LEAN's; the run's ``time_s``; and a ``note`` with the reason for any other
        verdict than good, and the method's warnings.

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
            row = judge(curves[label], lean, caveats)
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
