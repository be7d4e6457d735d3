"""Tables that keep a log of their files. The folder also holds old files, which must not be read.

Delta tables are read through their log. Iceberg and Hudi tables are refused.
"""

import os
import re
from typing import Any
from urllib.parse import quote, unquote

import polars as pl

from fastica._util.extras import require
from fastica._util.remote import client_options, with_retries
from fastica._util.urls import decode_file_url, is_url, split_bucket, without_secrets
from fastica.errors import InputError
from fastica.read._folders import File, Folder
from fastica.read._identifiers import NULL_PARTITION

# A folder is a table only if it has one of these subfolders.
LOG_FOLDERS = frozenset({"_delta_log", ".hoodie", "metadata"})
_ICEBERG_METADATA = re.compile(r"(v\d+|\d+-[0-9a-f-]{36})(\.gz)?\.metadata\.json(\.gz)?")


def live_files(folder: Folder) -> Folder:
    """Return a listed folder unchanged, or only its current files if it is a table."""
    if "_delta_log" in folder.folders:
        actions = _delta_actions(folder)
        return Folder.of(folder.path, folder.options, (_file(folder, one) for one in actions))
    if ".hoodie" in folder.folders:
        raise _unsupported(folder, "an Apache Hudi table", "a Hudi reader such as hudi-rs")
    if "metadata" in folder.folders:
        names = folder.folders["metadata"].listed().files
        if any(map(_ICEBERG_METADATA.fullmatch, names)):
            raise _unsupported(folder, "an Apache Iceberg table", "polars.scan_iceberg")
    return folder


def _unsupported(folder: Folder, kind: str, reader: str) -> InputError:
    return InputError(
        f"{without_secrets(folder.path or '.')} is {kind}, which fastica cannot read from its "
        f"files alone. Open it with {reader}, and pass the frame to fastica.analyze or "
        "fastica.analyze_archive"
    )


def _delta_actions(folder: Folder) -> list[dict[str, Any]]:
    """Return the log's entry for each current file of a Delta table."""
    name = without_secrets(folder.path or ".")
    deltalake = require("deltalake", extra="delta", purpose=f"Reading the Delta table {name}")
    location, options = os.path.abspath(folder.path), {}  # noqa: PTH100
    if is_url(folder.path):
        bucket, key = split_bucket(folder.path)
        location = f"{bucket}/{quote(key)}"
        given = client_options(folder.path, folder.options)
        options = {option: str(value) for option, value in given.items()}
        if any(value.startswith("http://") for value in options.values()):
            options.setdefault("allow_http", "true")

    def read_log() -> tuple[str, pl.DataFrame]:
        try:
            table = deltalake.DeltaTable(location, storage_options=options)
            mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
            return mapping, pl.DataFrame(table.get_add_actions(flatten=False))
        except deltalake.exceptions.DeltaError as error:
            raise OSError(f"the log of this Delta table cannot be read: {error}") from None

    mapping, actions = with_retries(name, options, read_log)
    if mapping != "none":
        raise _unsupported(folder, "a Delta table with column mapping", "polars.scan_delta")
    if "deletion_vector" in actions.columns and actions["deletion_vector"].count():
        raise _unsupported(folder, "a Delta table with deletion vectors", "polars.scan_delta")
    needed = "path", "size_bytes", "modification_time", "partition"
    return actions.select(name for name in needed if name in actions.columns).to_dicts()


def _file(folder: Folder, action: dict[str, Any]) -> tuple[str, File]:
    name = unquote(action["path"])
    path = folder.join(name)
    if is_url(name):  # a shallow clone refers to the files of another table
        path = decode_file_url(action["path"]) if name.startswith("file:") else name
        name = name.partition("://")[2].lstrip("/")
    values = (action.get("partition") or {}).items()
    partitions = tuple((key, NULL_PARTITION if one is None else str(one)) for key, one in values)
    # A local file gets its version from the disk, so that it has the same one if it is named alone.
    version = action["modification_time"] if is_url(path) else ""
    return name, File(path, action["size_bytes"], version, partitions)
