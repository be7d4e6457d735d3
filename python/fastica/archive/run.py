"""`analyze_archive`: claim the folder, do what is left to do, and publish the tables."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fastica._batch.cache import Cache
from fastica._batch.dataset import Dataset
from fastica._batch.doubts import warn_of_doubts
from fastica._batch.manifest import Manifest
from fastica._batch.progress import Progress
from fastica._batch.settings import Settings
from fastica._batch.sources import Source, list_sources
from fastica._batch.tables import empty_table
from fastica._core import __version__
from fastica.archive._frames import frame_source
from fastica.archive._index import index_table
from fastica.archive.cluster import Cluster
from fastica.archive.folder import INPUTS_PART, Checksums, Folder, files_of, new_index_file
from fastica.archive.journal import Journal
from fastica.archive.local import Local
from fastica.archive.lock import locked
from fastica.archive.publish import Publication, plan_publication, published_manifest
from fastica.archive.results import Results, results_of
from fastica.archive.runfile import FORMAT_VERSION, Run, begun, input_counts, read_run, write_run
from fastica.archive.store import storage_errors, store_at
from fastica.errors import InputError
from fastica.methods import Method, Peaks
from fastica.packs import Pack

_HOW_TO_REPLACE = "To delete the old results, add replace=True (--replace)"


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
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    peaks: Peaks | None = None,
    cell_from: str | None = None,
    replace: bool = False,
    **read_options: Any,
) -> Results:
    """Analyse files of any size into a result folder, in bounded memory.

    The tables equal those of `analyze`. The same call resumes after a crash. After files were
    added, changed or removed, it redoes only the cells that have rows in them, and each of those
    only from the cycle in which the change lies.

    Parameters
    ----------
    source : path, glob, folder, URL, list of those, or frame
        The records. A URL may be a prefix or a glob in an object store, and a folder may be a
        Delta table. A LazyFrame is run once, into temporary files in ``out``.
    out : path or URL
        A new or empty folder, or the result folder of a run with the same settings.
    method : Method or str, optional
        ``Lean()`` by default.
    executor : distributed.Client, optional
        A Dask cluster whose workers see ``source`` and ``out``.
    progress : callable, optional
        Called regularly with the share of the work that is done, from 0 to 1, and the rows
        read so far. The share starts again if some cells need a second reading.
    thermal, correct_current, peaks, pack, threads, storage_options
        As for `analyze`.
    cell_from, columns, units, current_sign, **read_options
        As for `analyze`. On a cluster ``threads`` counts for each task, and is 1 by default.
    replace : bool
        Whether results of other settings or other files in ``out`` may be deleted. Files that the
        analysis did not write are never deleted.

    Raises
    ------
    InputError
        If no input can be read, or ``out`` is in use or holds other files.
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
    read_options |= {
        "columns": columns,
        "units": units,
        "current_sign": current_sign,
        "cell_from": cell_from,
    }
    settings = Settings.checked(
        method, thermal, correct_current, pack, threads, storage_options, peaks, **read_options
    )
    if executor is not None and not hasattr(executor, "nthreads"):
        raise InputError(f"executor must be a distributed.Client, got {type(executor).__name__}")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function, got {type(progress).__name__}")
    with storage_errors():
        folder, run = Folder(store_at(out, storage_options)), begun(settings)
        _earlier_run(folder, run, replace)  # refuses early, before anything is listed or written
        sources = list_sources(source, storage_options)
        journal, is_shared = Journal.of(folder, run), executor is not None
        with locked(folder.store) as confirm_lock, folder.spill_space(shared=is_shared) as spill:
            cache, meter = Cache(spill, is_shared=is_shared), Progress(progress, storage_options)
            tools = journal, settings, cache, meter
            dataset = Cluster(executor, *tools) if is_shared else Local(*tools)
            results = results_of(folder, _finish(run, sources, dataset, confirm_lock, replace))
        if results.run["counts"]["problems"]:
            warn_of_doubts(folder.scan("problems", results.run["parts"]))
    return results


def _finish(
    run: Run,
    sources: list[Source],
    dataset: Local,
    confirm_lock: Callable[[], None],
    replace: bool,
) -> Run:
    """Do what is left of a run, publish its tables, and return it as complete."""
    journal, folder = dataset.journal, dataset.journal.folder
    # Asked again, now that no other run can come between.
    if (earlier := _earlier_run(folder, run, replace)) is None:
        folder.remove_all_but([])
        write_run(folder.store, run)
    elif not replace:
        _refuse_unrelated(folder, earlier, sources)
    if sources[0].name is None:
        sources = [frame_source(sources[0].data, folder, shared=isinstance(dataset, Cluster))]
    dataset.manifest, summary_files = journal.read()
    manifest, publication = dataset.manifest, _analyse(sources, dataset)

    confirm_lock()
    # Up to here, the tables of an earlier run have stayed whole.
    write_run(folder.store, run)
    new = [part for part in publication.parts if not part.exists]
    final = published_manifest(dataset, publication, dataset.write_parts(new))
    for key in (source.key for source in (*sources, *dataset.sources)):
        if key not in manifest.failures:
            final.summaries[key] = manifest.summaries[key]
    kept = journal.write_final(final, summary_files)

    def of_inputs(table: str) -> pl.DataFrame:
        empty = empty_table(table, thermal=dataset.settings.thermal)
        return dataset.file_problems() if table == "problems" else empty

    checksums = {INPUTS_PART: folder.write_part(INPUTS_PART, of_inputs)}
    checksums |= {name: part.checksums for name, part in final.parts.items()}
    run = run | _description(dataset, final, folder, checksums)
    kept += files_of(checksums)
    if publication.is_layered:
        run["index"] = index = new_index_file()
        ranges = [one for results in final.results.values() for one in results.ranges]
        folder.store.write_table(index, index_table(ranges))
        if checksum := folder.store.checksum(index):
            run["checksums"].append({"path": index, **checksum._asdict()})
        kept.append(index)
    folder.remove_all_but(kept)
    write_run(folder.store, run)
    return run


def _analyse(sources: list[Source], dataset: Local) -> Publication:
    """Give every cell results, and redo those whose stored parts turn out to be damaged.

    Every byte is checked, but for the parts that an append leaves as they are.
    """
    manifest = dataset.manifest
    unchecked = set(manifest.parts)
    while True:
        dataset.complete(sources)
        publication = plan_publication(dataset)
        parts = [part for part in publication.parts if not (part.exists and publication.is_append)]
        used = unchecked & {one.part for part in parts for one in part.ranges}
        damaged = {
            name
            for name in used
            if dataset.journal.is_damaged(name, manifest.parts[name], by_content=True)
        }
        if not damaged:
            return publication
        unchecked -= used
        manifest.keep_parts(manifest.parts.keys() - damaged)


def _description(
    dataset: Dataset, final: Manifest, folder: Folder, checksums: dict[str, Checksums]
) -> Run:
    """Return the keys that ``run.json`` has once a run is complete."""
    inputs = [
        {
            "path": source.name or "frame",
            "bytes": source.size or None,
            "rows": summary.rows if (summary := final.summaries.get(source.key)) else None,
        }
        for source in dataset.sources
    ]
    ranges = [one for results in final.results.values() for one in results.ranges]
    counts = input_counts(inputs)
    counts["cells"] = len({one.cell for one in ranges if one.segments})
    counts["segments"] = sum(one.segments for one in ranges)
    counts |= {table: folder.rows(table, list(checksums)) for table in ("peaks", "problems")}
    files = [
        {"path": file, "bytes": size, "crc32": crc32}
        for part, of_part in checksums.items()
        for file, (size, crc32) in zip(files_of([part]), of_part, strict=False)
    ]
    parts = list(checksums)
    return {
        "complete": True,
        "counts": counts,
        "parts": parts,
        "checksums": files,
        "inputs": inputs,
        "sizes": dataset.stated_sizes(),
    }


def _earlier_run(folder: Folder, run: Run, replace: bool) -> Run | None:
    """Return the run that this one resumes, if any. Refuse a folder that holds anything else."""
    earlier = read_run(folder.store)
    if earlier is None:
        if foreign := folder.foreign_file():
            raise InputError(
                f"{folder.store} holds other files, such as {foreign}; "
                "give a new or empty folder for the results"
            )
        return None
    conflict = next(_conflicts(earlier, run), None)
    if conflict is not None and not replace and _has_curves(folder, earlier):
        raise InputError(f"{folder.store} {conflict}. {_HOW_TO_REPLACE}")
    return None if conflict else earlier


def _refuse_unrelated(folder: Folder, run: Run, sources: list[Source]) -> None:
    """Refuse to replace the results of files that still exist by those of other files alone."""
    if not run["complete"] or not run["counts"]["segments"]:
        return
    earlier = {entry["path"] for entry in run["inputs"]}
    if not earlier.isdisjoint(source.name for source in sources):
        return
    # The same files may be named another way, as by a relative path.
    kept = set(map(_dataset_of, filter(os.path.exists, earlier)))
    if kept and kept.isdisjoint(_dataset_of(str(source.name)) for source in sources):
        raise InputError(
            f"{folder.store} holds the results of other files, such as {min(earlier)}; "
            f"include those files in the input, or give another folder. {_HOW_TO_REPLACE}"
        )


def _dataset_of(path: str) -> Path:
    """Return a file's Delta table, whose compaction replaces every file; else the file itself."""
    file = Path(path).resolve()
    return next((folder for folder in file.parents if (folder / "_delta_log").is_dir()), file)


def _has_curves(folder: Folder, run: Run) -> bool:
    """Whether a run gave any curve. If not, a run with other settings may replace it."""
    if run["complete"]:
        return bool(run["counts"]["segments"])
    if run["format_version"] != FORMAT_VERSION:  # whose unfinished work cannot be read
        return True
    results = Journal.of(folder, run).read()[0].results.values()
    return any(one.segments for of_cell in results for one in of_cell.ranges)


def _conflicts(earlier: Run, run: Run) -> Iterator[str]:
    versions = earlier["fastica_version"], earlier["format_version"]
    if versions != (__version__, FORMAT_VERSION):
        yield (
            f"was written by fastica {versions[0]} in format {versions[1]}, so this release cannot "
            "add to it. If its run finished, it can still be opened. To update it, analyse the "
            "same inputs into a new folder"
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
