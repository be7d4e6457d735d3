"""Detect a file's format from its content, and load it as a table."""

import glob
import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import polars as pl

from fastica._util.remote import scan_parquet
from fastica.errors import InputError
from fastica.read.formats import large_text
from fastica.read.formats._remote import open_remote
from fastica.read.formats.archives import read_archive
from fastica.read.formats.arrays import read_hdf5, read_matlab
from fastica.read.formats.biologic import read_mpr
from fastica.read.formats.compression import (
    ZIP,
    check_zip,
    is_compressed,
    is_ndax,
    is_tar,
    is_workbook,
    unpack,
    unpacking,
    zip_members,
)
from fastica.read.formats.encoding import find_encoding, to_utf8
from fastica.read.formats.large_text import LargeText
from fastica.read.formats.layout import LayoutFinder, find_layout
from fastica.read.formats.text import HEAD_BYTES, LAST_LINE_CUT, read_text, sniff
from fastica.read.formats.vendors import gamry_curves, read_arbin, read_neware
from fastica.read.formats.workbook import read_workbook
from fastica.read.inputs import Input
from fastica.read.options import ReadOptions
from fastica.read.table import RawTable

# Up to this size a Parquet file has so few pages that a sample costs as much as all of it.
SMALL_FILE_BYTES = 16 << 20
# A file of up to this many chunks is read in one piece, which is faster.
_MAX_CHUNKS_AT_ONCE = 4
# Text is usually at least this many times larger than its compressed file.
_COMPRESSION_RATIO = 4
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ACCESS = b"\0\1\0\0Standard "
_ARROW_STREAM, _GAMRY = b"\xff\xff\xff\xff", b"EXPLAIN"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# The first bytes of each format that is read from its content alone. Add a new format here.
_READERS: dict[bytes, Callable[[bytes, ReadOptions], RawTable]] = {
    b"PAR1": lambda content, _: RawTable(pl.read_parquet(io.BytesIO(content)), "parquet"),
    b"ARROW1": lambda content, _: RawTable(pl.read_ipc(io.BytesIO(content)), "arrow"),
    _ARROW_STREAM: lambda content, _: RawTable(pl.read_ipc_stream(io.BytesIO(content)), "arrow"),
    b"NEWARE": lambda content, options: read_neware(content, ".nda", options),
    b"BIO-LOGIC": lambda content, _: read_mpr(content),
    _ACCESS: lambda content, _: read_arbin(content),
    b"MATLAB 5.0 MAT-file": read_matlab,
    b"MATLAB 7.3 MAT-file": read_hdf5,
    _HDF5: read_hdf5,
}


def load(
    input: Input,
    options: ReadOptions,
    storage_options: dict[str, Any] | None,
    *,
    lazy: bool,
    in_memory: bool = False,
) -> RawTable | LargeText:
    """Load a file or a remote object. With ``lazy``, not even a small Parquet file is decoded."""
    if input.is_url:
        remote = open_remote(input, storage_options)
        if isinstance(remote, RawTable):
            return remote
        open_object, size = remote
        with open_object() as stream:
            start = stream.read(8)
            large = _if_large_text(open_object, size, start, options)
            return large or load_bytes(start + stream.read(), options)
    path = Path(input.path)
    with path.open("rb") as file:
        head = file.read(8)
        size = path.stat().st_size
        if head.startswith(b"PAR1") and path.is_file():
            frame = scan_parquet([str(path)], None)
            small = size <= SMALL_FILE_BYTES
            return RawTable(frame, "parquet", seekable=True, decode_once=small and not lazy)
        if head.startswith(b"ARROW1") and path.is_file():
            # Older polars cannot be told that the path is no pattern.
            frame = pl.scan_ipc(glob.escape(str(path)), hive_partitioning=False)
            return RawTable(frame, "arrow", seekable=True)
        large = _if_large_text(lambda: path.open("rb"), size, head, options)
        # Polars parses a clean file faster, in little more memory than the result takes.
        if large and not (in_memory and large.dialect.is_clean and not is_compressed(head)):
            return large
        head += file.read(HEAD_BYTES - len(head))
        if len(head) == HEAD_BYTES and path.is_file() and _is_delimited(head):
            return read_text(path, head, options)
        content = head + file.read()
    return load_bytes(content, options)


def _if_large_text(
    open: Callable[[], IO[bytes]], size: int, start: bytes, options: ReadOptions
) -> LargeText | None:
    """Return a file of ``size`` bytes for reading in chunks, if it is large delimited text.

    ``start`` is at least its first eight bytes.
    """
    part_bytes = size * (_COMPRESSION_RATIO if is_compressed(start) else 1) / _MAX_CHUNKS_AT_ONCE
    if part_bytes <= large_text.CHUNK_BYTES:
        return None
    with open() as file, unpacking(file) as stream:
        head = stream.read(HEAD_BYTES)
    text = LargeText(open, size, sniff(head, options)) if _is_delimited(head) else None
    return text if text and part_bytes > text.chunk_bytes else None


def _is_delimited(head: bytes) -> bool:
    is_other = head.startswith((*_READERS, ZIP, _OLD_EXCEL, _GAMRY))
    return not (is_other or is_compressed(head) or is_tar(head) or _is_json(head))


def _is_json(head: bytes) -> bool:
    return _JSON.match(head[:200].lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")) is not None


def load_bytes(content: bytes, options: ReadOptions, find: LayoutFinder = find_layout) -> RawTable:
    """Load the content of a file. ``find`` locates the table in text and in a workbook."""
    size, content = len(content), unpack(content)
    if not content:
        raise InputError("the file is empty")
    for start, read in _READERS.items():
        if content.startswith(start):
            return read(content, options)
    members = zip_members(content)
    if is_ndax(members) or is_workbook(members):
        check_zip(content)
    if is_ndax(members):
        return read_neware(content, ".ndax", options)
    if is_workbook(members) or content.startswith(_OLD_EXCEL):
        return read_workbook(content, options, find)
    if members or is_tar(content):
        return read_archive(content, size, options, partial(load_bytes, options=options, find=find))
    if content.startswith(_GAMRY):
        content = gamry_curves(content)
    if _is_json(content):
        return _load_json(to_utf8(content, options.encoding or find_encoding(content[:HEAD_BYTES])))
    return read_text(content, content[:HEAD_BYTES], options, find)


def _load_json(text: bytes) -> RawTable:
    """Read one object a line, a list of objects, or one object of lists."""
    text = text.strip()
    if b"NaN" in text or b"Infinity" in text:  # as Python writes them, though JSON has neither
        text = re.sub(rb"(?<=[:,\[])\s*(NaN|-?Infinity)(?=\s*[,\]}])", b"null", text)
    if re.match(rb"\{[^\n]*\}\s*\n", text):
        notes = []
        if not text.endswith(b"}"):
            text, notes = text.rpartition(b"\n")[0], [LAST_LINE_CUT]
        return RawTable(pl.read_ndjson(text, infer_schema_length=None), "json lines", notes)
    frame = pl.read_json(io.BytesIO(text), infer_schema_length=None)
    if len(frame) == 1:
        lists = {values.name: values[0] for values in frame if values.dtype == pl.List}
        frame = pl.DataFrame(lists) if lists else frame
    return RawTable(frame, "json")
