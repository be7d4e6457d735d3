"""A lazy table in batches, whose end is never an error in disguise."""

from collections.abc import Iterator

import polars as pl


def batches_of(table: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """Yield the table in batches, of so many ``rows`` if given."""
    batches = table.collect_batches(chunk_size=rows, lazy=True)
    yield from batches
    # polars 1.34 ends the batches in silence if the query fails, and keeps the error here.
    if query := getattr(batches, "__dict__", {}).get("_fut"):
        vars(batches)["_fut"] = None
        query.result()
