"""The segments of a fleet, in batches of whole cells."""

from collections.abc import Iterator

import polars as pl

from fastica._batch.queries import CURRENT_VARIES, batches_of


def segments_of(segments: pl.LazyFrame, cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Yield the segments of ``cells``, with each one's cell as ``id``."""
    for batch, is_inside in batches_of(cells):
        rows = segments.filter(is_inside).select(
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
        yield rows.join(batch.lazy().select("cell", "id"), "cell", maintain_order="left").collect()
