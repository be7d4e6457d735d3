"""What `Analysis` and `Results` share: the four tables, and the tables derived from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeVar

import polars as pl

from fastica import _core
from fastica._batch.curve_tables import (
    SEGMENT_FACTS,
    Grid,
    curve_batches,
    dv_peak_batches,
    in_ranges,
    scan_batches,
)
from fastica._batch.cycles import cycles_of
from fastica._batch.plateaus import plateaus_of
from fastica._batch.queries import KEYS, among, overview
from fastica._batch.specific import Sizes
from fastica._util.arguments import either, whole
from fastica._util.plottable import Plottable
from fastica.curves import Direction, DvCurve, IcCurve, from_core, reciprocal
from fastica.errors import InputError
from fastica.methods import Method

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True, eq=False, repr=False)
class BaseResult(Plottable, Generic[Frame]):
    """Result tables in memory or on disk. A derived table is lazy if these tables are lazy."""

    segments: Frame
    curves: Frame
    peaks: Frame
    problems: Frame
    _sizes: Sizes = field(default=Sizes(), kw_only=True)

    if TYPE_CHECKING:

        @property
        def method(self) -> Method:
            """The method as it was asked for."""

    def curve(self, segment: int) -> IcCurve:
        """Return the dQ/dV curve of one segment, as `ica` would."""
        for curve in self._curves_of(pl.Series([whole("segment", segment)])):
            return curve
        raise InputError(f"there is no segment {segment}; take one from the segments table")

    def dva(self, segment: int) -> DvCurve:
        """Return the dV/dQ curve of one segment, as `dva` would."""
        return reciprocal(self.curve(segment))

    def cycles(self, *, first: Direction | None = None) -> Frame:
        """Return a row for each cell and cycle, with its capacity, energy and efficiency.

        Parameters
        ----------
        first : {"charge", "discharge"}, optional
            The direction that stores the charge. The other direction returns it. By default this
            is the charge, except in a half cell that starts with a discharge.

        Returns
        -------
        polars.DataFrame, or polars.LazyFrame for a result folder
            ``cell``, ``cycle``, ``charge_ah``, ``discharge_ah``, ``charge_wh``, ``discharge_wh``,
            ``coulombic_efficiency`` and ``energy_efficiency`` (fractions; null for an incomplete
            cycle), ``retention``, and more: the manual's page on cycles lists all columns. If the
            mass or area is known, columns such as ``discharge_mah_g`` follow.

        Examples
        --------
        >>> import fastica as fi
        >>> cycles = fi.analyze(fi.simulate.fleet(cells=1, cycles=3).records).cycles()
        >>> cycles["cycle"].to_list(), cycles["retention"][0]
        ([0, 1, 2], 1.0)
        """
        if first is not None:
            either("first", first, "charge", "discharge")
        table = cycles_of(self.segments, self.problems, first)
        return self._like_tables(self._sizes.with_specific_columns(table))

    def dva_peaks(self) -> Frame:
        """Return a row for each peak of dV/dQ in each segment.

        Returns
        -------
        polars.DataFrame, or polars.LazyFrame for a result folder
            ``segment``, ``cell``, ``cycle`` and ``direction``; ``track``, which follows one peak
            through its cell's life; the columns of `DvCurve.peaks`; and ``from_empty_ah`` and
            ``from_full_ah``, the charge between the peak and each end of its half cycle.
        """
        facts = self.segments.lazy().select(SEGMENT_FACTS)
        # A track depends on the cell's earlier cycles, so only whole cells can be skipped.
        table = scan_batches(
            facts, lambda rows: dv_peak_batches(rows.collect(), self._rows_of), ("cell",)
        )
        return self._like_tables(self._sizes.with_specific_columns(table))

    def grid(
        self,
        low: float,
        high: float,
        step: float,
        values: Literal["dqdv", "capacity"] = "dqdv",
        *,
        unit: str = "Ah",
    ) -> Frame:
        """Return every curve on one voltage axis.

        Parameters
        ----------
        low, high, step : float
            The voltages are ``low + k * step`` in V, up to and including ``high``.
        values : {"dqdv", "capacity"}
            ``"dqdv"`` is the mean over one step around each voltage, so its sum times ``step`` is
            the charge. ``"capacity"`` is the charge that had passed at each voltage.
        unit : {"Ah", "mAh", "mAh/g", "mAh/cm2"}
            The unit of charge. The last two need the mass or area; see `normalize`.

        Returns
        -------
        polars.DataFrame, or polars.LazyFrame for a result folder
            ``segment``, ``cell``, ``cycle``, ``direction``, ``start_v``, ``step_v``, and an array
            column that is named like ``values``. It is null outside a curve's voltage range. Its
            ``to_numpy()`` is a matrix with a row for each segment, and NaN for null.

        Examples
        --------
        >>> import fastica as fi
        >>> result = fi.analyze(fi.simulate.fleet(cells=1, cycles=3).records)
        >>> result.grid(3.5, 4.0, 0.01)["dqdv"].to_numpy().shape
        (6, 51)
        """
        grid = Grid.checked(low, high, step, values)
        cells = self._cells() if isinstance(unit, str) and "/" in unit else []
        per_ah = self._sizes.per_ah(self._sizes.unit_for(cells, unit or "Ah"))

        def batches(segments: pl.LazyFrame) -> Iterator[pl.DataFrame]:
            for rows in in_ranges(segments):
                for batch in curve_batches(rows, self._rows_of, grid.batch_curves):
                    yield grid.table(batch, per_ah)

        return self._like_tables(scan_batches(self.segments.lazy().select(KEYS), batches, KEYS))

    def normalize(self, *, mass_mg: Any = None, area_cm2: Any = None) -> Self:
        """Return these results with the active mass or the electrode area of the cells.

        Plots are then in mAh/g or mAh/cm², and `cycles`, `dva_peaks` and a curve's ``to_polars``
        get columns in that unit. Values in Ah do not change. The arguments replace any mass and
        area that were read from the header of an export.

        Parameters
        ----------
        mass_mg, area_cm2 : float, dict, frame or path, optional
            One number for all cells, a dict by cell, or a table with the columns ``cell`` and
            ``mass_mg`` or ``area_cm2``. A header such as ``Mass (g)`` may give another unit.

        Examples
        --------
        >>> import fastica as fi
        >>> result = fi.analyze(fi.simulate.fleet(cells=1, cycles=3).records)
        >>> cycles = result.normalize(mass_mg=20_000).cycles()
        >>> round(cycles["discharge_mah_g"][0] / cycles["discharge_ah"][0])
        50
        """
        by_cell = self.segments.lazy().group_by("cell", maintain_order=True)
        capacities = dict(by_cell.agg(pl.median("total_capacity_ah")).collect().iter_rows())
        return replace(self, _sizes=self._sizes.replaced(capacities, mass_mg, area_cm2))

    def plateaus(self) -> Frame:
        """Return a row for each plateau of each segment, if the method was `Sigmoids`."""
        return plateaus_of(self.segments.select(*KEYS, "fit"), self.method)

    def _cells(self) -> list[str]:
        """Return the name of each cell that has a curve."""
        cells = self.segments.lazy().select(pl.col("cell").unique(maintain_order=True))
        return cells.collect().to_series().to_list()

    def _of_cells(self, cells: list[str]) -> Self:
        """Return results whose derived tables cover only these cells."""
        wanted = pl.col("cell").is_in(cells)
        return replace(
            self, segments=self.segments.filter(wanted), problems=self.problems.filter(wanted)
        )

    def _rows_of(
        self, table: str, segments: pl.Series, columns: list[str] | None = None
    ) -> pl.DataFrame:
        """Return the rows of a table that belong to ``segments``, which must be sorted."""
        rows = self._around(table, segments).filter(among(segments))
        return (rows.select(columns) if columns else rows).collect(engine="streaming")

    def _around(self, table: str, segments: pl.Series) -> pl.LazyFrame:
        """Return a table, or a part of it that is quicker to read and has these segments."""
        whole: pl.LazyFrame = getattr(self, table).lazy()
        return whole

    def _curves_of(self, segments: pl.Series) -> Iterator[IcCurve]:
        """Yield the curves of ``segments``, which must be sorted."""
        facts, curves, peaks = (
            self._rows_of(table, segments) for table in ("segments", "curves", "peaks")
        )
        peaks_of = peaks.select("segment", *_core.PEAK_COLUMNS).rows_by_key("segment")
        rows = facts.hstack(curves["start_v", "step_v"]).iter_rows(named=True)
        method = self.method
        for parts, dqdv in zip(rows, curves["dqdv"], strict=True):
            variance = parts["variance_gain"], parts["variance_floor"]
            parts["variance"] = None if None in variance else variance
            parts["dqdv"] = dqdv.to_numpy(writable=True)
            parts["peaks"] = peaks_of[parts["segment"]]
            yield replace(from_core(parts, method), _unit=self._sizes.unit_for([parts["cell"]]))

    def _like_tables(self, table: pl.LazyFrame) -> Frame:
        return table if isinstance(self.segments, pl.LazyFrame) else table.collect()

    def _summary_tables(self) -> list[pl.DataFrame]:
        return overview(self.segments, self.problems)
