"""What `Analysis` and `Results` share: the four tables, and the tables derived from them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import polars as pl

from fastica import _core
from fastica._batch.plateaus import plateaus_of
from fastica._batch.queries import overview
from fastica._util.arguments import whole
from fastica._util.plottable import Plottable
from fastica.curves import IcCurve, from_core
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

    if TYPE_CHECKING:

        @property
        def method(self) -> Method:
            """The method as it was asked for."""

    def curve(self, segment: int) -> IcCurve:
        """Return the dQ/dV curve of one segment, as `ica` would."""
        wanted = pl.col("segment") == whole("segment", segment)
        tables = self.segments, self.curves, self.peaks
        facts, curve, peaks = (table.lazy().filter(wanted).collect() for table in tables)
        if facts.is_empty():
            raise InputError(f"there is no segment {segment}; take one from the segments table")
        parts = facts.row(0, named=True) | curve.drop("dqdv").row(0, named=True)
        variance = parts["variance_gain"], parts["variance_floor"]
        parts["variance"] = None if None in variance else variance
        parts["dqdv"] = curve["dqdv"][0].to_numpy(writable=True)
        parts["peaks"] = peaks.select(_core.PEAK_COLUMNS).rows()
        return from_core(parts, self.method)

    def plateaus(self) -> Frame:
        """Return a row for each plateau of each segment, if the method was `Sigmoids`."""
        fits = self.segments.select("segment", "cell", "cycle", "direction", "fit")
        return plateaus_of(fits, self.method)

    def _summary_tables(self) -> list[pl.DataFrame]:
        return overview(self.segments, self.problems)
