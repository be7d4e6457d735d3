"""Compressed files, unpacked within limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO, Any

from fastica.errors import InputError

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# Limits against a decompression bomb. Real exports compress by a factor of 5 to 50.
_ALWAYS_ALLOWED_BYTES = 64 << 20
_MAX_BYTES = 8 << 30
_MAX_RATIO = 200
_CHUNK_BYTES = 8 << 20


def is_compressed(head: bytes) -> bool:
    """Whether a file that starts so is gzip, bzip2 or xz."""
    return head.startswith(tuple(_OPENERS))


def unpack(packed: bytes) -> bytes:
    """Return the content of a gzip, bzip2 or xz file."""
    opener = next(opener for magic, opener in _OPENERS.items() if packed.startswith(magic))
    unpacked = io.BytesIO()
    with opener(io.BytesIO(packed)) as file:
        while chunk := file.read(_CHUNK_BYTES):
            unpacked.write(chunk)
            _check_size(unpacked.tell(), len(packed))
    return unpacked.getvalue()


def zip_members(packed: bytes) -> list[str]:
    """List the files in a zip archive, such as a workbook, whose stated size is within limits."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), len(packed))
        return archive.namelist()


def _check_size(unpacked: int, packed: int) -> None:
    limit = min(_MAX_BYTES, max(_ALWAYS_ALLOWED_BYTES, _MAX_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"the file unpacks to more than {limit >> 20} MiB, the limit for its size; "
            "if you trust the file, unpack it first"
        )
