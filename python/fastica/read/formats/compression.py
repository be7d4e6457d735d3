"""Compressed files and archives, unpacked within limits."""

import bz2
import copy
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Any, cast

from fastica._util.extras import require
from fastica.errors import InputError


def _open_zstd(file: IO[bytes]) -> Any:
    module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return require(module, extra="zstd", purpose="reading a zstd file").open(file)


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}
ZIP = b"PK\3\4"
# Limits against a decompression bomb. Real exports compress by a factor of 5 to 50.
_ALWAYS_ALLOWED_BYTES = 64 << 20
_MAX_BYTES = 8 << 30
_MAX_RATIO = 200
_CHUNK_BYTES = 8 << 20


def is_compressed(head: bytes) -> bool:
    """Whether a file with these first bytes is gzip, bzip2, xz or zstd."""
    return head.startswith(tuple(_OPENERS))


def unpacking(file: IO[bytes]) -> IO[bytes]:
    """Return a stream of a file's content, which unpacks it if it is compressed."""
    head = file.read(8)
    file.seek(0)
    opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
    return file if opener is None else cast("IO[bytes]", opener(file))


def unpack(packed: bytes) -> bytes:
    """Return the content of a gzip, bzip2, xz or zstd file, and any other file as it is."""
    if not is_compressed(packed):
        return packed
    unpacked = io.BytesIO()
    with unpacking(io.BytesIO(packed)) as file:
        while chunk := file.read(_CHUNK_BYTES):
            unpacked.write(chunk)
            check_size(unpacked.tell(), len(packed))
    if is_compressed(content := unpacked.getvalue()):
        raise InputError("the file was compressed twice; unpack it first")
    return content


def zip_members(packed: bytes) -> dict[str, int]:
    """Return the size of each file in a zip archive, such as a workbook; none for another file."""
    if not packed.startswith(ZIP):
        return {}
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), len(packed))
        return {member.filename: member.file_size for member in archive.infolist()}


def check_zip(packed: bytes) -> None:
    """Refuse a zip archive whose files are larger than it says, before a library unpacks them."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        for member in archive.infolist():
            deque(_unzipped(archive, member), maxlen=0)


def _unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a file's content in chunks. Read at once, it would be unpacked whatever its size."""
    if member.flag_bits & 1:
        raise InputError("the archive needs a password; unpack it and read the folder")
    # Python cannot limit the output of the other methods, or does not know them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the archive has an unusual compression; unpack it and read the folder")
    longer = copy.copy(member)
    longer.file_size += 1
    with archive.open(longer) as file:
        yield from iter(partial(file.read, _CHUNK_BYTES), b"")
        if file.tell() > member.file_size:
            raise zipfile.BadZipFile(f"{member.filename!r} is larger than the archive says")


def is_workbook(members: Iterable[str]) -> bool:
    """Whether a zip archive with these members is a spreadsheet."""
    return any(member.startswith("xl/") or member == "content.xml" for member in members)


def is_ndax(members: Iterable[str]) -> bool:
    """Whether a zip archive with these members is a Neware file."""
    return any(member.endswith(".ndc") for member in members)


def is_tar(head: bytes) -> bool:
    """Whether a file with these first bytes is a tar archive."""
    return head[257:262] == b"ustar"


def members(archive: bytes, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each wanted file in a zip or tar archive."""
    if is_tar(archive):
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            files = [member for member in tar if member.isfile() and wanted(member.name)]
            check_size(sum(member.size for member in files), len(archive))
            for member in files:
                yield member.name, (tar.extractfile(member) or io.BytesIO()).read()
        return
    with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
        for name in filter(wanted, zip_members(archive)):
            if not name.endswith("/"):
                yield name, b"".join(_unzipped(zipped, zipped.getinfo(name)))


def check_size(unpacked: int, packed: int, *, in_memory: bool = True) -> None:
    """Refuse content that is too large for the size of its compressed file."""
    limit = max(_ALWAYS_ALLOWED_BYTES, _MAX_RATIO * packed)
    if in_memory:
        limit = min(limit, _MAX_BYTES)
    if unpacked > limit:
        raise InputError(
            f"the file unpacks to more than {limit >> 20} MiB, the limit for its size; "
            "if you trust the file, unpack it first"
        )
