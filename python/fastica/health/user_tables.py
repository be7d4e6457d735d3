"""The small tables that a user passes beside the records: labels and half-cell curves."""

import os
from pathlib import Path

from fastica.read.small_tables import read_table

__all__ = ["is_parquet", "read_table"]


def is_parquet(path: str | os.PathLike[str]) -> bool:
    """Tell by its name whether a small table is Parquet; any other is CSV."""
    return Path(path).suffix.lower() in (".parquet", ".pq")
