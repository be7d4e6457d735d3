"""``fastica capacity``."""

from typing import Any

import polars as pl
import typer

from fastica.archive.results import open_verified
from fastica.cli import _inputs, options
from fastica.cli.console import FEW, MAX_ROWS, Exit, complain, counted, progress_bar, say, show
from fastica.errors import FasticaError
from fastica.health._capacity.cells import open_cells
from fastica.health._capacity.overview import period_label
from fastica.health._capacity.table import CapacityEstimator

app = typer.Typer()


@app.command()
@options.grouped
def capacity(
    inputs: _inputs.Inputs,
    out: _inputs.TableOutput = None,
    *,
    estimation: dict[str, Any],
    analysis: dict[str, Any],
) -> None:
    """Estimate the capacity of each vehicle or cell over time, from its partial charges."""
    _inputs.check_table_output(out, *inputs, estimation.get("negative"), estimation.get("positive"))
    source = open_verified(inputs[0]) if _inputs.is_result_folder(inputs) else inputs
    estimator = CapacityEstimator(**estimation)
    with (
        progress_bar("Estimating"),
        open_cells(source, analysis, estimator.has_chemistry) as opened,
    ):
        table = estimator.table(opened.cells, analysis.get("threads"))
    show(_summary(table), most=MAX_ROWS)
    if "rated_ah" not in estimation and table["soh"].count():
        say("soh is relative to each cell's first period; add --rated-ah for the state of health")
    reasons = table.drop_nulls("reason").group_by("cell", maintain_order=True)
    for cell, count, reason in reasons.agg(pl.len(), pl.col("reason").last()).head(FEW).rows():
        complain(f"warning: {cell}, in {counted(count, 'period')}: {reason}")
    _inputs.write_table(table, out)
    if not table["capacity_ah"].count():
        raise FasticaError("no capacity could be estimated")
    if opened.has_unreadable:
        raise typer.Exit(Exit.SOME_UNREADABLE)


def _summary(table: pl.DataFrame) -> pl.DataFrame:
    notes = {"sudden_drop": "sudden drop", "disagree": "BMS disagrees"}
    flags = [pl.when(column).then(pl.lit(note)) for column, note in notes.items()]
    return table.select(
        "cell",
        period_label().alias("from"),
        "charges",
        pl.col("capacity_ah", "capacity_low_ah", "capacity_high_ah").round_sig_figs(4),
        pl.col("soh").round(3),
        "basis",
        note=pl.concat_str(flags, separator=", ", ignore_nulls=True),
    )
