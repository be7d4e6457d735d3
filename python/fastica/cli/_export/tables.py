"""The selected rows of the result tables, and the curves with a column for each cycle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastica._batch.curve_tables import Grid, curve_batches
from fastica._batch.queries import KEYS
from fastica._batch.specific import Sizes
from fastica._util.arguments import Floats
from fastica._util.sampling import round_step
from fastica._util.units import CapacityUnit
from fastica.archive import Results
from fastica.curves import reciprocal
from fastica.errors import InputError

# Excel's limits, without the header row and the column of the axis.
MAX_ROWS, _MAX_CURVES = 1_048_575, 16_383
# About 1 to 2 mV for a lithium-ion cell, which resolves its sharpest peaks.
_VOLTAGE_POINTS = 1500
_CAPACITY_POINTS = 500
# More digits than this are noise in any curve.
_CURVE_DIGITS = 5


@dataclass(frozen=True)
class Selection:
    """The part of the ``results`` to export: the rows that are ``wanted``, and their ``keys``."""

    results: Results
    wanted: pl.Expr
    keys: pl.DataFrame

    @classmethod
    def of(cls, results: Results, cells: list[str] | None, in_cycles: pl.Expr) -> "Selection":
        """Select some cells, or all, in some cycles."""
        cell, cycle = pl.col("cell"), pl.col("cycle")
        # A problem with no cell or no cycle applies to all of them.
        wanted = in_cycles | cycle.is_null()
        if cells:
            wanted &= cell.is_in(cells) | cell.is_null()
        keys = results.segments.filter(wanted).select(*KEYS, "status").collect()
        if keys.is_empty() and results.run["counts"]["segments"]:
            raise InputError("no segment has that cell and cycle; fastica inspect lists them")
        return cls(results, wanted, keys)

    @property
    def cells(self) -> list[str]:
        """The selected cells."""
        return self.keys["cell"].unique(maintain_order=True).to_list()

    def tables(self) -> dict[str, pl.LazyFrame]:
        """Return every table but the curves, with its columns in Ah."""
        results = self.results
        plain = replace(results, _sizes=Sizes())
        if len(self.cells) < results.run["counts"]["cells"]:
            plain = plain._of_cells(self.cells)
        tables = {
            "cycles": plain.cycles(),
            "peaks": results.peaks,
            "dvdq_peaks": plain.dva_peaks(),
            **({"plateaus": results.plateaus()} if results.method.name == "sigmoids" else {}),
            "segments": results.segments,
            "problems": results.problems,
        }
        return {name: table.filter(self.wanted) for name, table in tables.items()}

    def wide_curves(self, unit: CapacityUnit) -> Iterator[tuple[str, pl.DataFrame]]:
        """Yield dQ/dV, capacity and dV/dQ for each direction, each with its name."""
        by_direction = self.keys.sort("direction", "segment").partition_by("direction")
        if (most := max(map(len, by_direction), default=0)) > _MAX_CURVES:
            raise InputError(
                f"{most:,} curves of one direction need more columns than Excel has "
                f"({_MAX_CURVES + 1:,}); select fewer with --cell or --cycle, "
                "or export long csv tables"
            )
        for rows in by_direction:
            direction, names = rows["direction"][0], _column_names(rows, len(self.cells) > 1)
            per_ah = rows.with_columns(per_ah=self.results._sizes.per_ah(unit))["per_ah"].to_numpy()
            curves = pl.concat(curve_batches(rows, self.results._rows_of))
            for values, in_unit in (("dqdv", "(Ah/V)"), ("capacity", "(Ah)")):
                grid = Grid.covering(curves, _VOLTAGE_POINTS, values)
                matrix = grid.resample(curves) * per_ah[:, None]
                table = _wide("Voltage (V)", grid.voltage, names, unit.label(in_unit), matrix)
                yield f"{values}_{direction}", table
            capacity, matrix = self._dvdq_by_capacity(rows, per_ah)
            labels = unit.label("Capacity (Ah)"), unit.label("(V/Ah)")
            yield f"dvdq_{direction}", _wide(labels[0], capacity, names, labels[1], matrix)

    def _dvdq_by_capacity(self, rows: pl.DataFrame, per_ah: Floats) -> tuple[Floats, Floats]:
        """Return one axis of the charge passed, and a row of dV/dQ on it for each segment."""
        curves = map(reciprocal, self.results._curves_of(rows["segment"]))
        points = [(c.capacity * k, c.dvdq / k) for c, k in zip(curves, per_ah, strict=True)]
        largest = max(capacity[-1] for capacity, _ in points)
        axis = np.arange(0, largest, round_step(largest / _CAPACITY_POINTS))
        return axis, np.array([np.interp(axis, x, y, np.nan, np.nan) for x, y in points])


def _column_names(rows: pl.DataFrame, with_cell: bool) -> list[str]:
    """Return a unique name for each segment, such as "Cycle 3"."""
    name = (
        pl.format("{}, cycle {}", "cell", "cycle") if with_cell else pl.format("Cycle {}", "cycle")
    )
    remarks = (
        pl.when(name.is_duplicated()).then(pl.format("segment {}", "segment")),
        pl.when(pl.col("status") == "doubtful").then("status"),
    )
    names = rows.select(pl.concat_str(name, *remarks, separator=", ", ignore_nulls=True))
    return names.to_series().to_list()


def _wide(
    axis_name: str, axis: Floats, names: list[str], unit: str, matrix: Floats
) -> pl.DataFrame:
    """Return the axis, and each row of ``matrix`` as a column."""
    flat = pl.Series(matrix.ravel(), nan_to_null=True).round_sig_figs(_CURVE_DIGITS)
    columns = (
        flat.slice(k * len(axis), len(axis)).alias(f"{name} {unit}") for k, name in enumerate(names)
    )
    return pl.DataFrame([pl.Series(axis_name, axis).round_sig_figs(12), *columns])
