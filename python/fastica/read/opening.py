"""Open one file or frame as records. Any failure becomes a one-line error that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import polars as pl

from fastica.errors import InputError, MissingExtraError
from fastica.read.formats.load import load
from fastica.read.frames import frame_table
from fastica.read.inputs import Input
from fastica.read.mapping import UnclearVoltageError
from fastica.read.options import ReadOptions
from fastica.read.pipeline import to_records
from fastica.read.reading import Reading
from fastica.read.table import RawTable


def open_input(
    input: Input,
    options: ReadOptions,
    *,
    storage_options: dict[str, Any] | None = None,
    lazy: bool = False,
) -> Reading:
    """Open one file or remote object.

    Large Parquet and Arrow files stay on disk. A small Parquet file is decoded once, for the
    checks and the caller alike, unless ``lazy`` says that many will be held open at a time.
    """
    with error_context(input.name):
        table = load(input, options, storage_options, lazy=lazy)
        _add_partitions(table, input)
        return to_records(table, options, name=input.name, cell=input.cell)


def open_frame(frame: Any, options: ReadOptions) -> Reading:
    """Open a polars or pandas frame."""
    with error_context("frame"):
        return to_records(frame_table(frame), options, name="frame", cell="cell")


@contextmanager
def error_context(name: str) -> Iterator[None]:
    """Turn whatever goes wrong with an input into a one-line error that starts with its name."""
    try:
        yield
    except UnclearVoltageError as error:
        raise UnclearVoltageError(f"{name}: {_one_line(error)}", error.headers) from None
    except (InputError, MissingExtraError) as error:
        raise type(error)(f"{name}: {_one_line(error)}") from None
    except OSError as error:
        raise InputError(
            f"{name}: cannot be read: {error.strerror or _one_line(error)[:200]}"
        ) from error
    except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    # The decoders raise errors of every kind for a damaged file, and a Rust panic is no Exception.
    except BaseException as error:
        cause = _one_line(error)[:200]
        raise InputError(
            f"{name}: cannot be read; it may be cut off or damaged ({cause})"
        ) from error


def _one_line(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def _add_partitions(table: RawTable, input: Input) -> None:
    """Add the folders' values as columns. The cell's is left to `Reading.cell`."""
    values = {key: value for key, value in input.partitions if key != input.cell_key}
    if values:
        present = table.frame.collect_schema()
        table.frame = table.frame.with_columns(
            pl.lit(int(value) if _is_count(value) else value).alias(key)
            for key, value in values.items()
            if key not in present
        )


def _is_count(value: str) -> bool:
    return value.isascii() and value.isdigit() and len(value) < 10
