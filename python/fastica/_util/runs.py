"""Aggregate runs of neighbouring rows. For a million short runs, polars' group_by is far slower."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastica._util.arguments import Floats

Column = str | pl.Expr


class Runs:
    """The runs of ``rows`` in which the ``keys`` stay the same.

    Each aggregation returns a table with a row for each run, and null where a run has no value.
    """

    def __init__(self, rows: pl.DataFrame, *keys: Column) -> None:
        self._rows = rows
        self._run = rows.select(pl.struct(keys).rle_id()).to_series().to_numpy().astype(np.intp)
        self._starts = np.flatnonzero(np.diff(self._run, prepend=-1))

    def first(self, *columns: Column) -> pl.DataFrame:
        """Return the first row's values."""
        return self._rows.select(columns)[self._starts]

    def last(self, *columns: Column) -> pl.DataFrame:
        """Return the last row's values."""
        return self._rows.select(columns)[np.flatnonzero(np.diff(self._run, append=-1))]

    def first_known(self, *columns: Column) -> pl.DataFrame:
        """Return the first value that is not null."""
        return self._known(columns, last=False)

    def last_known(self, *columns: Column) -> pl.DataFrame:
        """Return the last value that is not null."""
        return self._known(columns, last=True)

    def largest(self, column: Column) -> pl.Series:
        """Return the largest value, repeated for each row of its run."""
        values = self._rows.select(column).to_series().to_numpy()
        return pl.Series(np.fmax.reduceat(values, self._starts)[self._run], nan_to_null=True)

    def total(self, *columns: Column) -> pl.DataFrame:
        """Return the sum."""
        totals = {}
        for column in self._rows.select(columns):
            values = column.to_numpy()
            is_known = ~np.isnan(values)
            totals[column.name] = sums = self._sums(np.where(is_known, values, 0.0))
            sums[self._sums(is_known) == 0] = np.nan
        return pl.DataFrame(totals, nan_to_null=True)

    def mean(self, column: pl.Expr, weight: pl.Expr | float = 1.0) -> pl.Series:
        """Return the weighted mean of the known values."""
        weights = pl.when(column.is_not_null()).then(weight).alias("weight")
        parts = self._rows.select((column * weights).fill_null(0), weights.fill_null(0))
        sums, weight_sums = (self._sums(part.to_numpy()) for part in parts)
        means = sums / np.where(weight_sums == 0, np.nan, weight_sums)
        return pl.Series(parts.columns[0], means, nan_to_null=True)

    def _sums(self, values: ArrayLike) -> Floats:
        return np.bincount(self._run, values).astype(np.float64, copy=False)

    def _known(self, columns: tuple[Column, ...], *, last: bool) -> pl.DataFrame:
        found = []
        for values in self._rows.select(columns):
            rows = np.flatnonzero(values.is_not_null().to_numpy())[:: 1 if last else -1]
            places = np.full(len(self._starts), np.nan)
            places[self._run[rows]] = rows  # of the rows of one run, the one assigned last stays
            found.append(values.gather(pl.Series(places, nan_to_null=True).cast(pl.UInt32)))
        return pl.DataFrame(found)
