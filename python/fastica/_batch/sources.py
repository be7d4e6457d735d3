"""The inputs of an analysis, each with a fingerprint that changes when it does."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fastica._batch.remote import list_objects, patiently, without_secrets
from fastica.errors import InputError
from fastica.read import Input, find_inputs, is_frame
from fastica.read.inputs import may_hold_records

_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "azure", "abfs", "abfss", "adl")
_REQUESTS_AT_ONCE = 16


@dataclass(frozen=True, slots=True, eq=False)
class Source:
    """One file, remote object or frame.

    Attributes
    ----------
    data : Input or frame
        What to open.
    name : str or None
        The path as the user gave it, less any secret; None for a frame.
    key : str
        A digest of where it is, which version it is, and the cell that its path implies.
    size : int
        In bytes; 0 if unknown.
    """

    data: Any
    name: str | None
    key: str
    size: int = 0

    @property
    def is_remote(self) -> bool:
        """Whether it is read over a network."""
        return isinstance(self.data, Input) and self.data.is_url

    def anywhere(self) -> "Source":
        """Return the source as a process in another working directory can open it."""
        return replace(self, data=replace(self.data, path=_absolute(self.data)))

    def parquet_rows(self, storage_options: dict[str, Any] | None) -> int | None:
        """Count the rows by the footer; None if there is none to be read."""
        if self.name is None:
            return None
        options = storage_options if self.is_remote else None
        try:
            scan = pl.scan_parquet(
                self.data.path, glob=False, hive_partitioning=False, storage_options=options
            )
            return int(patiently(self.name, options, scan.select(pl.len()).collect).item())
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None


def list_sources(source: Any, storage_options: dict[str, Any] | None) -> list[Source]:
    """List a frame, or the files of paths, globs, folders and URLs in natural order."""
    if is_frame(source):
        return [Source(source, None, "frame")]
    items = [source] if isinstance(source, str) else source
    listed: dict[str, int | None] = {}
    if isinstance(items, Iterable) and not isinstance(items, bytes):
        items = [path for item in items for path in _expand(item, storage_options, listed)]
    sources: dict[str, Source] = {}
    for one in find_inputs(items):
        if one.is_url:
            found = _fingerprinted(one, without_secrets(one.path), listed.get(one.path) or 0)
        else:
            found = _local(one)
        sources.setdefault(found.key, found)
    return list(sources.values())


def with_remote_versions(
    sources: list[Source], storage_options: dict[str, Any] | None
) -> list[Source]:
    """Add to each remote object's key what tells its versions apart, as polars shows no ETag."""

    def versioned(source: Source) -> Source:
        rows = source.parquet_rows(storage_options) if not source.size else None
        return replace(source, key=_digest(source.key, rows))

    remote = [source for source in sources if source.is_remote]
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        versions = dict(zip(remote, pool.map(versioned, remote), strict=True))
    return [versions.get(source, source) for source in sources]


def _local(one: Input) -> Source:
    try:
        status = os.stat(one.path)  # noqa: PTH116 - a Path costs more than the call
    except OSError:  # reading it will say why
        return _fingerprinted(one, one.path, 0)
    return _fingerprinted(one, one.path, status.st_size, status.st_mtime_ns)


def _fingerprinted(one: Input, name: str, size: int, modified: int = 0) -> Source:
    place = name if one.is_url else _absolute(one)
    return Source(one, name, _digest(place, size, modified, one.label, one.partitions), size)


def _absolute(one: Input) -> str:
    return one.path if one.is_url else os.path.abspath(one.path)  # noqa: PTH100 - as for stat


def _digest(*facts: object) -> str:
    return hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest()


def _expand(
    item: Any, storage_options: dict[str, Any] | None, sizes: dict[str, int | None]
) -> Iterable[Any]:
    """Replace a prefix or glob in an object store by its objects, and note their ``sizes``."""
    scheme, _, path = item.partition("://") if isinstance(item, str) else ("", "", "")
    if not path or scheme.lower() not in _OBJECT_STORES:
        return [item]
    wildcard = min((item.index(mark) for mark in "*?[" if mark in item), default=None)
    try:
        if wildcard is not None:
            root, found = item[:wildcard].rpartition("/")[0], list_objects(item, storage_options)
        else:
            root = item.rstrip("/")
            found = list_objects(f"{root}/**/*", storage_options)
            # A glob for the one object, so as to learn its size.
            if not found and item in (found := list_objects(f"{root}*", storage_options)):
                sizes[item] = found[item]
                return [item]
    except OSError as error:
        raise InputError(str(error)) from None
    if not (urls := list(_records_among(found, root + "/"))):
        raise InputError(f"{without_secrets(item)}: no data file is there")
    sizes.update(found)
    return urls


def _records_among(urls: Iterable[str], root: str) -> Iterator[str]:
    """Leave out what the listing of a local folder does: hidden names, documents and results."""
    results = tuple(url.removesuffix("run.json") for url in urls if url.endswith("/run.json"))
    for url in urls:
        *folders, name = url.removeprefix(root).split("/")
        hidden = any(folder.startswith((".", "_")) for folder in folders)
        is_inside = url.startswith(root) and not url.startswith(results)
        if is_inside and not hidden and may_hold_records(name):
            yield url
