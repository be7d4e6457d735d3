"""Opening a result folder."""

import math
import os
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica._batch.result import BaseResult
from fastica.archive.folder import RUN, TABLES, Folder, files_of
from fastica.archive.runfile import Run, read_run
from fastica.archive.store import Checksum, storage_errors, store_at
from fastica.errors import InputError
from fastica.methods import Method, from_settings

# Opening stays quick: it reads this much for its checksums, and checks the rest by size.
_CHECKED_BYTES = 128 << 20


@dataclass(frozen=True, eq=False, repr=False)
class Results(BaseResult[pl.LazyFrame]):
    """A result folder: the four tables of `analyze`, left on disk until they are collected.

    Attributes
    ----------
    segments, curves, peaks, problems : polars.LazyFrame
        As in `Analysis`, and in the same order.
    run : dict
        The content of ``run.json``: versions, settings, counts and inputs.
    path : str
        Where the folder is.
    """

    run: dict[str, Any]
    path: str

    @property
    def method(self) -> Method:
        """The method as it was asked for."""
        try:
            return from_settings(self.run["settings"]["method"])
        except InputError as error:
            raise InputError(f"{self.path}: its {RUN} has an unusable method: {error}") from None

    def __repr__(self) -> str:
        counts = (f"{self.run['counts'][name]:,} {name}" for name in ("cells", "segments", "peaks"))
        return f"<Results in {self.path}: {', '.join(counts)}>"


def open_results(
    out: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
) -> Results:
    """Open the folder that `analyze_archive` or ``fastica analyze`` wrote.

    Parameters
    ----------
    out : path or URL
        The result folder.
    storage_options : dict, optional
        Passed to polars for a URL.

    Raises
    ------
    InputError
        If it is no result folder, is of a newer format, has a lost or damaged file, or its last
        run did not finish.

    Examples
    --------
    >>> import tempfile
    >>> import fastica as fi
    >>> with tempfile.TemporaryDirectory() as work:
    ...     fi.simulate.fleet(cells=2, cycles=3).records.write_parquet(f"{work}/fleet.parquet")
    ...     _ = fi.analyze_archive(f"{work}/fleet.parquet", f"{work}/results")
    ...     open_results(f"{work}/results").segments.filter(direction="charge").collect().height
    6
    """
    return _opened(out, storage_options, _CHECKED_BYTES)


def open_verified(out: str) -> Results:
    """Open a result folder after checking every byte, for work that reads most of it anyway."""
    return _opened(out, None, math.inf)


def results_of(folder: Folder, run: Run) -> Results:
    """Scan the tables of a complete run."""
    segments, curves, peaks, problems = (folder.scan(table, run["parts"]) for table in TABLES)
    return Results(segments, curves, peaks, problems, run, str(folder.store))


def _opened(
    out: str | os.PathLike[str], storage_options: dict[str, Any] | None, checked_bytes: float
) -> Results:
    with storage_errors():
        store = store_at(out, storage_options)
        folder, run = Folder(store), read_run(store)
        if run is None:
            raise InputError(f"{store} has no {RUN}; give a folder that fastica analyze wrote")
        if not run["complete"]:
            raise InputError(f"the run into {store} has not finished; run it again to carry on")
        if harm := _harm(folder, run, checked_bytes):
            raise InputError(f"{store} {harm}; run the analysis again to restore it")
        if table := next((name for name in TABLES if not _has_its_rows(folder, run, name)), None):
            raise InputError(
                f"{store}: its {table} are not those that its {RUN} tells of; "
                "analyse into another folder"
            )
    return results_of(folder, run)


def _harm(folder: Folder, run: Run, checked_bytes: float) -> str | None:
    """Tell of a file that is lost or has changed. The smallest are read first."""
    if lost := set(files_of(run["parts"])).difference(folder.store.names()):
        return f"has lost {min(lost)}"
    for file in sorted(run.get("checksums", []), key=lambda file: file["bytes"]):
        checksum = Checksum(file["bytes"], file["crc32"])
        if folder.store.differs(file["path"], checksum, by_content=checksum.bytes <= checked_bytes):
            return f"has a damaged {file['path']}"
        checked_bytes -= checksum.bytes
    return None


def _has_its_rows(folder: Folder, run: Run, table: str) -> bool:
    """Go by the footers, which is all that can be done where there are no checksums."""
    try:
        rows = folder.rows(table, run["parts"])
    except pl.exceptions.PolarsError:
        return False
    return bool(rows == run["counts"]["segments" if table == "curves" else table])
