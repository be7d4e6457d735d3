"""Opening a result folder."""

import os
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica._plateaus import plateaus_of
from fastica._plottable import Plottable
from fastica.analysis import curve_of
from fastica.archive.folder import RUN, TABLES, Folder
from fastica.archive.store import store_at
from fastica.curves import IcCurve
from fastica.errors import InputError
from fastica.methods import Method, from_settings


@dataclass(frozen=True, eq=False, repr=False)
class Results(Plottable):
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

    segments: pl.LazyFrame
    curves: pl.LazyFrame
    peaks: pl.LazyFrame
    problems: pl.LazyFrame
    run: dict[str, Any]
    path: str

    @property
    def method(self) -> Method:
        """The method as it was asked for."""
        return from_settings(self.run["settings"]["method"])

    def curve(self, segment: int) -> IcCurve:
        """Return the curve of one segment, as `ica` would."""
        return curve_of(segment, self.segments, self.curves, self.peaks, self.method)

    def plateaus(self) -> pl.LazyFrame:
        """Return a row for each plateau of each segment, where the method was `Sigmoids`."""
        fits = self.segments.select("segment", "cell", "cycle", "direction", "fit")
        return plateaus_of(fits, self.method)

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
        If it is no result folder, is of a newer format, or its last run did not finish.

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
    folder = Folder(store_at(out, storage_options))
    run = folder.read_run()
    if run is None:
        raise InputError(f"{folder.store} has no {RUN}; give a folder that fastica analyze wrote")
    if not run["complete"]:
        raise InputError(f"the run into {folder.store} has not finished; run it again to carry on")
    if lost := folder.lost_file(run["parts"], set(folder.store.names())):
        raise InputError(f"{folder.store} has lost {lost}; run the analysis again to restore it")
    segments, curves, peaks, problems = (folder.scan(table, run["parts"]) for table in TABLES)
    return Results(segments, curves, peaks, problems, run, str(folder.store))
