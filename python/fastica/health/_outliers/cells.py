"""The segments of a fleet, in batches of whole cells."""

from collections.abc import Iterator

import polars as pl

from fastica._batch.queries import CURRENT_VARIES

# This many segments are in memory at a time, with their peaks.
_BATCH_SEGMENTS = 100_000


def list_cells(segments: pl.LazyFrame, **more: pl.Expr) -> pl.DataFrame:
    """Return each cell's ``id`` (its row), its name, its range of segments, and ``more``."""
    runs = segments.group_by("cell").agg(first=pl.col("segment").min(), segments=pl.len(), **more)
    return runs.sort("first").with_row_index("id").collect(engine="streaming")


def segments_of(segments: pl.LazyFrame, cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Yield the segments of ``cells``, with each one's cell as ``id``."""
    batches = cells.with_columns(batch=pl.col("first") // _BATCH_SEGMENTS).partition_by("batch")
    for batch in batches:
        bounds = batch["first"][0], batch["first"][-1] + batch["segments"][-1] - 1
        rows = segments.filter(pl.col("segment").is_between(*bounds)).select(
            "segment",
            "cell",
            "cycle",
            "direction",
            "cv_capacity_ah",
            "first_voltage_v",
            "last_voltage_v",
            "current_a",
            total_ah="total_capacity_ah",
            varies=CURRENT_VARIES,
            doubtful=pl.col("status") == "doubtful",
            soc_span=(pl.col("last_soc_percent") - pl.col("first_soc_percent")).abs(),
        )
        yield rows.join(batch.lazy().select("cell", "id"), on="cell").sort("segment").collect()


def current_mostly_varies(segments: pl.DataFrame) -> bool:
    """Return whether the current varies within most of these segments."""
    return 2 * segments["varies"].sum() > len(segments)
