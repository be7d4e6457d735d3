"""The records of each cell or pack, for estimates that need more than the result tables."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from fastica._batch import in_memory
from fastica._batch.settings import Settings
from fastica._util.urls import is_url
from fastica.archive import Results
from fastica.archive.folder import Folder
from fastica.archive.journal import Journal
from fastica.archive.store import store_at
from fastica.packs import Pack

# The options of an analysis that do not change how the records are read.
_ANALYSIS_OPTIONS = ("method", "peaks", "thermal", "correct_current", "pack", "threads")


def inputs_of(results: Results) -> tuple[list[str], dict[str, Any]]:
    """Return the files that a result folder was made from, and the options that read them."""
    settings = results.run["settings"]
    paths = [one["path"] for one in results.run["inputs"] if one["rows"] is not None]
    return paths, settings["read"] | {"pack": settings["pack"] and Pack(**settings["pack"])}


def has_its_inputs(results: Results) -> bool:
    """Return whether the inputs of a result folder are local files that still have their size."""
    with suppress(OSError, ValueError):
        read = [one for one in results.run["inputs"] if one["rows"] is not None]
        return bool(read) and all(Path(one["path"]).stat().st_size == one["bytes"] for one in read)
    return False


def cell_records(
    source: Any, options: Mapping[str, Any], analysed: Any = None
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each cell's name with its records in time order. A long log may come in parts.

    ``analysed`` are the results of these records, if any. Their warnings are not given again, and a
    local result folder saves one pass over the records.
    """
    reading = {name: value for name, value in options.items() if name not in _ANALYSIS_OPTIONS}
    storage = reading.pop("storage_options", None)
    settings = Settings.checked(None, False, True, options.get("pack"), None, storage, **reading)
    earlier = None
    if isinstance(analysed, Results) and not is_url(analysed.path):
        earlier = Journal.of(Folder(store_at(analysed.path, None)), analysed.run).read()[0]
    return in_memory.cell_records(source, settings, warn=analysed is None, earlier=earlier)
