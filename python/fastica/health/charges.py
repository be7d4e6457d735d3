"""The charge that stands for each cycle, and what an indicator reads from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica.health.batches import CurveBatch
from fastica.health.sources import ResultTables

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
Texts = NDArray[np.object_]

KEYS = ["cell", "cycle"]


@dataclass(frozen=True, eq=False)
class Charges:
    """A row for each cycle of a source, in order, with the cycle's largest charge if it has any."""

    source: ResultTables
    table: pl.DataFrame

    @classmethod
    def of(cls, source: ResultTables) -> "Charges":
        """Find them in ``source``."""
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
                # Uncorrected steps shift a curve about as its working current does.
                pl.col("curve_current_a").fill_null(pl.col("current_a")),
                low_v="first_voltage_v",
                high_v="last_voltage_v",
                varies=pl.col("correction") != "none",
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
            for rows, batch in self.source.batches(self.table["segment"], column):
                values[rows] = read(rows, batch)
        return values

    def readings(
        self, values: Floats, landmarks: Floats | None = None, increments: Floats | None = None
    ) -> "Readings":
        """Wrap an indicator's numbers."""
        readings = Readings(
            self.table, values, landmarks, increments, np.full(len(self.table), None)
        )
        absent = self.table["segment"].is_null().to_numpy()
        return readings.refuse(absent, "this cycle has no constant-current charge").refuse(
            self.table["repeated"].to_numpy(),
            "several cycles have this number; number them on, or leave the column of cycles out",
        )

    def alongside(self, rows: pl.LazyFrame) -> pl.DataFrame:
        """Return the row of each charge from a table with one row a segment; nulls for none."""
        segments = self.table.lazy().select("segment")
        joined = segments.join(rows, on="segment", how="left", maintain_order="left")
        return joined.drop("segment").collect()


@dataclass(frozen=True, eq=False)
class Readings:
    """An indicator's numbers for each row of `Charges`.

    A row that was refused is NaN, and has a reason. ``landmarks`` are the voltages of the lowest
    and highest feature that an indicator looked for, if it looks for any. ``increments`` are the
    integral of a curve over each step of a window.
    """

    table: pl.DataFrame
    values: Floats
    landmarks: Floats | None
    increments: Floats | None
    reasons: Texts

    def __getitem__(self, rows: Rows) -> "Readings":
        landmarks, increments = (
            None if part is None else part[rows] for part in (self.landmarks, self.increments)
        )
        values, reasons = self.values[rows], self.reasons[rows]
        return Readings(self.table[rows], values, landmarks, increments, reasons)

    @cached_property
    def valid(self) -> Mask:
        """Which rows have numbers."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @cached_property
    def cells(self) -> Rows:
        """The number of each row's cell, ascending."""
        return self.table["cell"].rle_id().to_numpy().astype(np.intp)

    @cached_property
    def firsts(self) -> Rows:
        """The first row with numbers of each cell that has one."""
        rows = np.flatnonzero(self.valid)
        return rows[np.unique(self.cells[rows], return_index=True)[1]]

    def at_first(self, values: Floats) -> Floats:
        """Repeat what is known of `firsts` for every row of their cells; NaN for other cells."""
        by_cell = np.full((self.cells.max(initial=0) + 1, *values.shape[1:]), np.nan)
        by_cell[self.cells[self.firsts]] = values
        return by_cell[self.cells]

    def by_first(self, column: str) -> Floats:
        """Return for each row a column of the table at its cell's first row with numbers."""
        return self.at_first(self.table[column].to_numpy()[self.firsts])

    def refuse(self, rows: Mask, reason: str) -> "Readings":
        """Return these readings without ``rows``. An earlier reason stands."""
        values = np.where(rows[:, None], np.nan, self.values)
        return replace(self, values=values, reasons=noted(self.reasons, rows, reason))

    def covering(self, low: Floats | float, high: Floats | float, reason: str) -> "Readings":
        """Refuse the charges that do not run from ``low`` to ``high`` volts."""
        starts, ends = self.table["low_v"].to_numpy(), self.table["high_v"].to_numpy()
        return self.refuse((starts > low) | (ends < high), reason)


def noted(reasons: Texts, rows: Mask, reason: str) -> Texts:
    """Return ``reasons`` with ``reason`` in those of ``rows`` that have none yet."""
    result = reasons.copy()
    result[rows & ~reasons.astype(bool)] = reason
    return result
