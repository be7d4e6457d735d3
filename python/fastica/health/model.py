"""Training, validating, saving and using a model of state of health."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.errors import FasticaWarning, InputError
from fastica.health import storage
from fastica.health._baseline import baseline_for, compared, unbeaten
from fastica.health._conditions import Conditions
from fastica.health.charges import KEYS, Charges, Readings
from fastica.health.domain import mixed_currents
from fastica.health.estimator import (
    Estimator,
    TrainingOptions,
    check_level,
    check_temperature,
    train,
)
from fastica.health.fusion import Filter
from fastica.health.indicators import Fusion, Indicator, parts_of
from fastica.health.labels import labels_of_cycles, matched, mismatches, read_labels, score
from fastica.health.sources import ResultTables, open_source
from fastica.health.tables import Predictions, Validation
from fastica.methods import Method

EstimatorName = Literal["auto", "linear", "svr"]

# With more cells than this, validation holds out groups of cells, to limit the run time.
_MAX_FOLDS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained estimator of state of health, from `fit` or `load`.

    Attributes
    ----------
    method : Method
        The method that made the training curves. The model analyses records with it, and accepts
        only results that were made with it.
    level : float
        The fraction of a new cell's cycles whose true SOH should lie inside the interval.
    cells : tuple of str
        The training cells.
    """

    method: Method
    level: float
    cells: tuple[str, ...]
    _estimators: tuple[Estimator, ...]
    _fusion: Filter | None
    _conditions: Conditions | None = None

    def __post_init__(self) -> None:
        if len(self._estimators) != (1 if self._fusion is None else 2):
            raise InputError("a model must have one estimator, or two estimators and a fusion")
        check_level(self.level)

    @property
    def indicator(self) -> Indicator | Fusion:
        """The indicator that was passed to `fit`."""
        parts = [estimator.indicator for estimator in self._estimators]
        return parts[0] if self._fusion is None else Fusion(*parts)

    def predict(self, source: Any, **read_options: Any) -> Predictions:
        """Estimate the SOH of every cycle in ``source``.

        Parameters
        ----------
        source : records, Analysis or result folder
            If the model is relative, this must include each cell's first charge.
        **read_options
            See `fastica.read`.

        Returns
        -------
        Predictions
            If the indicator cannot be read from a cycle's charge, its SOH is null, with a reason.
        """
        opened = open_for(self.indicator, source, self.method, read_options)
        readings = _read(self.indicator, Charges.of(opened))
        if self._fusion is None:
            check_temperature(readings[0])
        return Predictions(self._predict(opened, readings))

    def evaluate(self, source: Any, labels: Any = None, **read_options: Any) -> Validation:
        """Measure the errors of this model on labelled cells.

        The test is fair only for cells that were not used in training.

        Parameters
        ----------
        source, labels, **read_options
            See `fit`.

        Returns
        -------
        Validation
            The errors of each cell.
        """
        opened, measured = _with_labels(self.indicator, source, labels, self.method, read_options)
        predictions = self.predict(opened)
        cells = predictions["cell"].filter(matched(predictions, measured).is_not_null()).unique()
        for mismatch in mismatches(predictions, measured):
            warnings.warn(mismatch, FasticaWarning, stacklevel=2)
        summaries = {
            cell: self._summary() + " (trained on this cell)" * (cell in self.cells)
            for cell in cells
        }
        return score(predictions, measured, summaries)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file, which `load` can read."""
        storage.write(self, path)

    def __str__(self) -> str:
        width = 100 * (self._fusion or self._estimators[0]).half_width
        return (
            f"{self._summary()}; training cells: {len(self.cells):,}; "
            f"{100 * self.level:.3g} % interval: ±{width:.2g} points"
        )

    def __repr__(self) -> str:
        return f"<Model: {self}>"

    def _summary(self) -> str:
        return " fused with ".join(estimator.summary for estimator in self._estimators)

    def _predict(self, source: ResultTables, readings: Sequence[Readings]) -> pl.DataFrame:
        table = readings[0].table
        parts = [one.estimate(r) for one, r in zip(self._estimators, readings, strict=True)]
        if self._conditions is not None:
            soh = np.fmax.reduce([part.soh for part in parts])
            flags = list(self._conditions.flags(Charges(source, table), soh))
            parts = [part.flagged(flags) for part in parts]
        estimates, more = parts[0], {}
        if self._fusion is not None:
            estimates, disagree = self._fusion.fuse(table, *parts)
            more = {"soh_first": parts[0].soh, "soh_second": parts[1].soh, "disagree": disagree}
        columns = {
            "soh": estimates.soh,
            "soh_low": estimates.soh - estimates.half_width,
            "soh_high": estimates.soh + estimates.half_width,
            "out_of_range": estimates.out_of_range,
            "reason": pl.Series(estimates.reasons.tolist(), dtype=pl.String),
        }
        return table.select(KEYS).hstack(pl.DataFrame(columns | more, nan_to_null=True))


def fit(
    source: Any,
    labels: Any,
    indicator: Indicator | Fusion,
    *,
    estimator: EstimatorName = "auto",
    level: float = 0.9,
    single_cell: bool = False,
    method: Method | str | None = None,
    **read_options: Any,
) -> Model:
    """Train a model of state of health: capacity as a fraction of the cell's first capacity.

    Settings that you do not give are chosen by cross-validation: each training cell is held out in
    turn. The errors on the held-out cells set the width of the prediction interval.

    Parameters
    ----------
    source : records, Analysis or result folder
        Records are anything that `fastica.analyze` takes.
    labels : frame, path or None
        ``cell``, ``cycle`` and the measured ``capacity_ah``, for some or all cycles. With None, or
        the table of `Analysis.cycles`, the labels are the capacities of the full cycles at each
        cell's usual current.
    indicator : Indicator or Fusion
        What to read from each charge, such as `PeakHeight` or `IcWindow`.
    estimator : {"auto", "linear", "svr"}
        The regression. ``"auto"`` tries both. An SVR needs the ``health`` extra for training, but
        not for prediction.
    level : float
        The fraction of a new cell's cycles whose true SOH should lie inside the interval.
    single_cell : bool
        Whether to allow training on one cell. Blocks of its cycles are then held out, so the
        interval does not include the differences between cells.
    method : Method or str, optional
        The method that computes the curves from records.
    **read_options
        See `fastica.read`.

    Returns
    -------
    Model
        The trained model.

    Examples
    --------
    >>> import fastica as fi
    >>> fleet = fi.simulate.fleet(cells=3, cycles=10)
    >>> model = fit(fleet.records, fleet.truth, fi.health.IcWindow(3.5, 3.9), estimator="linear")
    >>> new = fi.simulate.fleet(cells=1, cycles=10, first_cell=3)
    >>> model.predict(new.records)["soh"].round(1).to_list()[:2]
    [1.0, 1.0]
    """
    options = TrainingOptions(estimator, level, single_cell)
    opened, measured = _with_labels(indicator, source, labels, method, read_options)
    readings, soh = _labelled(indicator, opened, measured)
    return _train(indicator, opened, readings, soh, options)


def cross_validate(
    source: Any,
    labels: Any,
    indicator: Indicator | Fusion,
    *,
    estimator: EstimatorName = "auto",
    level: float = 0.9,
    method: Method | str | None = None,
    **read_options: Any,
) -> Validation:
    """Measure the error on each cell, using a model that was trained without that cell.

    The held-out cell has no influence on any choice in training. With more than 20 cells, they are
    held out in 20 groups. With two cells, each is estimated by a model trained on the other.

    A straight line on the charge in a voltage window is validated in the same way. Its error is in
    the column ``baseline_rmse_pct``, and you get a warning if the model does not beat it.

    Parameters
    ----------
    source, labels, indicator, estimator, level, method, **read_options
        See `fit`.

    Returns
    -------
    Validation
        The errors of each cell.

    Examples
    --------
    >>> import fastica as fi
    >>> fleet = fi.simulate.fleet(cells=3, cycles=10)
    >>> window = fi.health.IcWindow(3.5, 3.9)
    >>> errors = cross_validate(fleet.records, fleet.truth, window, estimator="linear")
    >>> errors["n"].to_list(), errors["rmse_pct"].max() < 1
    ([10, 10, 10], True)
    """
    options = TrainingOptions(estimator, level, single_cell=True)
    opened, measured = _with_labels(indicator, source, labels, method, read_options)
    readings, soh = _labelled(indicator, opened, measured)
    predictions, summaries = _held_out(indicator, opened, readings, soh, options)
    validation = score(predictions, measured, summaries)
    errors = pl.DataFrame(schema={"cell": pl.String, "baseline": pl.Float64})
    charges = Charges(opened, readings[0].table)
    if baseline := baseline_for(indicator, charges.table.filter(readings[0].valid)):
        linear = replace(options, estimator="linear")
        # The window may have too few charges to train on, and that is no fault of the model.
        with suppress(InputError):
            line, _ = _held_out(baseline, opened, _read(baseline, charges), soh, linear)
            errors = compared(validation.predictions, line)
            for warning in unbeaten(baseline, errors):
                warnings.warn(warning, FasticaWarning, stacklevel=2)
    by_cell = dict(errors["cell", "baseline"].iter_rows())
    column = pl.Series("baseline_rmse_pct", map(by_cell.get, validation["cell"]), pl.Float64)
    validation.insert_column(validation.width, column)
    return validation


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote. Loading and predicting need no scikit-learn."""
    return storage.read(Model, path)


def open_for(
    indicator: Indicator | Fusion,
    source: Any,
    method: Method | str | None,
    read_options: Mapping[str, Any],
) -> ResultTables:
    """Open ``source`` with the curves that ``indicator`` needs."""
    parts = parts_of(indicator)
    default = next((part._method for part in parts if part._method), None)
    thermal = any(part._thermal for part in parts)
    return open_source(source, method, read_options, default=default, thermal=thermal)


def _with_labels(
    indicator: Indicator | Fusion,
    source: Any,
    labels: Any,
    method: Method | str | None,
    read_options: Mapping[str, Any],
) -> tuple[ResultTables, pl.DataFrame]:
    """Open ``source`` and its labels. These are read first, so that a mistake shows at once."""
    given = None if labels is None else read_labels(labels)
    opened = open_for(indicator, source, method, read_options)
    return opened, labels_of_cycles(opened) if given is None else given


def _read(indicator: Indicator | Fusion, charges: Charges) -> list[Readings]:
    return [part._read(charges) for part in parts_of(indicator)]


def _labelled(
    indicator: Indicator | Fusion, source: ResultTables, labels: pl.DataFrame
) -> tuple[list[Readings], Floats]:
    """Return each part's readings of the cells that have labels, and each row's SOH or NaN."""
    every = Charges.of(source).table
    known = matched(every, labels)
    if known.min() == known.max():
        raise InputError(
            "the labels show no ageing; label cycles from early and late in each cell's life"
        )
    cycles = every.with_columns(known).filter(pl.col(known.name).is_not_null().any().over("cell"))
    readings, soh = _read(indicator, Charges(source, cycles)), cycles[known.name].to_numpy()
    used = np.any([part.valid for part in readings], axis=0) & np.isfinite(soh)
    for warning in (*mismatches(every, labels), *mixed_currents(cycles.filter(used))):
        warnings.warn(warning, FasticaWarning, stacklevel=3)
    return readings, soh


def _held_out(
    indicator: Indicator | Fusion,
    source: ResultTables,
    readings: Sequence[Readings],
    soh: Floats,
    options: TrainingOptions,
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Predict each cell by a model of the others. Also return that model's summary, by cell."""
    names = readings[0].table["cell"]
    cells = names.filter(np.isfinite(soh)).unique(maintain_order=True).to_list()
    if len(cells) < 2:
        raise InputError(
            f"there is a single labelled cell ({cells[0]}), so none is left to train on when it is "
            "held out; label at least two cells"
        )
    predictions = []
    summaries: dict[str, str] = {}
    for fold in range(min(len(cells), _MAX_FOLDS)):
        held_out = cells[fold::_MAX_FOLDS]
        inside = names.is_in(held_out).to_numpy()
        test, rest = np.flatnonzero(inside), np.flatnonzero(~inside)
        model = _train(indicator, source, [r[rest] for r in readings], soh[rest], options)
        predictions.append(model._predict(source, [r[test] for r in readings]))
        summaries |= dict.fromkeys(held_out, model._summary())
    return pl.concat(predictions), summaries


def _train(
    indicator: Indicator | Fusion,
    source: ResultTables,
    readings: Sequence[Readings],
    soh: Floats,
    options: TrainingOptions,
) -> Model:
    parts = zip(parts_of(indicator), readings, strict=True)
    estimators, held_out = zip(*(train(*part, soh, options) for part in parts), strict=True)
    fused = isinstance(indicator, Fusion)
    fusion = Filter.train(readings[0], held_out, soh, options.level) if fused else None
    used = ~np.isnan(np.fmax.reduce(held_out))
    charges = Charges(source, readings[0].table.filter(used))
    cells = tuple(charges.table["cell"].unique(maintain_order=True))
    conditions = Conditions.of(charges, soh[used])
    return Model(source.method, options.level, cells, estimators, fusion, conditions)
