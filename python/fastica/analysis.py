"""Many curves from records: `analyze`, and the tables that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from fastica._batch.doubts import warn_of_doubts
from fastica._batch.in_memory import InMemory
from fastica._batch.result import BaseResult
from fastica._batch.settings import Settings
from fastica._batch.specific import Sizes
from fastica._batch.tables import TABLES
from fastica.methods import Method, Peaks
from fastica.packs import Pack


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(BaseResult[pl.DataFrame]):
    """The result of `analyze`: four tables, joined by ``segment``.

    Attributes
    ----------
    segments : polars.DataFrame
        A row for each charge or discharge that gave a curve.
    curves : polars.DataFrame
        The same rows: ``dqdv[k]`` is in Ah/V at ``start_v + k * step_v``.
    peaks : polars.DataFrame
        A row for each peak; ``track`` follows one peak through its cell's life.
    problems : polars.DataFrame
        What was skipped or repaired, where, and why.
    method : Method
        The method as it was asked for.
    """

    method: Method

    @classmethod
    def _of(cls, table_of: Callable[[str], pl.DataFrame], method: Method, sizes: Sizes) -> Self:
        """Return an analysis that builds each table when it is first used."""
        analysis = object.__new__(cls)
        vars(analysis).update(_table_of=table_of, method=method, _sizes=sizes)
        return analysis

    if not TYPE_CHECKING:  # which would then accept any attribute

        def __getattr__(self, name):
            if name not in TABLES or "_table_of" not in vars(self):
                raise AttributeError(f"'Analysis' object has no attribute {name!r}", name=name)
            return vars(self).setdefault(name, self._table_of(name))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        counts = {
            "cells": self.segments["cell"].n_unique(),
            "segments": len(self.segments),
            "peaks": len(self.peaks),
            "problems": len(self.problems),
        }
        return f"<Analysis: {', '.join(f'{count:,} {name}' for name, count in counts.items())}>"


def analyze(
    source: Any,
    method: Method | str | None = None,
    *,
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
    **read_options: Any,
) -> Analysis:
    """Find every charge and discharge in cycling records, with its dQ/dV curve and peaks.

    A segment or a file that cannot be analysed becomes a row of ``problems``, and the rest go on.
    The files of one cell are put in order and analysed as one log.
    Records are streamed, but the results are held in memory; `analyze_archive` writes them out.

    Parameters
    ----------
    source : path, glob, folder, URL, list of those, or polars or pandas frame
        Records with time, voltage and current, and optionally cell and cycle.
    method : Method or str, optional
        ``Lean()`` by default.
    thermal : bool
        Whether to add ``dtdv`` (K/V) and ``dtdt`` (K/s) to ``curves``, from the temperature.
    correct_current : bool
        Whether to remove the voltage jumps that steps of the current cause in the resistance.
    peaks : Peaks, optional
        The rule for what counts as a peak; ``Peaks()`` by default.
    pack : Pack, optional
        How to split the log of a series pack into its cells.
    threads : int, optional
        All cores by default; polars decodes files on threads of its own. The result does not
        depend on it.
    storage_options : dict, optional
        Passed to polars for a URL.
    cell_from, columns, units, current_sign, **read_options
        As for `read`. They are needed only where the files are ambiguous.

    Warns
    -----
    FasticaWarning
        If it is in doubt which cell some rows belong to, or in which order they come.

    Examples
    --------
    >>> import fastica as fi
    >>> result = analyze(fi.simulate.fleet(cells=2, cycles=3).records)
    >>> result.segments.filter(cell="cell_000", cycle=0)["direction"].to_list()
    ['charge', 'discharge']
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
    dataset = InMemory(source, settings)
    sizes = Sizes.from_headers(dataset.stated_sizes())
    if (table_of := dataset.small_clean_tables()) is not None:
        return Analysis._of(table_of, settings.method, sizes)
    segments, curves, peak_table, problems = map(dataset.table, TABLES)
    warn_of_doubts(problems)
    return Analysis(segments, curves, peak_table, problems, settings.method, _sizes=sizes)
