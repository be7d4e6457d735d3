"""Expressions and queries on the result tables."""

from collections.abc import Iterator

import polars as pl

# The columns that say which segment a row belongs to.
KEYS = ("segment", "cell", "cycle", "direction")
DIRECTIONS = ("charge", "discharge")
CURRENT_VARIES = pl.col("correction") != "none"
# This many segments of a fleet are in memory at a time.
_BATCH_SEGMENTS = 100_000


def list_cells(segments: pl.LazyFrame, **more: pl.Expr) -> pl.LazyFrame:
    """Return each cell's ``id`` (its row), its name, its range of segments, and ``more``."""
    runs = segments.group_by("cell").agg(first=pl.col("segment").min(), segments=pl.len(), **more)
    return runs.sort("first").with_row_index("id")


def batches_of(cells: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, pl.Expr]]:
    """Yield rows of `list_cells` in batches, each with a filter on the range of its segments."""
    for _, batch in cells.group_by(pl.col("first") // _BATCH_SEGMENTS, maintain_order=True):
        end = batch["first"][-1] + batch["segments"][-1]
        yield batch, pl.col("segment").is_between(batch["first"][0], end - 1)


def rows_of(table: pl.DataFrame | pl.LazyFrame, segments: pl.Series) -> pl.DataFrame:
    """Return the rows of a result table that belong to ``segments``, which must be sorted."""
    return table.lazy().filter(among(segments)).collect(engine="streaming")


def among(segments: pl.Series) -> pl.Expr:
    """Return whether a row belongs to ``segments``, which must be sorted."""
    # The range lets a scan skip the files of other cells.
    first, last = (segments[0], segments[-1]) if len(segments) else (0, 0)
    return pl.col("segment").is_between(first, last) & pl.col("segment").is_in(segments.implode())


def overview(
    segments: pl.DataFrame | pl.LazyFrame, problems: pl.DataFrame | pl.LazyFrame
) -> list[pl.DataFrame]:
    """Return two short tables: the curves of each cell, and the problems of each kind."""
    by_cell = segments.lazy().group_by("cell", "direction", maintain_order=True)
    by_kind = problems.lazy().group_by(problem="kind", maintain_order=True)
    total = pl.col("total_capacity_ah")
    return pl.collect_all(
        [
            by_cell.agg(curves=pl.len(), first_ah=total.first(), last_ah=total.last()),
            by_kind.agg(count=pl.len(), first=pl.col("message").first()),
        ]
    )
