"""The inputs of an analysis, each with a fingerprint that changes when it does."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from fastica._batch.remote import (
    is_in_object_store,
    list_objects,
    patiently,
    scan_lines,
    without_secrets,
)
from fastica.errors import InputError
from fastica.read import Input, find_inputs, is_frame
from fastica.read.formats.load import remote_format
from fastica.read.inputs import may_hold_records

_REQUESTS_AT_ONCE = 16
_ROW = "fastica:row"
_scan_parquet = partial(pl.scan_parquet, glob=False, hive_partitioning=False)
_SCANS: dict[str, Callable[..., pl.LazyFrame]] = {
    "parquet": _scan_parquet,
    "arrow": pl.scan_ipc,
    "text": scan_lines,
    "json lines": scan_lines,
}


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
        if self.is_remote:
            return self
        return replace(self, data=replace(self.data, path=_absolute(self.data.path)))

    def parquet_rows(self, storage_options: dict[str, Any] | None) -> int | None:
        """Count the rows by the footer; None if there is none to be read."""
        counted = self._peek(_scan_parquet, lambda scan: scan.select(pl.len()), storage_options)
        return None if counted is None else int(counted.item())

    def versioned(self, storage_options: dict[str, Any] | None) -> "Source":
        """Add a remote object's last rows to its key, since polars shows no date and no ETag."""
        scan = _SCANS[remote_format(self.data.path)]
        if self.size and scan is scan_lines:  # its end is reached only through all of it
            return self
        last = self._peek(scan, lambda rows: rows.with_row_index(_ROW).tail(64), storage_options)
        return replace(self, key=_digest(self.key, None if last is None else last.rows()))

    def _peek(
        self,
        scan: Callable[..., pl.LazyFrame],
        query: Callable[[pl.LazyFrame], pl.LazyFrame],
        storage_options: dict[str, Any] | None,
    ) -> pl.DataFrame | None:
        options = storage_options if self.is_remote else None

        def run() -> pl.DataFrame:
            return query(scan(self.data.path, storage_options=options)).collect()

        try:
            return patiently(self.data.path, options, run) if self.is_remote else run()
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None  # reading it will say why


def list_sources(source: Any, storage_options: dict[str, Any] | None) -> list[Source]:
    """List a frame, or the files of paths, globs, folders and URLs in natural order."""
    if is_frame(source):
        return [Source(source, None, "frame")]
    items = [source] if isinstance(source, str) else source
    sizes: dict[str, int | None] = {}
    urls: dict[str, str] = {}
    if isinstance(items, Iterable) and not isinstance(items, bytes):
        expanded = (path for item in items for path in _expand(item, storage_options, sizes))
        items = [_public_name(path, urls) for path in expanded]
    sources: dict[str, Source] = {}
    for one in find_inputs(items):
        if url := urls.get(one.path):
            opened = replace(one, path=url, label=one.cell)
            found = _fingerprinted(opened, one.path, one.path, sizes.get(url) or 0)
        else:
            found = _local(one)
        sources.setdefault(found.key, found)
    return list(sources.values())


def with_remote_versions(
    sources: list[Source], storage_options: dict[str, Any] | None
) -> list[Source]:
    """Make the keys of remote objects tell their versions apart."""
    remote = [source for source in sources if source.is_remote]
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        versions = pool.map(lambda source: source.versioned(storage_options), remote)
        by_source = dict(zip(remote, versions, strict=True))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C waits for no retry
    return [by_source.get(source, source) for source in sources]


def _public_name(path: Any, urls: dict[str, str]) -> Any:
    """Replace a URL by a name with no secret in it, under which ``urls`` then has it."""
    if not (isinstance(path, str) and Input(path).is_url):
        return path
    bare = name = without_secrets(path)
    namesakes = 1
    while urls.setdefault(name, path) != path:  # only their queries differ
        namesakes += 1
        name = f"{bare}#{namesakes}"
    return name


def _local(one: Input) -> Source:
    try:
        status = os.stat(one.path)  # noqa: PTH116 - a Path costs more than the call
    except OSError:  # reading it will say why
        return _fingerprinted(one, one.path, _absolute(one.path), 0)
    return _fingerprinted(one, one.path, _absolute(one.path), status.st_size, status.st_mtime_ns)


def _fingerprinted(one: Input, name: str, place: str, size: int, modified: int = 0) -> Source:
    return Source(one, name, _digest(place, size, modified, one.label, one.partitions), size)


def _absolute(path: str) -> str:
    return os.path.abspath(path)  # noqa: PTH100 - as for stat


def _digest(*facts: object) -> str:
    return hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest()


def _expand(
    item: Any, storage_options: dict[str, Any] | None, sizes: dict[str, int | None]
) -> Iterable[Any]:
    """Replace a prefix or glob in an object store by its objects, and note their ``sizes``."""
    if not (isinstance(item, str) and is_in_object_store(item)):
        return [item]
    if wildcard := re.search(r"[*?\[]", item):
        root, pattern = item[: wildcard.start()].rpartition("/")[0], item
    else:
        root = item.rstrip("/")
        pattern = f"{root}/**/*"
    # A name like a.parquet may be a prefix too. One may be allowed to read it and not to list it.
    may_be_object = (
        not wildcard and "." in item.partition("://")[2].partition("/")[2].split("/")[-1]
    )
    try:
        found = list_objects(pattern, storage_options)
    except OSError as error:
        if not may_be_object:
            raise InputError(str(error)) from None
        found = {}
    if may_be_object and not found:
        return [item]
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
