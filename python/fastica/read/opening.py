"""Open one file or frame as records. Any failure becomes a one-line error that names it."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from fastica.errors import InputError, MissingExtraError
from fastica.read import names as n
from fastica.read.chunked import read_in_chunks
from fastica.read.formats.large_text import LargeText
from fastica.read.formats.load import load
from fastica.read.frames import frame_table
from fastica.read.inputs import Input
from fastica.read.mapping import UnclearVoltageError
from fastica.read.options import ReadOptions
from fastica.read.pipeline import to_records
from fastica.read.reading import Reading
from fastica.read.table import RawTable
from fastica.read.units import normalize

# What a folder such as cycle=3 may give to all rows of a file. It is never a clock, a voltage or a
# counter: a folder such as voltage=4.2 only names a condition of the test.
_FOLDER_LABELS = (n.CYCLE, n.STEP, n.STATE)
# These are taken from a folder only if the file has no column for them.
_FOLDER_CONDITIONS = (n.DATE, n.CURRENT, n.TEMPERATURE)


def open_input(
    input: Input,
    options: ReadOptions,
    *,
    storage_options: dict[str, Any] | None = None,
    lazy: bool = False,
    in_memory: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Reading:
    """Open one file or remote object.

    Large Parquet and Arrow files stay on disk. A small Parquet file is decoded once, for the
    checks and the caller alike, unless ``lazy`` says that many will be held open at a time.

    Large text is parsed in chunks, and ``progress`` is told the share that is done. Its records
    go to temporary files, unless the caller wants them ``in_memory``.
    """

    def records_of(table: RawTable, options: ReadOptions) -> Reading:
        with error_context(input.name):
            keys = _keys_to_read(input, table, options)
            frame = _with_partitions(table.frame, input, keys)
            table = replace(table, frame=frame, notes=list(table.notes))
            reading = to_records(table, options, name=input.name, cell=input.cell)
            others = dict(input.partitions).keys() - {*keys, input.cell_key, *n.RECORD_COLUMNS}
            return replace(reading, records=_with_partitions(reading.records, input, others))

    def chunks_of(text: LargeText) -> Iterator[tuple[RawTable, float]]:
        with error_context(input.name):
            yield from text.chunks()

    with error_context(input.name):
        loaded = load(input, options, storage_options, lazy=lazy, in_memory=in_memory)
    if isinstance(loaded, RawTable):
        return records_of(loaded, options)
    return read_in_chunks(
        partial(chunks_of, loaded), options, records_of, progress, in_memory=in_memory
    )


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
            f"{name}: cannot be read, and may be cut off or damaged ({cause}); "
            "copy or export it again"
        ) from error


def _one_line(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def _keys_to_read(input: Input, table: RawTable, options: ReadOptions) -> list[str]:
    """Return the ``key=value`` folders that may give a record column.

    The catalogue names cells from the identifiers among the folders, unless the user names one.
    """
    if not input.partitions:
        return []
    named = [*(options.columns or {}).values(), *(options.cell_columns or ())]
    in_file = {match.role for name in table.frame.collect_schema() for match in n.matches(name)}
    roles = {*_FOLDER_LABELS, *(role for role in _FOLDER_CONDITIONS if role not in in_file)}
    return [
        key
        for key, _ in input.partitions
        if normalize(key) in map(normalize, named)
        or any(match.role in roles and match.rank < n.GUESS for match in n.matches(key))
    ]


def _with_partitions(frame: Any, input: Input, keys: Collection[str]) -> Any:
    """Add the values of some ``key=value`` folders as columns."""
    if not keys:
        return frame
    present = frame.collect_schema()
    return frame.with_columns(
        pl.lit(int(value) if _is_count(value) else value).alias(key)
        for key, value in input.partitions
        if key in keys and key not in present
    )


def _is_count(value: str) -> bool:
    return value.isascii() and value.isdigit() and len(value) < 10
