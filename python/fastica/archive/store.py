"""The files of a result folder, on a disk or in an object store. None is ever half written."""

import io
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import polars as pl

from fastica._util.files import atomic_write
from fastica._util.remote import Remote, scan_parquet, with_retries
from fastica._util.urls import decode_file_url, is_in_object_store, is_url, without_secrets
from fastica.errors import InputError, StorageError

T = TypeVar("T")

WORK = "_work"
# A row group is the smallest unit that can be read. Users often read one cell or one curve.
# Tables without curves have many columns, and each group costs time for each of them.
_GROUP_BYTES, _CURVE_GROUP_BYTES = 8 << 20, 1 << 20
_BLOCK_BYTES = 1 << 18


@contextmanager
def storage_errors() -> Iterator[None]:
    """Turn a failure of the disk or the object store into a `StorageError`."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        raise StorageError(f"{cause}; fix that, or choose another folder") from error


class Checksum(NamedTuple):
    """The size and CRC of a file, to detect damage. polars writes no checksum into Parquet."""

    bytes: int
    crc32: int


@dataclass(frozen=True)
class Disk:
    """A local or shared folder. Names are relative to it, with forward slashes."""

    root: Path

    def __str__(self) -> str:
        return str(self.root)

    def names(self) -> Iterator[str]:
        """List every file."""
        for parent, _, names in os.walk(self.root):
            folder = Path(parent).relative_to(self.root)
            yield from ((folder / name).as_posix() for name in names)

    def checksum(self, name: str) -> Checksum:
        """Read a whole file for its checksum."""
        crc32 = 0
        with (self.root / name).open("rb", buffering=0) as file:
            while block := file.read(_BLOCK_BYTES):
                crc32 = zlib.crc32(block, crc32)
            return Checksum(file.tell(), crc32)

    def differs(self, name: str, checksum: Checksum, *, by_content: bool) -> bool:
        """Whether a file has changed, judged by its size or by its whole content."""
        if by_content:
            return self.checksum(name) != checksum
        return (self.root / name).stat().st_size != checksum.bytes

    def exists(self, name: str) -> bool:
        """Whether there is such a file."""
        return (self.root / name).is_file()

    def read_text(self, name: str) -> str:
        """Return a file's text."""
        return (self.root / name).read_text(encoding="utf-8", errors="replace")

    def scan(self, names: list[str]) -> pl.LazyFrame:
        """Scan Parquet files as one table."""
        return scan_parquet([str(self.root / name) for name in names], None)

    def rows(self, names: list[str]) -> int:
        """Count the rows of Parquet files, from their footers."""
        return _height(self.scan(names))

    def read_table(self, name: str, where: pl.Expr) -> pl.DataFrame:
        """Read some rows of a Parquet file."""
        return self.scan([name]).filter(where).collect()

    def write_text(self, name: str, text: str) -> None:
        """Write a text file."""
        self._write(name, lambda file: file.write(text.encode()))

    def write_table(self, name: str, table: pl.DataFrame) -> None:
        """Write a Parquet file."""
        self._write(name, lambda file: table.write_parquet(file, **_layout(table)))

    def copy_table(self, old: str, new: str) -> None:
        """Give a Parquet file a second name."""
        (self.root / new).parent.mkdir(exist_ok=True)
        try:
            (self.root / new).hardlink_to(self.root / old)
        except OSError:  # not every file system has links
            with (self.root / old).open("rb") as original:
                self._write(new, lambda file: shutil.copyfileobj(original, file))

    def remove(self, *names: str) -> None:
        """Delete files."""
        for name in names:
            (self.root / name).unlink(missing_ok=True)

    def _write(self, name: str, fill: Callable[[BinaryIO], object]) -> None:
        with atomic_write(self.root / name, self.root / WORK) as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())


@dataclass(frozen=True)
class Bucket:
    """A prefix in an object store, with the methods of `Disk`."""

    prefix: Remote

    def __str__(self) -> str:
        return without_secrets(self.prefix.url)

    def names(self) -> Iterator[str]:
        """List every object. An empty one marks a folder, or a file that is deleted."""
        return (name for name, info in self.prefix.objects().items() if info.size)

    def checksum(self, name: str) -> None:
        """Return None. A store checks its objects itself, so they need not be downloaded."""

    def differs(self, name: str, checksum: Checksum, *, by_content: bool) -> bool:
        """Return False, since objects have no checksum to compare."""
        return False

    def exists(self, name: str) -> bool:
        """Whether there is such an object, and it is not empty."""
        info = (self.prefix / name).info()
        return info is not None and info.size > 0

    def read_text(self, name: str) -> str:
        """Return an object's text."""
        return (self.prefix / name).read().decode(errors="replace")

    def scan(self, names: list[str]) -> pl.LazyFrame:
        """Scan Parquet objects as one table."""
        return scan_parquet([(self.prefix / name).url for name in names], self.prefix.options)

    def rows(self, names: list[str]) -> int:
        """Count the rows of Parquet objects, from their footers."""
        return self._with_retries(names[0].partition("/")[0], lambda: _height(self.scan(names)))

    def read_table(self, name: str, where: pl.Expr) -> pl.DataFrame:
        """Read some rows of a Parquet object."""
        return self._with_retries(name, lambda: self.scan([name]).filter(where).collect())

    def write_text(self, name: str, text: str) -> None:
        """Write a text object."""
        (self.prefix / name).write(text.encode())

    def write_table(self, name: str, table: pl.DataFrame) -> None:
        """Write a Parquet object."""
        content = io.BytesIO()
        table.write_parquet(content, **_layout(table))
        (self.prefix / name).write(content.getvalue())

    def copy_table(self, old: str, new: str) -> None:
        """Copy a Parquet object, without downloading it."""
        (self.prefix / old).copy_to(self.prefix / new)

    def remove(self, *names: str) -> None:
        """Delete objects."""
        if names:
            self.prefix.delete(names)

    def _with_retries(self, name: str, call: Callable[[], T]) -> T:
        return with_retries((self.prefix / name).url, self.prefix.options, call)


Store = Disk | Bucket


def store_at(place: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Store:
    """Return the store of a result folder, given as a path or a URL."""
    text = decode_file_url(os.fspath(place)) if isinstance(place, str | os.PathLike) else ""
    if is_in_object_store(text):
        return Bucket(Remote(text.rstrip("/"), storage_options))
    if not text or is_url(text):
        raise InputError("the result folder must be a path or a URL in an object store, like s3://")
    # Path.expanduser raises for "~x" if there is no user x. This treats it as a plain name.
    root = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111
    if "\0" in text or str(root) != str(root).encode(errors="replace").decode():
        raise InputError("the result folder's path must be UTF-8 text; choose another")
    if root.is_file():
        raise InputError(f"{text} is a file; give a result folder")
    return Disk(root)


def _layout(table: pl.DataFrame) -> dict[str, Any]:
    size = _CURVE_GROUP_BYTES if pl.List in table.dtypes else _GROUP_BYTES
    rows = len(table) * size // max(int(table.estimated_size()), size)
    # The last five bytes of each value of a curve are zero. Higher levels are slower, not smaller.
    return {"compression": "zstd", "compression_level": 1, "row_group_size": max(rows, 1)}


def _height(table: pl.LazyFrame) -> int:
    return int(table.select(pl.len()).collect().item())
