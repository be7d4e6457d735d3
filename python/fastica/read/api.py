"""The public ``read`` and ``scan``."""

import warnings
from collections.abc import Mapping
from typing import Any

import polars as pl

from fastica.errors import FasticaWarning
from fastica.read.inputs import find_inputs
from fastica.read.opening import is_frame, open_frame, open_input
from fastica.read.options import ReadOptions


def scan(source: Any, *, columns: Mapping[str, str] | None = None, **more: Any) -> pl.LazyFrame:
    """Open cycling records lazily."""
    options = ReadOptions(columns, **more)
    if is_frame(source):
        readings = [open_frame(source, options)]
    else:
        readings = [open_input(one, options) for one in find_inputs(source)]
    frames = []
    for reading in readings:
        for note in reading.notes:
            if note.surprising:
                warnings.warn(f"{reading.name}: {note.message}", FasticaWarning, stacklevel=2)
        named = "cell" in reading.records.collect_schema()
        cell = pl.col("cell").cast(pl.String) if named else pl.lit(reading.cell)
        frames.append(reading.records.with_columns(cell=cell))
    return pl.concat(frames, how="diagonal_relaxed")


def read(source: Any, *, columns: Mapping[str, str] | None = None, **more: Any) -> pl.DataFrame:
    """Read cycling records."""
    return scan(source, columns=columns, **more).collect()
