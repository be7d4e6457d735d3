"""Measured capacities as SOH, and the errors of estimates against them."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from fastica._batch.cycles import cycles_of
from fastica.errors import InputError
from fastica.health._outliers.comparable import CURRENT_TOLERANCE
from fastica.health.charges import KEYS
from fastica.health.sources import ResultTables
from fastica.health.tables import Predictions, Validation
from fastica.read.small_tables import read_table

_SCHEMA = {"cell": pl.String(), "cycle": pl.Int64(), "capacity_ah": pl.Float64()}
# The table of cycles is recognised by these columns.
_OF_CYCLES = dict.fromkeys(("retention", "charge_current_a", "discharge_current_a"), pl.Float64())
# A higher SOH means that the first label is wrong, or that the labels have mixed units.
_MAX_SOH = 2.0
# Warn if a cell seems to have lost more SOH than this before its first label.
_MAX_LOSS_BEFORE_LABELS = 0.01
# Warn if a smaller fraction of a cell's labels match a cycle: the numbering probably differs.
_MIN_MATCHED_FRACTION = 0.5


def read_labels(labels: Any) -> pl.DataFrame:
    """Return ``cell``, ``cycle`` and ``measured_soh``: capacity over the cell's first capacity."""
    table = read_table("labels", labels, _OF_CYCLES | _SCHEMA, optional=_OF_CYCLES).fill_nan(None)
    if _OF_CYCLES.keys() <= set(table.columns):
        table = _comparable_cycles(table)
    table = table.select(list(_SCHEMA)).drop_nulls().sort(KEYS)
    capacity = pl.col("capacity_ah")
    soh = capacity / capacity.first().over("cell")
    for wrong, what in (
        (pl.struct(KEYS).is_duplicated(), "appears twice; keep one label per cycle"),
        (
            ~capacity.is_finite() | (capacity <= 0),
            "must be a positive capacity; remove or correct it",
        ),
        (soh > _MAX_SOH, "is more than twice the cell's first capacity; check the first label"),
    ):
        if len(rows := table.filter(wrong)):
            raise InputError(f"the label of {_name(rows)} {what}")
    return table.select(*KEYS, measured_soh=soh)


def labels_of_cycles(source: ResultTables) -> pl.DataFrame:
    """Return `read_labels` of the capacities that the records themselves show."""
    return read_labels(cycles_of(source.segments, source.problems, None).collect())


def _comparable_cycles(cycles: pl.DataFrame) -> pl.DataFrame:
    """Keep those rows of a table of cycles that are full and at the cell's usual current."""
    current = pl.coalesce("discharge_current_a", "charge_current_a")
    is_usual = (current / current.quantile(0.5).over("cell") - 1).abs() <= CURRENT_TOLERANCE
    rows = cycles.drop_nulls("retention").filter(is_usual.fill_null(True))
    if rows.is_empty():
        raise InputError(
            "the records have no full cycles from which to take labels; "
            "give a table of measured capacities as labels (--labels)"
        )
    return rows.with_columns(capacity_ah="retention")


def matched(cycles: pl.DataFrame, labels: pl.DataFrame) -> pl.Series:
    """Return the measured SOH of each of ``cycles``; null where there is none."""
    joined = cycles.select(KEYS).join(labels, on=KEYS, how="left", maintain_order="left")
    if joined["measured_soh"].count() == 0:
        raise InputError(
            f"the labels match no cycle. The labels start with {_name(labels)}, and the records "
            f"start with {_name(cycles)}. Use the same cell names and cycle numbers in both"
        )
    return joined["measured_soh"]


def mismatches(cycles: pl.DataFrame, labels: pl.DataFrame) -> Iterator[str]:
    """Yield a warning for each sign that the labels do not match the recorded ``cycles``."""
    joined = cycles.select(KEYS).join(labels, on=KEYS, how="left")
    cycle, soh = pl.col("cycle").cast(pl.Float64), pl.col("measured_soh")
    recorded = joined.group_by("cell").agg(start=cycle.min(), matches=soh.count())
    fade = (1 - soh).sum() / (cycle - cycle.first()).sum()
    labelled = labels.group_by("cell").agg(pl.len(), pl.col("cycle").first(), fade=fade)
    cells = labelled.join(recorded, on="cell", how="full", coalesce=True).sort("cell")
    unrecorded, unlabelled = (cells.filter(pl.col(n).is_null())["cell"] for n in ("start", "len"))
    if len(unrecorded) and len(unlabelled):
        yield (
            f"cell {unrecorded[0]!r} has labels but no records, and {unlabelled[0]!r} has records "
            "but no labels; if they are the same cell, use the same name in both"
        )
    if len(few := cells.filter(pl.col("matches") < _MIN_MATCHED_FRACTION * pl.col("len"))):
        yield (
            f"only {few['matches'][0]} of the {few['len'][0]} labels of cell {few['cell'][0]!r} "
            "match a cycle; check that the labels and the records use the same cycle numbers"
        )
    lost = (cycle - pl.col("start")) * pl.col("fade").fill_nan(0)
    if len(late := cells.filter(lost > _MAX_LOSS_BEFORE_LABELS)):
        yield (
            f"the first label is for {_name(late)}, when the cell had already aged, but a first "
            "label always counts as an SOH of 1; add a label with the cell's initial capacity"
        )


def score(predictions: pl.DataFrame, labels: pl.DataFrame, models: dict[str, str]) -> Validation:
    """Compare predictions with labels. ``models`` maps each cell to score to a model summary."""
    wanted = labels.filter(pl.col("cell").is_in(list(models)))
    rows = wanted.join(predictions, on=KEYS, how="left", maintain_order="left")
    absent = pl.when(pl.col("soh").is_null()).then(pl.lit("this cycle is not in the records"))
    rows = rows.with_columns(
        pl.col(pl.Boolean).fill_null(False), reason=pl.coalesce("reason", absent)
    ).select(*predictions.columns, "measured_soh")

    measured, error = pl.col("measured_soh"), pl.col("soh") - pl.col("measured_soh")
    variance = measured.filter(error.is_not_null()).var(ddof=0)
    table = rows.group_by("cell", maintain_order=True).agg(
        n=error.count().cast(pl.Int64),
        rmse_pct=100 * error.pow(2).mean().sqrt(),
        max_error_pct=100 * error.abs().max(),
        r2=pl.when(variance > 0).then(1 - error.pow(2).mean() / variance),
        no_estimate=error.null_count().cast(pl.Int64),
        out_of_range=pl.col("out_of_range").sum().cast(pl.Int64),
        coverage=measured.is_between("soh_low", "soh_high").mean(),
        interval_pct=50 * (pl.col("soh_high") - pl.col("soh_low")).mean(),
    )
    validation = Validation(table.with_columns(model=pl.col("cell").replace_strict(models)))
    validation.predictions = Predictions(rows)
    return validation


def _name(rows: pl.DataFrame) -> str:
    return f"cell {rows['cell'][0]!r}, cycle {rows['cycle'][0]}" if len(rows) else "nothing"
