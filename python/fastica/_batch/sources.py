"""The inputs of an analysis, each with a key that changes when the input does."""

import hashlib
import os
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fastica._util.remote import StorageOptions, scan_parquet
from fastica.read import Input, find_inputs, is_frame
from fastica.read._catalogue.conventions import Overrides
from fastica.read.frames import as_frame


@dataclass(frozen=True, slots=True, eq=False)
class Source:
    """One file, remote object or frame, or some of its blocks.

    Attributes
    ----------
    data : Input or frame
        What to open.
    name : str or None
        The path as the user gave it, without any secret; None for a frame.
    key : str
        A digest of where it is, which version it is, and its partition values.
    size : int
        In bytes; 0 if unknown.
    overrides : tuple
        The sign and the units that the other sources of its layout imply.
    start, stop : int
        The blocks to read. A ``stop`` of None stands for the end.
    """

    data: Any
    name: str | None
    key: str
    size: int = 0
    overrides: Overrides = ()
    start: int = 0
    stop: int | None = None

    @property
    def is_parquet(self) -> bool:
        """Whether it is a Parquet file, going by its name."""
        return self.name is not None and self.name.endswith((".parquet", ".pq"))

    @property
    def is_remote(self) -> bool:
        """Whether it is read over a network."""
        return isinstance(self.data, Input) and self.data.is_url

    def blocks(self, start: int, stop: int | None) -> "Source":
        """Return a range of its blocks."""
        return Source(self.data, self.name, self.key, self.size, self.overrides, start, stop)

    def anywhere(self) -> "Source":
        """Return the source as a process in another working directory can open it."""
        if self.is_remote or self.name is None:
            return self
        return replace(self, data=replace(self.data, path=_absolute(self.data.path)))

    def parquet_rows(self, storage_options: StorageOptions) -> int | None:
        """Count the rows of a Parquet file or a frame. None if the file has no readable footer."""
        try:
            scan = (
                scan_parquet([self.data.path], storage_options) if self.name else self.data.lazy()
            )
            return int(scan.select(pl.len()).collect().item())
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None


def list_sources(source: Any, storage_options: StorageOptions) -> list[Source]:
    """List a frame, or the files of paths, globs, folders and URLs, each file once."""
    if is_frame(source):
        return [Source(as_frame(source), None, "frame")]
    sources: dict[str, Source] = {}
    for one in find_inputs(source, storage_options):
        location = one.name if one.is_url else _absolute(one.path)
        facts = location, one.size, one.version, one.partitions
        key = hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest()
        sources.setdefault(key, Source(one, one.name, key, one.size))
    return list(sources.values())


def _absolute(path: str) -> str:
    return os.path.abspath(path)  # noqa: PTH100 - a Path costs more than the call
