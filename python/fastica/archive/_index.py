"""The index of a folder that is stored in layers, and its tables as if they were not."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl
from polars.io.plugins import register_io_source

from fastica._batch.assemble import Placement, assemble_table
from fastica._batch.manifest import SegmentRange
from fastica._util.lists import explode
from fastica.archive import publish
from fastica.archive.folder import INPUTS_PART, Folder

_SCHEMA = {"part": pl.String, "cell": pl.String} | dict.fromkeys(
    ("stored_segment", "segments", "start_row", "stop_row"), pl.Int64
)
# A filter on these columns can be answered by the index, so only the matching ranges are read.
_INDEXED = {"segment", "cell"}


def index_table(ranges: list[SegmentRange]) -> pl.DataFrame:
    """Return the index of published ranges that are in the order of the tables."""
    rows = [(one.part, one.cell, *one[3:]) for one in ranges]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


@dataclass(frozen=True)
class LayeredTable:
    """Reads a table in order and with its final ids, a few cells at a time."""

    folder: Folder
    index_file: str
    table: str

    def scan(self, schema: pl.Schema) -> pl.LazyFrame:
        """Return the table. Only the columns and the cells that a query needs are read."""
        keys = ["segment", *(["cell", "row"] if self.table == "problems" else [])]

        def batches(
            columns: list[str] | None, condition: pl.Expr | None, limit: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            columns = columns or schema.names()
            tested = [] if condition is None else condition.meta.root_names()
            needed = [name for name in schema if name in {*keys, *columns, *tested}]
            # A limit counts the rows before the filter.
            for rows in self._batches(needed, condition if limit is None else None):
                rows = rows if limit is None else rows.head(limit)
                yield (rows if condition is None else rows.filter(condition)).select(columns)
                if limit is not None and not (limit := limit - len(rows)):
                    return

        return register_io_source(batches, schema=schema)

    def _batches(self, columns: list[str], condition: pl.Expr | None) -> Iterator[pl.DataFrame]:
        def load(table: str, part: str, wanted: pl.Expr) -> pl.DataFrame:
            return self.folder.scan(table, [part]).filter(wanted).select(columns).collect()

        table = self.table
        yield load(table, INPUTS_PART, pl.lit(True))
        index = self.folder.store.read_table(self.index_file, pl.lit(True))
        index = index.with_columns(first=pl.col("segments").cum_sum() - pl.col("segments"))
        if table == "problems":
            index = index.filter(pl.col("stop_row") > pl.col("start_row"))
        elif condition is not None and _INDEXED.issuperset(condition.meta.root_names()):
            index = _matching(index, condition)
        batch = (pl.col("segments").cum_sum() - pl.col("segments")) // publish.PART_SEGMENTS
        for ranges in index.with_columns(batch=batch).partition_by("batch", include_key=False):
            placements = [
                Placement(SegmentRange(part, cell, "", *stored), cell, first)
                for part, cell, *stored, first in ranges.iter_rows()
            ]
            yield assemble_table(table, placements, load)


def _matching(index: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    """Return the ranges with a segment that meets a condition, cut down to those segments."""
    index = index.filter(pl.col("segments") > 0)
    ids = pl.int_ranges("first", pl.col("first") + pl.col("segments")).alias("segment")
    found = explode(index.select("first", "cell", ids), "segment").filter(condition)
    ends = found.group_by("first").agg(low=pl.col("segment").min(), high=pl.col("segment").max())
    narrowed = index.join(ends, on="first", maintain_order="left").with_columns(
        stored_segment=pl.col("stored_segment") + pl.col("low") - pl.col("first"),
        segments=pl.col("high") - pl.col("low") + 1,
        first="low",
    )
    return narrowed.select(index.columns)
