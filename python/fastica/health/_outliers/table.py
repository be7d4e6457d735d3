"""`outliers`: each cell's ageing and the findings, as one table."""

from typing import Any

import polars as pl

from fastica.errors import InputError
from fastica.health._outliers.findings import find
from fastica.health._outliers.history import FleetHistory, read_history
from fastica.health.sources import open_source

_FINDINGS = pl.Schema({"id": pl.UInt32(), "score": pl.Float64(), "reason": pl.String()})


def outliers(results: Any, *, all_cells: bool = False) -> pl.DataFrame:
    """Return the cells that age differently from the rest, worst first, as the report lists them.

    A cell's loss of capacity, the shift of its peaks and their fading are each compared with the
    median of similar cells at the same age. This needs at least three cells that are cycled
    steadily over a similar voltage range.

    Parameters
    ----------
    results : Analysis, Results, path of a result folder, or records
        The fleet. Records are analysed with the default settings.
    all_cells : bool
        Whether to add a row for every other cell, after the unusual ones.

    Returns
    -------
    polars.DataFrame
        ``cell``; ``unusual``, which is null for a cell that could not be compared; for an unusual
        cell, its ``score`` in robust standard deviations and the ``reason``; the number of
        ``cycles``; ``first_ah``, ``last_ah`` and their ratio ``capacity_left``, which are null
        without full cycles; ``peak_shift_v``, how far the peaks have moved in the direction of a
        higher resistance; and ``peak_left``, the fraction that is left of the most faded peak.

    Examples
    --------
    >>> import fastica as fi
    >>> records = fi.simulate.fleet(cells=6, cycles=10, samples=400).records
    >>> fades = (pl.col("cell") == "cell_004") * 0.03 * pl.col("cycle")
    >>> result = fi.analyze(records.with_columns(pl.col("current_a") * (1 - fades)))
    >>> outliers(result)["cell"].to_list()
    ['cell_004']
    """
    source = open_source(results, None, {})
    if source.segments.lazy().head(1).collect().is_empty():
        raise InputError("these results hold no curve; see their problems table for the cause")
    fleet = read_history(source.segments.lazy(), source.results.peaks.lazy())
    findings = find(fleet)
    rows = [(one.id, one.score, " ".join(one.reasons)) for one in findings.worst]
    was_compared = pl.col("id").is_in(sorted(findings.compared))
    table = (
        fleet.cells.join(pl.DataFrame(rows, _FINDINGS, orient="row"), on="id", how="left")
        .join(_latest(fleet, "resistance"), on="id", how="left")
        .join(_latest(fleet, "peak"), on="id", how="left")
        .sort("score", "id", descending=[True, False], nulls_last=True)
        .select(
            "cell",
            pl.when(was_compared).then(pl.col("score").is_not_null()).alias("unusual"),
            *("score", "reason", "cycles", "first_ah", "last_ah", "capacity_left"),
            peak_shift_v="resistance",
            peak_left=1 - pl.col("peak"),
        )
        .cast({"cycles": pl.Int64})
    )
    return table if all_cells else table.filter("unusual")


def _latest(fleet: FleetHistory, measure: str) -> pl.DataFrame:
    return fleet.measures[measure].group_by("id").agg(pl.col("value").last().alias(measure))
