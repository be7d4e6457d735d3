"""The records of each cell or pack, for estimates that need more than the result tables."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fastica._batch import in_memory
from fastica._batch.manifest import Manifest
from fastica._batch.settings import Settings
from fastica._batch.sources import list_sources
from fastica._util.urls import is_url
from fastica.archive import Results
from fastica.archive.folder import RUN, Folder
from fastica.archive.journal import Journal
from fastica.archive.store import store_at
from fastica.errors import InputError
from fastica.packs import Pack

# The options of an analysis that do not change how the records are read.
_ANALYSIS_OPTIONS = ("method", "peaks", "thermal", "correct_current", "pack", "threads")


def inputs_of(results: Results) -> tuple[list[str], dict[str, Any]]:
    """Return the files that a result folder was made from, and the options that read them."""
    settings = results.run["settings"]
    paths = [one["path"] for one in results.run["inputs"] if one["rows"] is not None]
    return paths, settings["read"] | {"pack": settings["pack"] and Pack(**settings["pack"])}


def inputs_are_unchanged(results: Results) -> bool | None:
    """Return whether the input files of a result folder are still the ones that were analysed.

    None if that cannot be checked, because the files or the folder are remote or gone.
    """
    sizes = {one["path"]: one["bytes"] for one in results.run["inputs"] if one["rows"] is not None}
    if any(map(is_url, [results.path, *sizes])):
        return None
    try:
        sources = list_sources(list(sizes), None)
        finished_ns = Path(results.path, RUN).stat().st_mtime_ns
    except (OSError, InputError):
        return None
    if summaries := _manifest_of(results).summaries:
        return all(source.key in summaries for source in sources)
    # A folder of version 1, or a copy of the tables alone, has no record of the files' versions.
    return all(
        source.size == sizes.get(source.name) and source.data.version <= finished_ns
        for source in sources
    )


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
    is_local_folder = isinstance(analysed, Results) and not is_url(analysed.path)
    earlier = _manifest_of(analysed) if is_local_folder else None
    return in_memory.cell_records(source, settings, warn=analysed is None, earlier=earlier)


def _manifest_of(results: Results) -> Manifest:
    return Journal.of(Folder(store_at(results.path, None)), results.run).read()[0]
