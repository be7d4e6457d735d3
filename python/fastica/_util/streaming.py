"""Reading a lazy table in batches, without losing an error that stops the query."""

from collections.abc import Iterator

import polars as pl


def batches_of(table: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """Yield the table in batches. ``rows`` is the size of a batch."""
    batches = table.collect_batches(chunk_size=rows, lazy=True)
    yield from batches
    # polars 1.34 raises nothing if the query fails: it ends the batches and keeps the error here.
    if query := getattr(batches, "__dict__", {}).get("_fut"):
        vars(batches)["_fut"] = None
        query.result()
