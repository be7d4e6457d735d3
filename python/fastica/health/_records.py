"""The records of each cell or pack, for estimates that need more than the result tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from fastica._batch import in_memory
from fastica._batch.settings import Settings
from fastica.packs import Pack

# The options of an analysis that do not change how the records are read.
_ANALYSIS_OPTIONS = ("method", "peaks", "thermal", "correct_current", "pack", "threads")


def cell_records(
    source: Any, pack: Pack | None, options: Mapping[str, Any], *, warn: bool = True
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each cell's name with its records in time order. A long log may come in parts."""
    options = {name: value for name, value in options.items() if name not in _ANALYSIS_OPTIONS}
    storage = options.pop("storage_options", None)
    return in_memory.cell_records(
        source, Settings.checked(None, False, True, pack, None, storage, **options), warn=warn
    )
