"""All statistics of a result folder that the report presents."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica.archive import Results
from fastica.errors import FasticaError
from fastica.health._capacity.overview import CapacityOverview, capacity_overview
from fastica.health._outliers.findings import Findings, find
from fastica.health._outliers.history import FleetHistory, read_history
from fastica.health._pack.table import pack_balance
from fastica.health.modes import degradation_modes
from fastica.health.sources import ResultTables


@dataclass(frozen=True, eq=False)
class FleetStatistics:
    """What is known of a fleet.

    Attributes
    ----------
    history, findings
        How each cell ages, and which cells age differently from the rest.
    capacity : CapacityOverview or None
        The capacities of the cells without full cycles, if any can be estimated.
    balance : DataFrame or None
        The table of `pack_balance` with each cell's ``id``, worst first, if the cells are in packs.
    balance_error : str or None
        Why the cells of the packs could not be compared.
    modes : DataFrame or None
        The table of `degradation_modes` with each cell's ``id``, for some cells with full cycles,
        if an electrode was named.
    """

    history: FleetHistory
    findings: Findings
    capacity: CapacityOverview | None
    balance: pl.DataFrame | None
    balance_error: str | None
    modes: pl.DataFrame | None


def fleet_statistics(
    results: Results, max_explained: int, estimation: Mapping[str, Any]
) -> FleetStatistics:
    """Compute the statistics. ``estimation`` has arguments of `capacity`."""
    history = read_history(results.segments, results.peaks)
    partly_cycled = history.cells.filter(pl.col("first_ah").is_null())["id"]
    balance = error = None
    if (results.run["settings"]["pack"] or {}).get("voltages"):
        try:
            balance = _balance(results, history.cells)
        except FasticaError as cause:
            error = f"the input files are needed for that, and cannot be read ({cause})"
    capacity = capacity_overview(results, partly_cycled, estimation)
    fully_cycled = history.cells.drop_nulls("first_ah").sort("capacity_left", "id")
    modes = _modes(results, fully_cycled.head(max_explained), estimation)
    return FleetStatistics(history, find(history, max_explained), capacity, balance, error, modes)


def _modes(results: Results, cells: pl.DataFrame, given: Mapping[str, Any]) -> pl.DataFrame | None:
    electrodes = {side: given[side] for side in ("negative", "positive") if side in given}
    if not electrodes or cells.is_empty():
        return None
    tables = ResultTables(results._of_cells(cells["cell"].to_list()))
    modes = degradation_modes(tables, **electrodes)
    return modes.join(cells["cell", "id"], on="cell", maintain_order="left")


def _balance(results: Results, cells: pl.DataFrame) -> pl.DataFrame:
    table = pack_balance(results).with_row_index("position")
    # A cell without a reading has no score, and comes first.
    rank = pl.when("unusual").then(pl.col("score").fill_null(float("inf"))).otherwise(0)
    table = table.join(cells["cell", "id"], on="cell", how="left")
    return table.sort(rank, "position", descending=[True, False])
