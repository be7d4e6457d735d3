"""The largest charge of each cycle, and the values that an indicator reads from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.queries import CURRENT_VARIES
from fastica._util.arguments import Floats
from fastica.health.batches import CurveBatch
from fastica.health.sources import ResultTables

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
Texts = NDArray[np.object_]

KEYS = ["cell", "cycle"]


@dataclass(frozen=True, eq=False)
class Charges:
    """One row for each cycle, in order, with the cycle's largest charge if it has one."""

    source: ResultTables
    table: pl.DataFrame

    @classmethod
    def of(cls, source: ResultTables) -> "Charges":
        """Find the largest charge of each cycle in ``source``."""
        segments = source.segments.lazy()
        charges = (
            segments.with_columns(run=pl.col("cycle").rle_id())
            .with_columns(repeated=pl.col("run").n_unique().over(KEYS) > 1)
            .filter(direction="charge")
            .select(
                *KEYS,
                "segment",
                "capacity_ah",
                "repeated",
                "start_temperature_c",
                # An uncorrected curve has no current of its own, so use the segment's current.
                pl.col("curve_current_a").fill_null(pl.col("current_a")),
                start_step_v=pl.col("start_resistance_ohm") * pl.col("current_a"),
                low_v="first_voltage_v",
                high_v="last_voltage_v",
                varies=CURRENT_VARIES,
                doubtful=pl.col("status") == "doubtful",
                gap=pl.col("segment").is_in(source.problem_column("gap", "segment").implode()),
            )
            .sort("capacity_ah", "segment", descending=[True, False])
            .unique(KEYS, keep="first", maintain_order=True)
        )
        cycles = pl.concat([segments.select(KEYS), source.problems.lazy().select(KEYS)])
        table = cycles.drop_nulls().unique().join(charges, on=KEYS, how="left").sort(KEYS)
        return cls(source, table.with_columns(pl.col(pl.Boolean).fill_null(False)).collect())

    def read(self, column: str, width: int, read: Callable[[Rows, CurveBatch], Floats]) -> Floats:
        """Return ``width`` numbers from each charge's curve; NaN where there is no such curve."""
        values = np.full((len(self.table), width), np.nan)
        if column in self.source.curves.collect_schema():
            for rows, batch in self.source.batches(self.table["segment"].to_numpy(), column):
                values[rows] = read(rows, batch)
        return values

    def between(self, voltages: Floats) -> Floats:
        """Return the charge that passes between each row's two ``voltages``."""
        return self.read("dqdv", 1, lambda rows, batch: batch.integrals(voltages[rows]))

    def greatest_peak(self, by: str, low: float | None, high: float | None) -> Floats:
        """Return the voltage and the height of each charge's greatest peak between two voltages."""
        inside = pl.col("voltage_v").is_between(
            -np.inf if low is None else low, np.inf if high is None else high
        )
        peaks = self.source.results.peaks.lazy().filter(inside, pl.col("direction") == "charge")
        greatest = pl.col("voltage_v", "height").get(pl.col(by).arg_max())
        return self.look_up(peaks.group_by("segment").agg(greatest)).to_numpy()

    def readings(
        self,
        values: Floats,
        feature_voltages: Floats | None = None,
        increments: Floats | None = None,
    ) -> "Readings":
        """Return an indicator's values as `Readings`, without the cycles that cannot be used."""
        readings = Readings(
            self.table, values, feature_voltages, increments, np.full(len(self.table), None)
        )
        absent = self.table["segment"].is_null().to_numpy()
        return readings.reject(absent, "this cycle has no constant-current charge").reject(
            self.table["repeated"].to_numpy(),
            "several cycles have this number; renumber the cycles so that they keep increasing, "
            "or remove the cycle column",
        )

    def look_up(self, rows: pl.LazyFrame) -> pl.DataFrame:
        """Return each charge's row of a table that is keyed by segment; nulls if it has none."""
        segments = self.table.lazy().select("segment")
        joined = segments.join(rows, on="segment", how="left", maintain_order="left")
        return joined.drop("segment").collect()


@dataclass(frozen=True, eq=False)
class Readings:
    """An indicator's numbers for each row of `Charges`.

    A rejected row is NaN and has a reason. If the indicator uses peaks or plateaus,
    ``feature_voltages`` holds the voltages of the lowest and the highest one. If it uses a window,
    ``increments`` holds the integral of the curve over each step of the window.
    """

    table: pl.DataFrame
    values: Floats
    feature_voltages: Floats | None
    increments: Floats | None
    reasons: Texts

    def __getitem__(self, rows: Rows) -> "Readings":
        feature_voltages, increments = (
            None if part is None else part[rows]
            for part in (self.feature_voltages, self.increments)
        )
        values, reasons = self.values[rows], self.reasons[rows]
        return Readings(self.table[rows], values, feature_voltages, increments, reasons)

    @cached_property
    def valid(self) -> Mask:
        """Which rows have usable values."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @cached_property
    def cells(self) -> Rows:
        """The number of each row's cell, ascending."""
        return self.table["cell"].rle_id().to_numpy().astype(np.intp)

    @cached_property
    def first_rows(self) -> Rows:
        """The first valid row of each cell that has one."""
        rows = np.flatnonzero(self.valid)
        return rows[np.unique(self.cells[rows], return_index=True)[1]]

    def repeat_per_cell(self, values: Floats) -> Floats:
        """Spread each value of `first_rows` over all rows of its cell; NaN in other cells."""
        by_cell = np.full((self.cells.max(initial=0) + 1, *values.shape[1:]), np.nan)
        by_cell[self.cells[self.first_rows]] = values
        return by_cell[self.cells]

    def first_in_cell(self, column: str) -> Floats:
        """Return, for each row, the value of ``column`` in its cell's first valid row."""
        return self.repeat_per_cell(self.table[column].to_numpy()[self.first_rows])

    def reject(self, rows: Mask, reason: str) -> "Readings":
        """Set ``rows`` to NaN, with ``reason``. A row that already has a reason keeps it."""
        values = np.where(rows[:, None], np.nan, self.values)
        return replace(self, values=values, reasons=add_reason(self.reasons, rows, reason))

    def require_range(self, low: Floats | float, high: Floats | float, reason: str) -> "Readings":
        """Reject the charges that do not cover the range from ``low`` to ``high`` volts."""
        starts, ends = self.table["low_v"].to_numpy(), self.table["high_v"].to_numpy()
        return self.reject((starts > low) | (ends < high), reason)


def add_reason(reasons: Texts, rows: Mask, reason: str) -> Texts:
    """Return ``reasons`` with ``reason`` in those of ``rows`` that have none yet."""
    result = reasons.copy()
    result[rows & ~reasons.astype(bool)] = reason
    return result
