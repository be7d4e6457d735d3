"""Many curves from records: `analyze`, and the tables that it returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica import _core, _tables
from fastica._arguments import whole
from fastica._engine import Engine, needed_columns
from fastica._plateaus import plateaus_of
from fastica._plottable import Plottable
from fastica._tables import Tables
from fastica.curves import IcCurve, from_core
from fastica.errors import InputError
from fastica.methods import Method, as_method
from fastica.read import ReadOptions, find_inputs, is_frame, open_frame, open_input

# Small files are gathered into batches of this many rows, so that every thread has work.
_BATCH_ROWS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Plottable):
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

    segments: pl.DataFrame
    curves: pl.DataFrame
    peaks: pl.DataFrame
    problems: pl.DataFrame
    method: Method

    def curve(self, segment: int) -> IcCurve:
        """Return the curve of one segment, as `ica` would."""
        return curve_of(
            segment, self.segments.lazy(), self.curves.lazy(), self.peaks.lazy(), self.method
        )

    def plateaus(self) -> pl.DataFrame:
        """Return a row for each plateau of each segment, where the method was `Sigmoids`."""
        fits = self.segments.select("segment", "cell", "cycle", "direction", "fit")
        return plateaus_of(fits, self.method)

    def __repr__(self) -> str:
        counts = {
            "cells": self.segments["cell"].n_unique(),
            "segments": len(self.segments),
            "peaks": len(self.peaks),
            "problems": len(self.problems),
        }
        return f"<Analysis: {', '.join(f'{count:,} {name}' for name, count in counts.items())}>"


def curve_of(
    segment: int, segments: pl.LazyFrame, curves: pl.LazyFrame, peaks: pl.LazyFrame, method: Method
) -> IcCurve:
    """Rebuild one segment's curve from the result tables."""
    wanted = pl.col("segment") == whole("segment", segment)
    facts, curve, rows = (table.filter(wanted).collect() for table in (segments, curves, peaks))
    if facts.is_empty():
        raise InputError(f"there is no segment {segment}; take one from the segments table")
    parts = facts.row(0, named=True) | curve.drop("dqdv").row(0, named=True)
    variance = parts["variance_gain"], parts["variance_floor"]
    parts["variance"] = None if None in variance else variance
    parts["dqdv"] = curve["dqdv"][0].to_numpy(writable=True)
    parts["peaks"] = rows.select(_core.PEAK_COLUMNS).rows()
    return from_core(parts, method)


def analyze(
    source: Any,
    method: Method | str | None = None,
    *,
    thermal: bool = False,
    threads: int | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    **read_options: Any,
) -> Analysis:
    """Find every charge and discharge in cycling records, with its dQ/dV curve and peaks.

    A segment or a file that cannot be analysed becomes a row of ``problems``, and the rest go on.

    Parameters
    ----------
    source : path, glob, folder, URL, list of those, or polars or pandas frame
        Records with time, voltage and current, and optionally cell and cycle.
    method : Method or str, optional
        ``Lean()`` by default.
    thermal : bool
        Whether to add ``dtdv`` (K/V) and ``dtdt`` (K/s) to ``curves``, from the temperature.
    threads : int, optional
        All cores by default. The result does not depend on it.
    columns, units, current_sign, **read_options
        As for `read`: what a file leaves open.

    Examples
    --------
    >>> import fastica as fi
    >>> result = analyze(fi.simulate.fleet(cells=2, cycles=3).records)
    >>> result.segments.filter(cell="cell_000", cycle=0)["direction"].to_list()
    ['charge', 'discharge']
    """
    method = as_method(method)
    engine = Engine(method, threads, thermal)
    options = ReadOptions(columns, units, current_sign, **read_options)
    problems: list[dict[str, Any]] = []
    batches: list[Tables] = []
    waiting: list[tuple[pl.DataFrame, str]] = []
    rows = 0
    for frame, cell in _frames(source, options, thermal, problems):
        if rows >= _BATCH_ROWS:
            batches.append(engine.push(waiting))
            waiting, rows = [], 0
        waiting.append((frame, cell))
        rows += len(frame)
    batches.append(engine.push(waiting))
    batches.append(engine.push([], ended=engine.cells))
    tables = _tables.numbered(_tables.concat(batches), engine.cells)
    return Analysis(
        *tables[:3], pl.concat([_tables.file_problems(problems), tables.problems]), method
    )


def _frames(
    source: Any, options: ReadOptions, thermal: bool, problems: list[dict[str, Any]]
) -> Iterator[tuple[pl.DataFrame, str]]:
    """Yield the records of each input with its cell, and add what went wrong to ``problems``."""
    inputs: list[Any] = [source] if is_frame(source) else find_inputs(source)
    errors = []
    for item in inputs:
        file = None if item is source else item.path
        try:
            reading = open_frame(item, options) if item is source else open_input(item, options)
            frame = reading.records.select(
                needed_columns(reading.records.collect_schema(), thermal)
            ).collect()
        except (InputError, OSError, pl.exceptions.PolarsError) as error:
            named = isinstance(error, InputError)
            errors.append(str(error) if named else f"{file or 'frame'}: {error}".splitlines()[0])
            problems.append({"file": file, "kind": "unreadable", "message": errors[-1]})
            continue
        problems.extend({"file": file, "kind": n.kind, "message": n.message} for n in reading.notes)
        yield frame, reading.cell
    if len(errors) == len(inputs):
        others = f" (and {len(errors) - 1} more files cannot be read)" if len(errors) > 1 else ""
        raise InputError(errors[0] + others)
