"""Opening a result folder."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import polars as pl

from fastica._batch.result import BaseResult
from fastica._batch.specific import Sizes
from fastica._batch.tables import TABLES, empty_table
from fastica.archive._index import scan_layers
from fastica.archive.folder import RUN, Folder, files_of
from fastica.archive.runfile import Run, read_run
from fastica.archive.store import Checksum, storage_errors, store_at
from fastica.errors import InputError
from fastica.methods import Method, from_settings

# Opening stays quick: it reads this much for its checksums, and checks the rest by size.
_CHECKED_BYTES = 128 << 20
_DERIVED = {
    "segments": {
        "total_capacity_ah": pl.col("capacity_ah") + pl.col("cv_capacity_ah"),
        "source_cycle": pl.col("cycle"),
    }
}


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
    # For a folder in layers, it returns a table with only some segments.
    _scan_only: Callable[[str, pl.Series], pl.LazyFrame] | None = field(default=None, kw_only=True)

    @property
    def method(self) -> Method:
        """The method as it was asked for."""
        try:
            return from_settings(self.run["settings"]["method"])
        except InputError as error:
            raise InputError(f"{self.path}: its {RUN} has an unusable method: {error}") from None

    def _around(self, table: str, segments: pl.Series) -> pl.LazyFrame:
        if self._scan_only is None:
            return super()._around(table, segments)
        return self._scan_only(table, segments)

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
        If it is not a result folder, is of a newer format, has a lost or damaged file, or its last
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
    index = folder.store.read_table(run["index"], pl.lit(True)) if "index" in run else None
    segments, curves, peaks, problems = (_scan(folder, run, index, table) for table in TABLES)
    sizes = Sizes.from_headers(run.get("sizes", []))
    only = None if index is None else partial(_scan, folder, run, index)
    path = str(folder.store)
    return Results(segments, curves, peaks, problems, run, path, _sizes=sizes, _scan_only=only)


def _scan(
    folder: Folder, run: Run, index: pl.DataFrame | None, table: str, only: pl.Series | None = None
) -> pl.LazyFrame:
    stored = folder.scan(table, run["parts"])
    present, schema = stored.collect_schema(), empty_table(table).schema
    if index is not None:
        stored = scan_layers(folder, index, table, only)
    if all(name in present for name in schema):
        return stored
    # The columns that an older folder lacks are derived where they can be, and otherwise null.
    derived = _DERIVED.get(table, {})
    return stored.with_columns(
        derived.get(name, pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in schema.items()
        if name not in present
    )


def _opened(
    out: str | os.PathLike[str], storage_options: dict[str, Any] | None, checked_bytes: float
) -> Results:
    with storage_errors():
        store = store_at(out, storage_options)
        folder, run = Folder(store), read_run(store)
        if run is None:
            raise InputError(f"{store} has no {RUN}; give a folder that fastica analyze wrote")
        if not run["complete"]:
            raise InputError(
                f"the run into {store} has not finished; run the same command again to resume it"
            )
        if damage := _damage(folder, run, checked_bytes):
            raise InputError(f"{store} {damage}; run the analysis again to restore it")
        if table := next((name for name in TABLES if not _has_its_rows(folder, run, name)), None):
            raise InputError(
                f"{store}: the row count of its {table} differs from the one in {RUN}; "
                "analyse into another folder"
            )
    return results_of(folder, run)


def _damage(folder: Folder, run: Run, checked_bytes: float) -> str | None:
    """Describe a file that is lost or has changed, if there is one. The smallest are read first."""
    if lost := {*files_of(run["parts"]), run.get("index", RUN)}.difference(folder.store.names()):
        return f"has lost {min(lost)}"
    for file in sorted(run.get("checksums", []), key=lambda file: file["bytes"]):
        checksum = Checksum(file["bytes"], file["crc32"])
        if folder.store.differs(file["path"], checksum, by_content=checksum.bytes <= checked_bytes):
            return f"has a damaged {file['path']}"
        checked_bytes -= checksum.bytes
    return None


def _has_its_rows(folder: Folder, run: Run, table: str) -> bool:
    """Compare the row counts in the footers. A store has no checksums to compare."""
    try:
        rows = folder.rows(table, run["parts"])
    except pl.exceptions.PolarsError:
        return False
    return bool(rows == run["counts"]["segments" if table == "curves" else table])
