"""Everything that a user's program can depend on, as plain data that a release can record."""

import dataclasses
import importlib
import inspect
import pkgutil
import tempfile
from enum import Enum
from pathlib import Path

import numpy as np
import polars as pl

import fastica as fi
from ageing import graphite, half_cell, layered, slow_charges

PUBLIC_MODULES = [
    "fastica",
    *(
        f"fastica.{name}"
        for name in [
            "archive",
            "comparison",
            "errors",
            "expr",
            "health",
            "kernels",
            "methods",
            "packs",
            "reference",
            "shape",
            "simulate",
            "thermal",
            "compat.cellpy",
            "compat.csaps",
            "compat.pyprobe",
            "compat.scipy",
        ]
    ),
]
_CALLED_BY_USERS = ("__call__", "__len__", "__iter__", "__getitem__")


def modules():
    """Return every module that has no underscore in its name."""
    found = (module.name for module in pkgutil.walk_packages(fi.__path__, "fastica."))
    return sorted(name for name in found if "._" not in name)


def public_objects():
    """Return each public function and class by its full name, and the kernels' result types."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, PUBLIC_MODULES)
        for name in module.__all__
    }
    return found | {f"result of {name}": type(fit) for name, fit in kernel_fits().items()}


def kernel_fits():
    x = np.linspace(0, 1, 20)
    return {
        "smoothing_spline": fi.kernels.smoothing_spline(x, x**2, smooth=0.99),
        "svr": fi.kernels.svr(x, x**2, sigma=0.4, epsilon=0.001),
    }


def names():
    """Return the parameters of each public name and of its members; None if it is not callable."""
    described = {}
    for name, value in public_objects().items():
        described[name] = None if name.startswith("result of") else parameters(value)
        if inspect.isclass(value):
            for member in _members(value):
                attribute = inspect.getattr_static(value, member, None)
                is_method = inspect.isfunction(attribute) or isinstance(attribute, classmethod)
                described[f"{name}.{member}"] = (
                    parameters(getattr(value, member)) if is_method else None
                )
    return described


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("fastica")]
    found = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in found if not name.startswith("_") or name in _CALLED_BY_USERS)


def parameters(function):
    """Return ``[name, kind, default]`` of each public parameter; a required one has no default."""
    is_foreign = inspect.isclass(function) and issubclass(function, (Exception, pl.DataFrame))
    if not callable(function) or is_foreign:
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if not one.name.startswith("_")
    ]


def commands():
    """Return the arguments and the flags of each command."""
    from typer.main import get_command

    from fastica.cli.app import app

    def walk(name, command):
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one.param_type_name == "option"]
        flags = {
            flag: _usage(one) | {"takes_value": not one.is_flag}
            for one in options
            for flag in [*one.opts, *one.secondary_opts]
        }
        yield name, {"arguments": [_usage(one) for one in arguments], "flags": flags}
        for word, child in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", child)

    return dict(walk("fastica", get_command(app)))


def _usage(parameter):
    default = parameter.default
    return {
        "required": parameter.required,
        "repeats": bool(parameter.multiple or parameter.nargs == -1),
        "choices": [one.value for one in type(default)] if isinstance(default, Enum) else [],
    }


def tables():
    """Return the columns of each table that a public function returns, with their types."""
    fleet = fi.simulate.fleet(cells=3, cycles=6, samples=600)
    records = fleet.records.with_columns(temperature_c=22 + pl.col("voltage_v"))
    charge = records.filter(pl.col("current_a") > 0, cell="cell_000", cycle=0)
    flow = {"time": charge["time_s"], "current": charge["current_a"]}
    voltage = charge["voltage_v"]
    analysis = fi.analyze(records, thermal=True)
    sigmoids = fi.analyze(charge, "sigmoids")
    training = analysis, fleet.truth, fi.health.IcWindow(3.55, 3.85)
    validation = fi.health.cross_validate(*training, estimator="linear")
    half_cells = {"negative": half_cell(graphite), "positive": half_cell(layered)}
    by_column = {"time": "time_s", "current": "current_a"}
    found = {
        "read": fi.read(records),
        "scan": fi.scan(records),
        "Fleet.records": fleet.records,
        "Fleet.truth": fleet.truth,
        "Analysis.plateaus": sigmoids.plateaus(),
        "IcCurve.peaks": analysis.curve(0).peaks(),
        "IcCurve.plateaus": sigmoids.curve(0).plateaus(),
        "IcCurve.to_polars": analysis.curve(0).to_polars(),
        "DvCurve.to_polars": fi.dva(voltage, **flow).to_polars(),
        "ThermalCurve.to_polars": fi.dtv(voltage, charge["temperature_c"], **flow).to_polars(),
        "Comparison.table": fi.compare(voltage, **flow, methods=["spline"]).table,
        "differentiate": fi.differentiate(charge["time_s"], voltage),
        "expr": charge.group_by("cell").agg(
            fi.expr.ica("voltage_v", **by_column), fi.expr.peaks("voltage_v", **by_column)
        ),
        "Model.predict": fi.health.fit(*training, estimator="linear").predict(analysis),
        "Validation": validation,
        "Validation.predictions": validation.predictions,
        "DegradationModes": fi.health.degradation_modes(slow_charges([(0, 0, 0)]), **half_cells),
    }
    with tempfile.TemporaryDirectory() as work:
        records.write_parquet(Path(work, "records.parquet"))
        results = fi.analyze_archive(
            Path(work, "records.parquet"), Path(work, "results"), thermal=True
        )
        for name in ("segments", "curves", "peaks", "problems"):
            found[f"Analysis.{name}"] = getattr(analysis, name)
            found[f"Results.{name}"] = getattr(results, name)
        return {name: _columns(table.collect_schema()) for name, table in found.items()}


def _columns(schema):
    """Return the type of each column by name, with the fields of a struct as columns too."""
    columns = {}
    for name, dtype in schema.items():
        inner = dtype.inner if dtype == pl.List else dtype
        columns[name] = dtype.base_type().__name__ if inner == pl.Struct else str(dtype)
        if inner == pl.Struct:
            columns |= {f"{name}.{k}": v for k, v in _columns(inner.to_schema()).items()}
    return columns


def methods():
    """Return one of each method, with settings other than the defaults."""
    reference = fi.simulate.stepped_charge(fi.simulate.cell("nmc"), [0.2])
    return [
        fi.Lean(bucket=0.002, filter=[1, 2, 1]),
        fi.Difference(lag=30),
        fi.SavitzkyGolay(window=51, order=3),
        fi.Spline(bandwidth=0.01),
        fi.Polynomial(order=12),
        fi.Svr("ncm-double", fit="value", points=100),
        fi.Sigmoids(nodes=4),
        fi.ShapePreserving(reference),
    ]


def settings_of(method):
    return {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}


def charge():
    """Return the voltage and capacity of a charge with one peak, which no simulator made."""
    capacity = np.linspace(0.02, 1.98, 3000)
    return (3.7 + 0.03 * np.log(capacity / (2 - capacity))).round(3), capacity


def noisy(voltage):
    """Make a voltage flicker by one level, so that it changes at nearly every sample."""
    return (voltage + 0.001 * (np.arange(len(voltage)) % 2)).round(3)
