"""``fastica soh``."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from fastica import health
from fastica.cli import _inputs, options
from fastica.cli.console import Exit, complain, counted, say, show, warn_of_unreadable
from fastica.errors import FasticaError, FasticaWarning, InputError
from fastica.health.estimator import TrainingOptions
from fastica.health.indicators import from_settings
from fastica.health.labels import read_labels
from fastica.health.model import open_for
from fastica.health.sources import ResultTables
from fastica.methods import Method
from fastica.read import ReadOptions

app = typer.Typer()
_soh = typer.Typer(no_args_is_help=True, help="Train, use and test models of state of health.")
app.add_typer(_soh, name="soh")

_NAMES = ", ".join(name.replace("_", "-") for name in health.Indicator._by_name)

Labels = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A table of cell, cycle and capacity_ah. Default: from the full cycles.",
    ),
]
Indicators = Annotated[
    list[str] | None,
    typer.Option(
        "--indicator",
        metavar="NAME[:KEY=VALUE,...]",
        help=f"One of {_NAMES}, as in ic-window:low=3.7,high=4.0. Give it twice to fuse two.",
        show_default="peak-height",
    ),
]
EstimatorName = Annotated[str, typer.Option(metavar="auto|linear|svr", help="The regression.")]
Level = Annotated[
    float,
    typer.Option(metavar="0..1", help="The fraction of cycles that the intervals should cover."),
]


@_soh.command()
@options.grouped
def fit(
    inputs: _inputs.Inputs,
    labels: Labels = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the model, as JSON.")
    ] = Path("soh-model.json"),
    indicator: Indicators = None,
    estimator: EstimatorName = "auto",
    level: Level = 0.9,
    single_cell: Annotated[
        bool, typer.Option("--single-cell", help="Allow training on one cell.")
    ] = False,
    method: options.MethodName = None,
    setting: options.MethodSettings = None,
    *,
    reading: ReadOptions,
) -> None:
    """Train a model on cells whose capacity was measured."""
    chosen, training = _indicator(indicator), _training_options(estimator, level)
    _check_out(out, *inputs, labels)
    with _opened(inputs, reading, chosen, options.to_method(method, setting), labels) as source:
        model = health.fit(source, labels, chosen, single_cell=single_cell, **training)
        model.save(out)
        say(f"{out}: {model}")


@_soh.command()
@options.grouped
def predict(
    inputs: _inputs.Inputs,
    model: Annotated[Path, typer.Option(metavar="FILE", help="A model from fastica soh fit.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="CSV or Parquet; by default CSV to stdout.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Estimate the state of health of every cycle, with an interval."""
    if out is not None:
        _check_out(out, model, *inputs)
    trained = health.load(model)
    with _opened(inputs, reading, trained.indicator, trained.method) as source:
        predictions = trained.predict(source)
        if out is None:
            say(predictions.write_csv().rstrip("\n"))
        else:
            _inputs.save_table(predictions, out)
        _explain(predictions)


@_soh.command()
@options.grouped
def evaluate(
    inputs: _inputs.Inputs,
    labels: Labels = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Test this trained model instead of training new ones."),
    ] = None,
    indicator: Indicators = None,
    estimator: EstimatorName = "auto",
    level: Level = 0.9,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    method: options.MethodName = None,
    setting: options.MethodSettings = None,
    *,
    reading: ReadOptions,
) -> None:
    """Measure the error on each cell, using a model trained on the other cells."""
    if model is None:
        chosen, training = _indicator(indicator), _training_options(estimator, level)
        with _opened(inputs, reading, chosen, options.to_method(method, setting), labels) as source:
            _report(health.cross_validate(source, labels, chosen, **training), as_json)
    elif indicator or method or setting or (estimator, level) != ("auto", 0.9):
        raise typer.BadParameter("--model is already trained, so remove the training options")
    else:
        trained = health.load(model)
        with _opened(inputs, reading, trained.indicator, trained.method, labels) as source:
            _report(trained.evaluate(source, labels), as_json)


def _check_out(out: Path, *inputs: Path | str | None) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise typer.BadParameter(f"--out must be a file in a folder that exists, got {out}")
    _inputs.check_not_an_input(out, *inputs)


def _indicator(texts: list[str] | None) -> health.Indicator | health.Fusion:
    with options.wrong_usage():
        first, *others = (_parsed(text) for text in texts or [health.PeakHeight.name])
        if len(others) > 1:
            raise InputError("give --indicator once, or twice for a fusion")
        return health.Fusion(first, *others) if others else first


def _parsed(text: str) -> health.Indicator:
    name, _, pairs = text.partition(":")
    settings: dict[str, Any] = {}
    for pair in filter(None, pairs.split(",")):
        key, _, value = (part.strip().lower() for part in pair.partition("="))
        try:
            settings[key] = value == "true" if value in ("true", "false") else float(value)
        except ValueError:
            raise InputError(
                f"write each indicator setting as KEY=VALUE, where VALUE is a number, true or "
                f"false; got {pair!r}"
            ) from None
    return from_settings(settings | {"name": name})


def _training_options(estimator: str, level: float) -> dict[str, Any]:
    with options.wrong_usage():
        TrainingOptions(estimator, level, single_cell=False)
    return {"estimator": estimator, "level": level}


@contextmanager
def _opened(
    inputs: list[str],
    reading: ReadOptions,
    indicator: health.Indicator | health.Fusion,
    method: Method | None,
    labels: Path | None = None,
) -> Iterator[ResultTables]:
    """Open the inputs, warn of those that cannot be read, and exit with the right code."""
    if labels is not None:
        read_labels(labels)  # a mistake in them should not wait for the analysis of an archive
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "skipped ", FasticaWarning)  # they are listed below
        source = open_for(indicator, inputs, method, asdict(reading))
    unreadable = source.unreadable()
    warn_of_unreadable(unreadable, len(unreadable))
    yield source
    if unreadable:
        raise typer.Exit(Exit.SOME_UNREADABLE)


def _report(errors: health.Validation, as_json: bool) -> None:
    mean = errors.select(pl.col("rmse_pct").mean()).item()
    if as_json:
        say(json.dumps({"mean_rmse_pct": mean, "cells": errors.to_dicts()}))
    elif mean is not None:
        show(errors)
        say(f"\nmean RMSE: {mean:.2f} points of SOH")
    _explain(errors.predictions)


def _explain(predictions: pl.DataFrame) -> None:
    """Say which cycles have no estimate or a doubtful one, and fail if none has any."""
    kind = pl.when(pl.col("soh").is_null()).then(pl.lit("without an estimate"))
    counts = (
        predictions.drop_nulls("reason")
        .group_by(kind.fill_null("with an unreliable estimate"), "reason")
        .len()
    )
    for what, reason, count in counts.sort("len", "reason", descending=[True, False]).rows():
        complain(f"warning: {counted(count, 'cycle')} {what}: {reason}")
    if predictions["soh"].count() == 0:
        raise FasticaError("no cycle got an estimate")
