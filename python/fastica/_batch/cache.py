"""Decoded rows that will be needed again, in memory and beyond that in spill files.

The unit is a *span*: the rows with one label in one block of a source. A spill file holds spans of
one block. It has a JSON header, and then each span's columns as plain 8-byte numbers, so that a
span is read with one request and needs no decoding. A file is never changed, and its header says
what it holds. So the workers of a cluster share the files, and a run finds those of a killed one.
"""

import hashlib
import io
import json
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica import _core
from fastica._batch.batch import Batch
from fastica._batch.chunks import as_whole_numbers
from fastica._util.files import atomic_write
from fastica._util.remote import Remote
from fastica.errors import StorageError
from fastica.read import names as n
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.spans import Span
from fastica.read.sample import as_floats

MEMORY_BYTES = 96 << 20
SPILL = ".spill"
_NUMBER_BYTES = 8

Location = Path | Remote
Columns = dict[str, NDArray[Any]]
# The key of the source, the block and the label.
SpanId = tuple[str, int, str | None]


def id_of(extent: Extent, span: Span) -> SpanId:
    """Return the name of a span in the cache."""
    return extent.source.key, span.block, span.label


class Cache:
    """Spans by their id. The spill files go to ``folder``, or else to a temporary folder.

    A cache that ``is_shared`` keeps nothing in memory, so that other processes find all of it.
    """

    def __init__(self, folder: Location | None = None, *, is_shared: bool = False) -> None:
        self.folder = folder
        self._free_bytes = 0 if is_shared else MEMORY_BYTES
        self._in_memory: dict[SpanId, Columns] = {}
        # For each span: its file, its offset there, its rows and its columns.
        self._spilled: dict[SpanId, tuple[Location, int, int, list[str]]] = {}
        self._unopened: dict[str, list[str]] | None = None

    @property
    def has_room(self) -> bool:
        """Whether the next spans will stay in memory."""
        return self._free_bytes > 0

    def __contains__(self, span: SpanId) -> bool:
        if span not in self._in_memory and span not in self._spilled:
            self._open_files_of(span)
        return span in self._in_memory or span in self._spilled

    def add_batch(self, batch: Batch, is_wanted: Sequence[bool] | None = None) -> None:
        """Keep all runs of a batch, or some of them."""
        if not (batch.runs if is_wanted is None else any(is_wanted)):
            return
        columns, lengths = columns_of(batch.records), batch.lengths
        is_whole = is_wanted is None or all(is_wanted)
        by_block: dict[tuple[str, int], dict[SpanId, Columns]] = {}
        for index, (run, stop) in enumerate(zip(batch.runs, accumulate(lengths), strict=True)):
            if is_wanted is None or is_wanted[index]:
                span, rows = id_of(run, run.spans[0]), slice(stop - lengths[index], stop)
                # A view of a few rows would keep all the others in memory.
                by_block.setdefault(span[:2], {})[span] = {
                    name: values[rows] if is_whole else values[rows].copy()
                    for name, values in columns.items()
                }
        for spans in by_block.values():
            self.add(spans)

    def add(self, spans: dict[SpanId, Columns]) -> None:
        """Keep some spans of one block."""
        if not self.has_room:
            self._spill(spans)
            return
        for span, columns in spans.items():
            self._forget(span)
            self._in_memory[span] = columns
            self._free_bytes -= _bytes_of(columns)

    def get(self, span: SpanId) -> Columns:
        """Return a span that is in the cache."""
        if span in self._in_memory:
            return self._in_memory[span]
        file, offset, rows, names = self._spilled[span]
        size = rows * _NUMBER_BYTES
        content = _read(file, offset, size * len(names))
        return {
            name: np.frombuffer(content, _type_of(name), rows, index * size)
            for index, name in enumerate(names)
        }

    def take(self, span: SpanId) -> Columns:
        """Return a span for the last time, and free its memory."""
        columns = self.get(span)
        self._forget(span)
        return columns

    def keep_only(self, spans: Container[SpanId]) -> None:
        """Free the memory of all other spans."""
        for span in [span for span in self._in_memory if span not in spans]:
            self._forget(span)

    def _forget(self, span: SpanId) -> None:
        self._free_bytes += _bytes_of(self._in_memory.pop(span, {}))

    def _spill(self, spans: dict[SpanId, Columns]) -> None:
        if self.folder is None:
            self.folder = Path(tempfile.mkdtemp(prefix="fastica-"))
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        first = next(iter(spans))
        file = self.folder / f"{_prefix(first)}{secrets.token_hex(4)}{SPILL}"
        names = list(spans[first])
        listed = [(*span, len(columns[names[0]])) for span, columns in spans.items()]
        header = json.dumps([names, listed]).encode()
        with _writing(file) as stream:
            stream.write(len(header).to_bytes(_NUMBER_BYTES) + header)
            for columns in spans.values():
                stream.writelines(values.data for values in columns.values())
        self._list(file, header)

    def _open_files_of(self, span: SpanId) -> None:
        """Read the headers of the files that other processes have written for a span's block."""
        if self.folder is None:
            return
        if self._unopened is None:
            self._unopened = {}
            for name in _spill_files(self.folder):
                self._unopened.setdefault(name[: len(_prefix(span))], []).append(name)
        for name in self._unopened.pop(_prefix(span), ()) if self._unopened else ():
            length = int.from_bytes(_read(file := self.folder / name, 0, _NUMBER_BYTES))
            self._list(file, _read(file, _NUMBER_BYTES, length))

    def _list(self, file: Location, header: bytes) -> None:
        (names, spans), offset = json.loads(header), _NUMBER_BYTES + len(header)
        for key, block, label, rows in spans:
            self._spilled[key, block, label] = file, offset, rows, names
            offset += rows * _NUMBER_BYTES * len(names)


def columns_of(records: pl.DataFrame) -> Columns:
    """Return records in the form that the cache keeps."""
    return {
        column.name: as_whole_numbers(column).to_numpy().astype(np.int64, copy=False)
        if column.name == n.CYCLE
        else as_floats(column)
        for column in records
    }


def joined(spans: Sequence[Columns]) -> pl.DataFrame:
    """Join spans end to end. A value that is missing, or is NaN, becomes null."""
    lengths = [len(columns[n.VOLTAGE]) for columns in spans]
    table = []
    for name in dict.fromkeys(name for columns in spans for name in columns):
        blank = _core.BLANK_CYCLE if name == n.CYCLE else np.nan
        parts = [
            columns[name] if name in columns else np.full(length, blank)
            for columns, length in zip(spans, lengths, strict=True)
        ]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        table.append(column := pl.Series(name, values, nan_to_null=True))
        if name == n.CYCLE and column.min() == blank:
            table[-1] = column.replace(blank, None)
    return pl.DataFrame(table)


def _type_of(column: str) -> str:
    return "int64" if column == n.CYCLE else "float64"


def _bytes_of(columns: Columns) -> int:
    return sum(values.nbytes for values in columns.values())


def _prefix(span: SpanId) -> str:
    """Return how the names of the files of a span's block begin."""
    return hashlib.blake2b(ascii(span[:2]).encode(), digest_size=4).hexdigest()


def _spill_files(folder: Location) -> Iterable[str]:
    names = folder.objects() if isinstance(folder, Remote) else (p.name for p in folder.glob("*"))
    return (name for name in names if name.endswith(SPILL))


def _read(file: Location, offset: int, length: int) -> bytes:
    if isinstance(file, Remote):
        content = file.read_range(offset, length)
    else:
        with file.open("rb") as stream:
            stream.seek(offset)
            content = stream.read(min(length, file.stat().st_size))
    if len(content) != length:
        raise StorageError(f"a temporary {SPILL} file was cut off; run the analysis again")
    return content


@contextmanager
def _writing(file: Location) -> Iterator[BinaryIO]:
    if isinstance(file, Remote):
        yield (content := io.BytesIO())
        file.write(content.getvalue())
    else:
        with atomic_write(file, file.parent) as stream:
            yield stream
