"""Finding the files that a path, glob, folder or list stands for."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from urllib.parse import unquote

from fastica._util.remote import PARALLEL_REQUESTS, StorageOptions
from fastica._util.urls import decode_file_url, is_url, without_secrets
from fastica.errors import InputError
from fastica.read._folders import File
from fastica.read._listing import list_files
from fastica.read.names import CELL, best_match

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DIGITS = re.compile(r"([0-9]+)")
_PARTITION = re.compile(r"(?:^|(?<=[/\\]))([^/\\=]+)=([^/\\]*)(?=[/\\])")
_EXTENSIONS = re.compile(
    r"(\.bdf)?(\.[a-z][a-z0-9]{1,6}|\.[0-9]{3})?(\.(gz|zst|zip))?$", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Input:
    """One file or remote object, as it was when it was listed.

    Attributes
    ----------
    path : str
        Its path or URL.
    partitions : tuple of (str, str)
        The ``key=value`` folders in its path, and its partition values in a Delta table.
    size : int
        In bytes; 0 if unknown.
    version : str or int
        Its ETag or modification time, which changes when its content does.
    listed : bool
        Whether it was found in a folder or by a glob, and not named by the user.
    public_name : str or None
        The URL without its password or signature, if it has one.
    """

    path: str
    partitions: tuple[tuple[str, str], ...] = ()
    size: int = 0
    version: str | int = ""
    listed: bool = False
    public_name: str | None = None

    @classmethod
    def at(cls, path: str) -> "Input":
        """Return the input at ``path``, with the partition values that are in the path."""
        path = decode_file_url(path)
        return cls(path, _partitions_in(path))

    @property
    def name(self) -> str:
        """The path as it may be shown and stored."""
        return self.public_name or self.path

    @property
    def is_url(self) -> bool:
        """Whether the path is a URL."""
        return is_url(self.path)

    @property
    def cell_key(self) -> str | None:
        """The partition key that names the cell, such as ``cell`` or ``vehicle_id``."""
        return _cell_key(self.partitions)

    @property
    def cell(self) -> str:
        """The cell of rows that name none: the ``cell=`` folder, else the file's stem."""
        key = self.cell_key
        return (key and dict(self.partitions)[key]) or stem_of(self.name)


def find_inputs(source: Paths, storage_options: StorageOptions = None) -> list[Input]:
    """List the inputs of a path, glob, folder or URL, or of a list of these, each once.

    A list keeps its order. The files of one folder or glob come in natural order, ``2.csv`` before
    ``10.csv``.
    """
    items = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(items, Iterable) or isinstance(items, bytes):
        raise InputError(
            f"expected a path, a list of paths or a data frame, got {type(source).__name__}"
        )
    inputs: dict[str, Input] = {}
    for found in _list_each([_as_text(item) for item in items], storage_options):
        files = [found] if isinstance(found, File) else found
        for file in sorted(files, key=lambda file: natural_key(file.path)):
            if file.path not in inputs:
                inputs[file.path] = _input_of(file, listed=file is not found)
    if not inputs:
        raise InputError("no input was given")
    return _with_public_names(list(inputs.values()))


def _as_text(item: object) -> str:
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"expected a path, got {type(item).__name__}")
    return decode_file_url(os.fspath(item))


def _list_each(texts: list[str], storage_options: StorageOptions) -> list[File | list[File]]:
    list_one = partial(list_files, options=storage_options)
    if sum(map(is_url, texts)) < 2:
        return list(map(list_one, texts))
    pool = ThreadPoolExecutor(PARALLEL_REQUESTS)
    try:
        return list(pool.map(list_one, texts))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C waits for no retry


def _input_of(file: File, *, listed: bool) -> Input:
    path, size, version, partitions = file
    if not version and not is_url(path):
        with suppress(OSError):  # reading it will give the cause
            status = os.stat(path)  # noqa: PTH116 - a Path costs more than the call
            size, version = status.st_size, status.st_mtime_ns
    in_path = _partitions_in(path)
    partitions = tuple(dict(in_path + partitions).items()) if partitions else in_path
    return Input(path, partitions, size, version, listed)


def _with_public_names(inputs: list[Input]) -> list[Input]:
    """Give each URL with a password or signature a distinct name without it."""
    counts: Counter[str] = Counter()
    for place, one in enumerate(inputs):
        if one.is_url:
            name = without_secrets(one.path)
            counts[name] += 1
            name += f"#{counts[name]}" if counts[name] > 1 else ""
            inputs[place] = one if name == one.path else replace(one, public_name=name)
    return inputs


def natural_key(name: str) -> list[str | int]:
    """Return a sort key that compares the numbers in a name by value."""
    parts = _DIGITS.split(name)
    parts[1::2] = map(int, parts[1::2])
    return parts


def _partitions_in(path: str) -> tuple[tuple[str, str], ...]:
    if "=" not in path:
        return ()
    bare = path.partition("?")[0] if is_url(path) else path
    return _partitions(bare[: _name_start(bare)])


@lru_cache(maxsize=64)
def _partitions(folder: str) -> tuple[tuple[str, str], ...]:
    return tuple({key: unquote(value) for key, value in _PARTITION.findall(folder)}.items())


@lru_cache(maxsize=64)
def _cell_key(partitions: tuple[tuple[str, str], ...]) -> str | None:
    keys = sorted(key for key, _ in partitions)
    place = best_match(keys, CELL)
    return None if place is None else keys[place]


def _name_start(path: str) -> int:
    return max(path.rfind("/"), path.rfind("\\")) + 1


def stem_of(path: str) -> str:
    """Return the name of a file without its folders and extensions."""
    name = path[_name_start(path) :]
    return _EXTENSIONS.sub("", name, count=1) or name
