"""Opening a remote object, so that it goes through the same reader as a local file."""

import glob
import io
import re
from collections.abc import Callable
from functools import partial
from typing import IO

import polars as pl

from fastica._util.remote import Remote, StorageOptions, polars_options, scan_parquet
from fastica._util.urls import is_in_object_store
from fastica.read.inputs import Input
from fastica.read.table import RawTable

# Below this size, downloading an object costs less than an extra request for its format.
_SMALL_OBJECT_BYTES = 8 << 20
_MAGIC_BYTES = 8
_PARQUET_NAME = re.compile(r"\.(parquet|pq)(#\d+)?$", re.IGNORECASE)


def open_remote(
    input: Input, storage_options: StorageOptions
) -> RawTable | tuple[Callable[[], IO[bytes]], int]:
    """Scan a Parquet or Arrow object, so that only the needed parts are fetched.

    For any other object, return a function that opens it, and its size.
    """
    url, remote = input.path, Remote(input.path, storage_options)
    if not (is_in_object_store(url) or url.lower().startswith("http")):
        return _scan_by_extension(url, storage_options)
    if _PARQUET_NAME.search(input.name):
        magic = b"PAR1"
    else:
        magic = remote.read(_MAGIC_BYTES) if input.size > _SMALL_OBJECT_BYTES else b""
    if magic.startswith(b"PAR1"):
        return RawTable(scan_parquet([url], storage_options), "parquet")
    # Older polars always treats the path of an Arrow file as a glob.
    if magic.startswith(b"ARROW1") and glob.escape(url) == url:
        options = polars_options(url, storage_options)
        return RawTable(pl.scan_ipc(url, hive_partitioning=False, storage_options=options), "arrow")
    # Not every web server supports ranges.
    if input.size > _SMALL_OBJECT_BYTES and is_in_object_store(url):
        return partial(remote.open, input.size), input.size
    content = remote.read()
    return partial(io.BytesIO, content), len(content)


def _scan_by_extension(url: str, storage_options: StorageOptions) -> RawTable:
    """Scan a URL that polars supports and obstore does not, such as ``hf://``."""
    options = polars_options(url, storage_options)
    extension = url.lower().removesuffix(".gz").rpartition(".")[2]
    if extension in ("arrow", "ipc", "feather", "ftr"):
        return RawTable(pl.scan_ipc(url, hive_partitioning=False, storage_options=options), "arrow")
    if extension in ("jsonl", "ndjson"):
        return RawTable(pl.scan_ndjson(url, storage_options=options), "json lines")
    if extension in ("csv", "tsv", "bdf"):
        separator = "\t" if extension == "tsv" else ","
        text = pl.scan_csv(url, separator=separator, infer_schema=False, storage_options=options)
        return RawTable(text, "text")
    return RawTable(scan_parquet([url], storage_options), "parquet")
