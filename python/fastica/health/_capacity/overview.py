"""The capacity of a fleet's partly cycled cells, summed up for the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica._batch.queries import list_cells
from fastica.archive import Results
from fastica.health._capacity.cells import HAS_SOC, cells_of, records_behind
from fastica.health._capacity.table import CapacityEstimator
from fastica.health.sources import open_source

# The period for a log of at least so many days. Each gives four or more periods.
_PERIODS = {365: "1q", 120: "1mo", 0: "1w"}


@dataclass(frozen=True, eq=False)
class CapacityOverview:
    """The capacities of a fleet.

    Attributes
    ----------
    periods : DataFrame
        The table of `capacity`, with the ``id`` of each cell. The cells of a pack that have only
        the BMS's estimate appear once, under the pack's name.
    latest : DataFrame
        Each cell's last period with an answer, lowest ``soh`` first, and then the cells without an
        answer. ``label`` names the period, ``drops`` those with a sudden drop, and ``periods``
        counts the answers.
    every : str
        The length of a period.
    is_rated : bool
        Whether ``soh`` is relative to a rated capacity, and not to the first period.
    """

    periods: pl.DataFrame
    latest: pl.DataFrame
    every: str
    is_rated: bool

    def shows_loss(self) -> bool:
        """Return whether any cell has lost capacity by more than its interval."""
        return bool((self.latest["soh_high"] < 1).any())

    def median_soh(self) -> float | None:
        """Return the median of the latest ``soh``, over the cells for which it is informative."""
        informative = (pl.col("periods") > 1) | self.is_rated
        median: float | None = self.latest.select(pl.col("soh").filter(informative).median()).item()
        return median


def capacity_overview(
    results: Results, partly_cycled: pl.Series, options: Mapping[str, Any]
) -> CapacityOverview | None:
    """Estimate the cells with the ids ``partly_cycled``, with the ``options`` of `capacity`.

    Without a chemistry, only the cells that have a state of charge are estimated. Return None if
    there is no such cell.
    """
    if partly_cycled.is_empty():
        return None
    has_chemistry = any(options.get(name) is not None for name in ("negative", "positive"))
    time = pl.coalesce(pl.col("started_at").dt.epoch("s"), "start_time_s")
    listed = list_cells(results.segments, has_soc=HAS_SOC, days=(time.max() - time.min()) / 86_400)
    cells = listed.collect(engine="streaming").filter(
        pl.col("id").is_in(partly_cycled.implode()), pl.col("has_soc") | has_chemistry
    )
    if cells.is_empty():
        return None
    name = pl.col("cell")
    if (results.run["settings"]["pack"] or {}).get("voltages") and not has_chemistry:
        name = name.str.replace("/[^/]*$", "")
    cells = cells.with_columns(name=name).unique("name", keep="first", maintain_order=True)
    days = cells.select(pl.col("days").fill_null(0).max()).item()
    every = options.get("every") or next(
        every for least, every in _PERIODS.items() if days >= least
    )
    estimator = CapacityEstimator(**{**options, "every": every})
    tables = open_source(results, None, {})
    table = estimator.table(cells_of(tables, cells, records_behind(results), has_chemistry))
    table = table.join(cells["cell", "id", "name"], on="cell", maintain_order="left")
    table = table.with_columns(cell="name").drop("name")
    return CapacityOverview(table, _latest(table), every, options.get("rated_ah") is not None)


def period_label() -> pl.Expr:
    """Return the first day of each period of a `capacity` table, as text."""
    start = pl.col("start_time_s")
    date = (start * 1000).cast(pl.Int64).cast(pl.Datetime("ms")).dt.date().cast(pl.String)
    day = pl.format("day {}", (start // 86_400).cast(pl.Int64))
    return pl.when(pl.col("measured_at").is_not_null()).then(date).otherwise(day)


def _latest(periods: pl.DataFrame) -> pl.DataFrame:
    answered = pl.col("capacity_ah").is_not_null()
    summary = periods.with_columns(
        periods=answered.sum().over("id"),
        label=period_label(),
        drops=period_label().filter("sudden_drop").implode().over("id"),
    )
    last = summary.filter(answered | (pl.col("periods") == 0)).unique("id", keep="last")
    return last.sort("soh", "id", nulls_last=True)
