"""The files of a result folder, on a disk or in an object store. None is ever half written."""

import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import polars as pl

from fastica._batch.remote import (
    is_in_object_store,
    list_objects,
    patiently,
    scan_lines,
    without_secrets,
)
from fastica._util.files import atomic_write
from fastica.errors import InputError, StorageError
from fastica.read import Input

T = TypeVar("T")

WORK = "_work"
# A row group is the least that can be read, and both a cell and a curve are read on their own.
_GROUP_BYTES = 1 << 20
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
        raise StorageError(f"{cause}; mend that, or choose another folder") from error


class Checksum(NamedTuple):
    """What tells that a file is as it was written, since polars puts no checksum in Parquet."""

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
        """Whether a file has changed, going by its size or by all its content."""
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
        paths = [self.root / name for name in names]
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False)

    def rows(self, names: list[str]) -> int:
        """Count the rows of Parquet files, by their footers."""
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

    def remove(self, name: str, blank: pl.DataFrame | None = None) -> None:
        """Delete a file."""
        (self.root / name).unlink(missing_ok=True)

    def _write(self, name: str, fill: Callable[[BinaryIO], object]) -> None:
        with atomic_write(self.root / name, self.root / WORK) as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())


@dataclass(frozen=True)
class Bucket:
    """A prefix in an object store, with the methods of `Disk`."""

    url: str
    options: dict[str, Any] | None = field(repr=False)

    def __str__(self) -> str:
        return without_secrets(self.url)

    def names(self) -> Iterator[str]:
        """List every object that is not empty."""
        found = list_objects(f"{self.url}/**/*", self.options)
        return (url.removeprefix(f"{self.url}/") for url in found)

    def checksum(self, name: str) -> None:
        """Give none: polars reads no bare bytes, and a store guards its objects itself."""

    def differs(self, name: str, checksum: Checksum, *, by_content: bool) -> bool:
        """Say no, for want of a checksum."""
        return False

    def exists(self, name: str) -> bool:
        """Whether there is such an object, and it is not empty."""
        return f"{self.url}/{name}" in list_objects(f"{self.url}/{name}*", self.options)

    def read_text(self, name: str) -> str:
        """Return an object's text."""

        def read(url: str) -> str:
            lines = scan_lines(url, storage_options=self.options)
            return "\n".join(lines.collect()["line"].fill_null(""))

        return self._at(name, read)

    def scan(self, names: list[str]) -> pl.LazyFrame:
        """Scan Parquet objects as one table."""
        urls = [f"{self.url}/{name}" for name in names]
        return pl.scan_parquet(
            urls, glob=False, hive_partitioning=False, storage_options=self.options
        )

    def rows(self, names: list[str]) -> int:
        """Count the rows of Parquet objects, by their footers."""
        return self._at(names[0].partition("/")[0], lambda url: _height(self.scan(names)))

    def read_table(self, name: str, where: pl.Expr) -> pl.DataFrame:
        """Read some rows of a Parquet object."""
        return self._at(name, lambda url: self.scan([name]).filter(where).collect())

    def write_text(self, name: str, text: str) -> None:
        """Write a text object."""
        lines = pl.DataFrame({"line": text.splitlines()}, schema={"line": pl.String})
        layout: dict[str, Any] = {"include_header": False, "quote_style": "never"}
        self._at(name, lambda url: lines.write_csv(url, **layout, storage_options=self.options))

    def write_table(self, name: str, table: pl.DataFrame) -> None:
        """Write a Parquet object."""
        options: dict[str, Any] = _layout(table) | {"storage_options": self.options}
        self._at(name, lambda url: table.write_parquet(url, **options))

    def copy_table(self, old: str, new: str) -> None:
        """Copy a Parquet object."""
        self.write_table(new, self.read_table(old, pl.lit(True)))

    def remove(self, name: str, blank: pl.DataFrame | None = None) -> None:
        """Empty an object, or leave a ``blank`` table in it, since polars cannot delete one."""
        if blank is None:
            self.write_text(name, "")
        else:
            self.write_table(name, blank)

    def _at(self, name: str, call: Callable[[str], T]) -> T:
        url = f"{self.url}/{name}"
        return patiently(url, self.options, lambda: call(url))


Store = Disk | Bucket


def store_at(place: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Store:
    """Return the store of a result folder, given as a path or a URL."""
    text = os.fspath(place).removeprefix("file://") if isinstance(place, str | os.PathLike) else ""
    if is_in_object_store(text):
        return Bucket(text.rstrip("/"), storage_options)
    if not text or Input(text).is_url:
        raise InputError("the result folder must be a path or a URL in an object store, like s3://")
    # Unlike Path's, this takes "~x" for a plain name where there is no such user.
    root = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111
    if "\0" in text or str(root) != str(root).encode(errors="replace").decode():
        raise InputError("the result folder's path must be UTF-8 text; choose another")
    if root.is_file():
        raise InputError(f"{text} is a file; give a result folder")
    return Disk(root)


def _layout(table: pl.DataFrame) -> dict[str, Any]:
    rows = len(table) * _GROUP_BYTES // max(int(table.estimated_size()), _GROUP_BYTES)
    # Curves are noisy floats that no codec shrinks by much.
    return {"compression": "snappy", "row_group_size": max(rows, 1)}


def _height(table: pl.LazyFrame) -> int:
    return int(table.select(pl.len()).collect().item())
