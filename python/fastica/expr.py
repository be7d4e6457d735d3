"""Polars expressions, for curves and peaks inside your own queries.

Each group, or each row of list columns, is one charge or discharge with its samples in time
order, as for `fastica.ica`. Many of them cross into Rust in one call, and run on all cores.

Examples
--------
>>> import fastica as fi
>>> records = fi.simulate.fleet(cells=1, cycles=4, discharge=False).records
>>> peaks = fi.expr.peaks("voltage_v", time="time_s", current="current_a")
>>> found = records.lazy().group_by("cycle").agg(peaks).collect()
>>> found["peaks"].list.len().to_list()
[3, 3, 3, 3]
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from fastica import _core
from fastica._util.lists import flatten, split
from fastica.errors import FasticaWarning, InputError
from fastica.methods import Method, as_method

__all__ = ["ica", "list_ica", "list_peaks", "peaks"]

Column = str | pl.Expr

_CURVE = pl.Struct(
    {
        "start_v": pl.Float64,
        "step_v": pl.Float64,
        "dqdv": pl.List(pl.Float64),
        "direction": pl.String,
        "problem": pl.String,
    }
)
_PEAKS = pl.List(pl.Struct(dict.fromkeys(_core.PEAK_COLUMNS, pl.Float64)))


def ica(
    voltage: Column,
    capacity: Column | None = None,
    *,
    time: Column | None = None,
    current: Column | None = None,
    method: Method | str | None = None,
) -> pl.Expr:
    """Return the curve of each group in ``group_by(...).agg(...)``, as a struct named ``curve``.

    Its fields are ``start_v``, ``step_v``, ``dqdv`` (a list), ``direction`` and ``problem``, which
    says what was repaired, or why a group has no curve and nulls in the other fields.
    """
    lists = _imploded(_inputs(voltage, capacity, time, current))
    return _over(lists, method, _curves, _CURVE).alias("curve")


def peaks(
    voltage: Column,
    capacity: Column | None = None,
    *,
    time: Column | None = None,
    current: Column | None = None,
    method: Method | str | None = None,
) -> pl.Expr:
    """Return the peaks of each group in ``group_by(...).agg(...)``, as a list named ``peaks``.

    A group without a curve gives null. That, and any repair, is a `FasticaWarning`.
    """
    lists = _imploded(_inputs(voltage, capacity, time, current))
    return _over(lists, method, _peaks, _PEAKS).alias("peaks")


def list_ica(
    voltage: Column,
    capacity: Column | None = None,
    *,
    time: Column | None = None,
    current: Column | None = None,
    method: Method | str | None = None,
) -> pl.Expr:
    """Return what `ica` does, for each row of list columns."""
    return _over(_inputs(voltage, capacity, time, current), method, _curves, _CURVE).alias("curve")


def list_peaks(
    voltage: Column,
    capacity: Column | None = None,
    *,
    time: Column | None = None,
    current: Column | None = None,
    method: Method | str | None = None,
) -> pl.Expr:
    """Return what `peaks` does, for each row of list columns."""
    return _over(_inputs(voltage, capacity, time, current), method, _peaks, _PEAKS).alias("peaks")


def _inputs(
    voltage: Column, capacity: Column | None, time: Column | None, current: Column | None
) -> dict[str, pl.Expr]:
    named = {"voltage": voltage, "time": time, "current": current, "capacity": capacity}
    given = {name: column for name, column in named.items() if column is not None}
    if list(given) not in (["voltage", "capacity"], ["voltage", "time", "current"]):
        raise InputError("pass either capacity, or both time and current")
    for name, column in given.items():
        if not isinstance(column, str | pl.Expr):
            raise InputError(f"{name} must be a column's name or an expression, got {column!r}")
    return {name: pl.col(c) if isinstance(c, str) else c for name, c in given.items()}


def _imploded(columns: dict[str, pl.Expr]) -> dict[str, pl.Expr]:
    return {name: column.implode() for name, column in columns.items()}


def _over(
    lists: dict[str, pl.Expr],
    method: Method | str | None,
    build: Callable[[dict[str, Any]], pl.Series],
    dtype: pl.DataType,
) -> pl.Expr:
    # Marked elementwise, the function gets the lists of many groups at once, not a call for each.
    apply = partial(_apply, method=as_method(method), build=build)
    return pl.struct(**lists).map_batches(apply, return_dtype=dtype, is_elementwise=True)  # type: ignore[call-overload,no-any-return]


def _apply(
    rows: pl.Series, *, method: Method, build: Callable[[dict[str, Any]], pl.Series]
) -> pl.Series:
    lists = rows.struct.unnest()
    for name, dtype in lists.schema.items():
        if not (isinstance(dtype, pl.List | pl.Array) and dtype.inner.is_numeric()):
            raise InputError(
                f"{name} must be numbers for each curve, got {dtype}; use ica or peaks on plain "
                "columns in a group_by, and list_ica or list_peaks on list columns"
            )
    lists = lists.cast(pl.List(pl.Float64))
    lengths = lists.select(pl.all().list.len().fill_null(0))
    matching = lengths.select(pl.all_horizontal(pl.all() == pl.first())).to_series()
    counts = lengths["voltage"] * matching
    usable = lists if counts.min() else lists.filter(counts > 0)
    columns = tuple(
        flatten(usable[name]).to_numpy() if name in usable.columns and len(usable) else None
        for name in ("voltage", "time", "current", "capacity", "temperature")
    )
    parts = _core.ica_of_groups(columns, counts.to_list(), method._compiled)
    for row in (~matching).arg_true():
        parts["problem"][row] = (
            "the lists have different lengths; give one value per sample in each"
        )
    return build(parts)


def _curves(parts: dict[str, Any]) -> pl.Series:
    dqdv = split(pl.DataFrame({"dqdv": parts["dqdv"]}), parts["buckets"])["dqdv"]
    fields = {field.name: parts[field.name] for field in _CURVE.fields} | {"dqdv": dqdv}
    return pl.DataFrame(fields, schema=_CURVE.to_schema()).to_struct()


def _peaks(parts: dict[str, Any]) -> pl.Series:
    if problems := [problem for problem in parts["problem"] if problem]:
        message = f"{len(problems)} groups were repaired or gave no curve; the first: {problems[0]}"
        warnings.warn(message, FasticaWarning, stacklevel=1)
    values = parts["peaks"].reshape(-1, len(_core.PEAK_COLUMNS))
    flat = pl.DataFrame(dict(zip(_core.PEAK_COLUMNS, values.T, strict=True))).to_struct("peaks")
    found = split(flat.to_frame(), parts["peak_counts"])["peaks"]
    has_curve = pl.Series(parts["buckets"], dtype=pl.Int64) > 0
    return pl.select(pl.when(has_curve).then(found.fill_null(pl.lit([], _PEAKS)))).to_series()
