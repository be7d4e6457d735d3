"""The records of each cell or pack, for estimates that need more than the result tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from fastica._batch import in_memory
from fastica._batch.settings import Settings
from fastica.packs import Pack


def cell_records(
    source: Any, pack: Pack | None, options: Mapping[str, Any]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each cell's name with its records in time order. A long log may come in parts."""
    options = dict(options)
    storage = options.pop("storage_options", None)
    return in_memory.cell_records(
        source, Settings.checked(None, False, True, pack, None, storage, **options)
    )
