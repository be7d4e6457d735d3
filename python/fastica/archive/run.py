"""`analyze_archive`: claim the folder, do what is left to do, and publish the tables."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fastica._batch.assemble import file_problems
from fastica._batch.ledger import Ledger
from fastica._batch.plan import complete
from fastica._batch.settings import Settings
from fastica._batch.sources import Source, list_sources
from fastica._batch.tables import no_results
from fastica._core import __version__
from fastica.archive.cluster import Cluster
from fastica.archive.folder import INPUTS_PART, Folder, files_of
from fastica.archive.journal import Journal
from fastica.archive.local import Local
from fastica.archive.lock import locked
from fastica.archive.progress import Meter
from fastica.archive.publish import publish
from fastica.archive.results import Results, results_of
from fastica.archive.runfile import Run, begun, input_counts, read_run, write_run
from fastica.archive.store import storage_errors, store_at
from fastica.errors import InputError
from fastica.methods import Method, Peaks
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
    peaks: Peaks | None = None,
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
    thermal, correct_current, peaks, pack, threads, storage_options
        As for `analyze`.
    columns, units, current_sign, **read_options
        As for `analyze`. On a cluster ``threads`` counts for each task, and is 1 by default.

    Raises
    ------
    InputError
        If no input can be read, or ``out`` is in use or holds anything but such results.
    OSError
        If ``out`` cannot be written. It is a `FasticaError` too.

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
        method, thermal, correct_current, pack, threads, storage_options, peaks, **read_options
    )
    if is_frame(source):
        raise InputError("an archive is made of files; give a frame to fastica.analyze instead")
    if executor is not None and not hasattr(executor, "nthreads"):
        raise InputError(f"executor must be a distributed.Client, got {type(executor).__name__}")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function, got {type(progress).__name__}")
    with storage_errors():
        folder, run = Folder(store_at(out, storage_options)), begun(settings)
        _earlier_run(folder, run)  # refuses early, before anything is listed or written
        sources = list_sources(source, storage_options)
        equipment = Journal(folder, run), settings, Meter(progress, storage_options)
        workers = Local(*equipment) if executor is None else Cluster(executor, *equipment)
        with locked(folder.store) as confirm_lock:
            return results_of(folder, _finished(run, sources, workers, confirm_lock))


def _finished(
    run: Run, sources: list[Source], workers: Local | Cluster, confirm_lock: Callable[[], None]
) -> Run:
    """Do what is left of a run, publish its tables, and return it as complete."""
    journal, folder = workers.journal, workers.journal.folder
    blanks = no_results(workers.settings.thermal)
    # Asked again, now that no other run can come between.
    if earlier := _earlier_run(folder, run):
        _refuse_unrelated(folder, earlier, sources)
    else:
        folder.sweep([], None)
        write_run(folder.store, run)
    ledger = journal.read()
    plan = complete(sources, ledger, workers.work)

    confirm_lock()
    # Up to here, the tables of an earlier run have stayed whole.
    write_run(folder.store, run)
    final = publish(sources, plan, ledger, workers.make_parts)
    ledger_file = journal.write(final)
    of_inputs = blanks._replace(problems=file_problems(sources, ledger))
    checksums = folder.write_part(INPUTS_PART, of_inputs) | final.checksums
    parts = [INPUTS_PART, *final.parts]
    folder.sweep(parts, ledger_file)

    inputs = [_described(source, ledger) for source in sources]
    segments = [sum(share.segments for share in shares) for shares in plan.done.values()]
    counts = input_counts(inputs) | {"cells": sum(map(bool, segments)), "segments": sum(segments)}
    counts |= {table: folder.rows(table, parts) for table in ("peaks", "problems")}
    files = [{"path": file, **checksums[file]._asdict()} for file in files_of(parts) if checksums]
    run = run | {"complete": True, "counts": counts, "parts": parts}
    run |= {"checksums": files, "inputs": inputs}
    write_run(folder.store, run)
    return run


def _earlier_run(folder: Folder, run: Run) -> Run | None:
    """Return the run that this one carries on, if any; refuse a folder that holds anything else."""
    earlier = read_run(folder.store)
    if earlier is None:
        if foreign := folder.foreign_file():
            raise InputError(
                f"{folder.store} holds other files, such as {foreign}; "
                "give a new or empty folder for the results"
            )
        return None
    conflict = next(_conflicts(earlier, run), None)
    if conflict is not None and _has_curves(folder, earlier):
        raise InputError(f"{folder.store} {conflict}")
    return None if conflict else earlier


def _refuse_unrelated(folder: Folder, run: Run, sources: list[Source]) -> None:
    """Refuse to replace the results of files that still exist by those of other files alone."""
    if not run["complete"] or not run["counts"]["segments"]:
        return
    earlier = {entry["path"] for entry in run["inputs"]}
    if not earlier.isdisjoint(source.name for source in sources):
        return
    # The same files may be named another way, as by a relative path.
    kept = {Path(path).resolve() for path in filter(os.path.exists, earlier)}
    if kept and kept.isdisjoint(Path(str(source.name)).resolve() for source in sources):
        raise InputError(
            f"{folder.store} holds the results of other files, such as {min(earlier)}; "
            "name those too, or give another folder"
        )


def _has_curves(folder: Folder, run: Run) -> bool:
    """Whether anything came of a run. If not, as when an option was missing, it binds no other."""
    if run["complete"]:
        return bool(run["counts"]["segments"])
    results = Journal(folder, run).read().results.values()
    return any(share.segments for shares in results for share in shares)


def _conflicts(earlier: Run, run: Run) -> Iterator[str]:
    if earlier["fastica_version"] != __version__:
        yield (
            f"was written by fastica {earlier['fastica_version']}, whose numbers may differ from "
            f"those of {__version__}; give another folder"
        )
    for name, before, now in _differences("settings", earlier["settings"], run["settings"]):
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
