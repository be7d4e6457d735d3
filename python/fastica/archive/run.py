"""`analyze_archive`: claim the folder, do what is left to do, and publish the tables."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fastica._batch.assemble import file_problems
from fastica._batch.ledger import Ledger
from fastica._batch.plan import Plan, complete
from fastica._batch.settings import Settings
from fastica._batch.sources import Source, list_sources, with_remote_versions
from fastica._core import __version__
from fastica._engine import no_results
from fastica.archive.cluster import Cluster
from fastica.archive.folder import FORMAT_VERSION, INPUTS_PART, Folder
from fastica.archive.local import Local
from fastica.archive.lock import locked
from fastica.archive.progress import Meter
from fastica.archive.publish import publish
from fastica.archive.results import Results, open_results
from fastica.archive.store import store_at
from fastica.errors import InputError
from fastica.methods import Method
from fastica.packs import Pack
from fastica.read import is_frame


def analyze_archive(
    source: Any,
    out: str | os.PathLike[str],
    method: Method | str | None = None,
    *,
    executor: Any = None,
    progress: Callable[[float, int], None] | None = None,
    thermal: bool = False,
    correct_current: bool = True,
    pack: Pack | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    **read_options: Any,
) -> Results:
    """Analyse files of any size into a result folder, in bounded memory.

    The tables equal those of `analyze`. The same call carries on after a crash, and after files
    were added, changed or removed it redoes only the cells that have rows in them.

    Parameters
    ----------
    source : path, glob, folder, URL, or list of those
        The records. A URL may be a prefix or a glob in an object store.
    out : path or URL
        A new or empty folder, or the result folder of a run with the same settings.
    method : Method or str, optional
        ``Lean()`` by default.
    executor : distributed.Client, optional
        A Dask cluster whose workers see ``source`` and ``out``.
    progress : callable, optional
        Called now and then with the share of the work that is done, from 0 to 1, and the rows
        read so far. The share starts again if some cells need a second reading.
    thermal, correct_current, pack, threads, storage_options
        As for `analyze`.
    columns, units, current_sign, **read_options
        As for `analyze`. On a cluster ``threads`` counts for each task, and is 1 by default.

    Raises
    ------
    InputError
        If no input can be read, or ``out`` is in use or holds anything but such results.

    Examples
    --------
    >>> import tempfile
    >>> import fastica as fi
    >>> with tempfile.TemporaryDirectory() as work:
    ...     fi.simulate.fleet(cells=2, cycles=3).records.write_parquet(f"{work}/fleet.parquet")
    ...     analyze_archive(f"{work}/fleet.parquet", f"{work}/results").run["counts"]["segments"]
    12
    """
    read_options |= {"columns": columns, "units": units, "current_sign": current_sign}
    settings = Settings.checked(
        method, thermal, correct_current, pack, threads, storage_options, **read_options
    )
    if is_frame(source):
        raise InputError("an archive is made of files; give a frame to fastica.analyze instead")
    if executor is not None and not hasattr(executor, "nthreads"):
        raise InputError(f"executor must be a distributed.Client, got {type(executor).__name__}")
    folder = Folder(store_at(out, storage_options))
    _carries_on(folder, settings)  # refuses early, before anything is listed or written
    sources = with_remote_versions(list_sources(source, storage_options), storage_options)
    meter = Meter(progress, storage_options)
    workers: Local | Cluster = Local(folder, settings, meter)
    if executor is not None:
        workers = Cluster(executor, folder, settings, meter)
    with locked(folder.store):
        _run(folder, sources, settings, workers)
    return open_results(out, storage_options=storage_options)


def _run(
    folder: Folder, sources: list[Source], settings: Settings, workers: Local | Cluster
) -> None:
    run = {
        "format_version": FORMAT_VERSION,
        "fastica_version": __version__,
        "complete": False,
        "settings": settings.recorded(),
    }
    blanks = no_results(settings.method, settings.thermal)
    # Asked again, now that no other run can come between.
    if not _carries_on(folder, settings):
        folder.sweep([], None, blanks)
        folder.write_run(run)
    _refuse_unrelated(folder, sources)
    ledger = folder.read_ledger()
    plan = complete(sources, ledger, workers.work)

    # Up to here, the tables of an earlier run have stayed whole.
    folder.write_run(run)
    parts, ledger_file = publish(folder, sources, plan, ledger, workers.make_parts)
    folder.write_part(INPUTS_PART, blanks._replace(problems=file_problems(sources, ledger)))
    folder.sweep(parts, ledger_file, blanks)
    parts = [INPUTS_PART, *parts]
    inputs = [_described(source, ledger) for source in sources]
    counts = _counts(folder, parts, plan, inputs)
    folder.write_run(run | {"complete": True, "counts": counts, "parts": parts, "inputs": inputs})


def _carries_on(folder: Folder, settings: Settings) -> bool:
    """Whether the folder holds an earlier run of this kind; refuse it if it holds anything else."""
    earlier = folder.read_run()
    if earlier is None:
        if foreign := folder.foreign_file():
            raise InputError(
                f"{folder.store} holds other files, such as {foreign}; "
                "give a new or empty folder for the results"
            )
        return False
    conflict = next(_conflicts(earlier, settings), None)
    if conflict is not None and _has_curves(folder, earlier):
        raise InputError(f"{folder.store} {conflict}")
    return conflict is None


def _refuse_unrelated(folder: Folder, sources: list[Source]) -> None:
    """Refuse to replace the results of files that still exist by those of other files alone."""
    run = folder.read_run()
    if run is None or not run["complete"] or not run["counts"]["segments"]:
        return
    earlier = {entry["path"] for entry in run["inputs"]}
    if not earlier.isdisjoint(source.name for source in sources):
        return
    # The same files may be named another way, as by a relative path.
    kept = {Path(path).resolve() for path in earlier if Path(path).exists()}
    if kept and kept.isdisjoint(Path(str(source.name)).resolve() for source in sources):
        raise InputError(
            f"{folder.store} holds the results of other files, such as {min(earlier)}; "
            "name those too, or give another folder"
        )


def _has_curves(folder: Folder, run: dict[str, Any]) -> bool:
    """Whether anything came of a run. If not, as when an option was missing, it binds no other."""
    if run["complete"]:
        return bool(run["counts"]["segments"])
    results = folder.read_ledger().results.values()
    return any(share.segments for shares in results for share in shares)


def _conflicts(earlier: dict[str, Any], settings: Settings) -> Iterator[str]:
    if earlier["fastica_version"] != __version__:
        yield (
            f"was written by fastica {earlier['fastica_version']}, whose numbers may differ from "
            f"those of {__version__}; give another folder"
        )
    asked = json.loads(json.dumps(settings.recorded()))
    for name, before, now in _differences("settings", earlier["settings"], asked):
        yield (
            f"holds results for {name}={before!r:.60}, not {now!r:.60}; "
            "give the same settings, or another folder"
        )


def _differences(name: str, before: Any, now: Any) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _differences(name if key == "name" else key, before.get(key), now.get(key))
    elif before != now:
        yield name, before, now


def _described(source: Source, ledger: Ledger) -> dict[str, Any]:
    rows = None if source.key in ledger.failures else ledger.lengths[source.key][1]
    return {"path": source.name, "bytes": source.size or None, "rows": rows}


def _counts(
    folder: Folder, parts: list[str], plan: Plan, inputs: list[dict[str, Any]]
) -> dict[str, int]:
    def height(table: str) -> int:
        return int(folder.scan(table, parts).select(pl.len()).collect().item())

    segments = [sum(share.segments for share in shares) for shares in plan.done.values()]
    return {
        "files": len(inputs),
        "unreadable_files": sum(one["rows"] is None for one in inputs),
        "rows": sum(one["rows"] or 0 for one in inputs),
        "cells": sum(map(bool, segments)),
        "segments": sum(segments),
        "peaks": height("peaks"),
        "problems": height("problems"),
    }
