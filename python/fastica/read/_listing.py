"""The data files of one path, glob, folder or URL, by the same rules on a disk and in a store."""

import fnmatch
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path

from fastica._util.remote import Remote, StorageOptions
from fastica._util.urls import is_in_object_store, is_url, split_bucket, without_secrets
from fastica.errors import FasticaError, InputError
from fastica.read._folders import File, Folder
from fastica.read._own_exports import is_own_export
from fastica.read._table_formats import LOG_FOLDERS, live_files

_WILDCARD = re.compile(r"[*?\[]")
# Maccor uses numbers as extensions, so this lists what to leave out instead of what to take.
_NOT_RECORDS = re.compile(
    r"[._~].*|(readme|license|licence|changelog)(\.txt)?|thumbs\.db|.*meta(data)?\.(json|csv)"
    r"|run\.json"
    r"|.*\.(md|rst|pdf|docx?|pptx?|odt|rtf|html?|png|jpe?g|gif|svg|tiff?|bmp|py|pyc|ipynb|m|r|sh|bat"
    r"|ya?ml|toml|ini|cfg|xml|jsonld|crc|md5|sha256|bak|tmp|part|lock|lnk|mps|mgr|mpl|sta)",
    re.IGNORECASE | re.DOTALL,
)
# As in Spark, a partition folder such as _day=1 is not hidden.
_HIDDEN_FOLDER = re.compile(r"\..*|_[^=]*", re.DOTALL)
# A result folder has these subfolders, or a run.json that names fastica within its first bytes.
_RESULT_TABLES = frozenset({"segments", "curves", "peaks", "problems"})
_RUN_HEADER_BYTES = 256


def list_files(text: str, options: StorageOptions) -> File | list[File]:
    """Return the file that ``text`` names, or else the data files of that folder or glob."""
    if not text:
        raise InputError("the input's path is empty")
    try:
        return _list_remote(text, options) if is_url(text) else _list_local(text)
    except FasticaError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        name = without_secrets(text)
        raise InputError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def may_hold_records(path: str) -> bool:
    """Whether a listing includes this relative path: no hidden file, sidecar or document."""
    *folders, name = path.split("/")
    return not (_NOT_RECORDS.fullmatch(name) or any(map(_HIDDEN_FOLDER.fullmatch, folders)))


def is_result_folder(folder: Folder) -> bool:
    """Whether a listed folder holds the results of an analysis."""
    return "run.json" in folder.files and (
        folder.folders.keys() >= _RESULT_TABLES
        or b'"fastica_version"' in folder.read_start("run.json", _RUN_HEADER_BYTES)
    )


def _list_local(text: str) -> File | list[File]:
    path = Path(text).expanduser()
    if path.is_dir():
        return _all_files(text, _open(str(path), None))
    if path.exists():
        return File(str(path))
    root, pattern = _split_glob(path.parts)
    if not pattern or not Path(*root).is_dir():
        raise InputError(f"{text}: no such file or folder")
    return _matching_files(text, _open(str(Path(*root)) if root else "", None), pattern)


def _list_remote(url: str, options: StorageOptions) -> File | list[File]:
    if not is_in_object_store(url):
        return _object(url, options) or File(url)
    bucket, key = split_bucket(url.rstrip("/"))
    if key and not url.endswith("/") and (file := _object(url, options)):
        return file
    root, pattern = _split_glob(key.split("/"))
    # An object that is missing or forbidden is one unreadable input, and the others go on.
    is_object_name = not pattern and not url.endswith("/") and "." in key.rpartition("/")[2]
    try:
        folder = _open(f"{bucket}/{key}".rstrip("/"), options)
    except OSError:
        if not is_object_name:
            raise
        return File(url)
    if not (folder.files or folder.folders):
        if pattern:
            return _matching_files(url, _open("/".join([bucket, *root]), options), pattern)
        if is_object_name:
            return File(url)
    return _all_files(url, folder)


def _object(url: str, options: StorageOptions) -> File | None:
    """Return the object at a URL. If there is none, or it fails, reading it will give the cause."""
    with suppress(OSError):
        if (info := Remote(url, options).info()) and info.size:
            return File(url, *info)
    return None


def _split_glob(parts: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Split a path before its first part with a wildcard."""
    first = next((k for k, part in enumerate(parts) if _WILDCARD.search(part)), len(parts))
    return parts[:first], parts[first:]


def _all_files(text: str, folder: Folder) -> list[File]:
    if is_result_folder(folder):
        raise InputError(
            f"{without_secrets(text)}: this is a result folder, with no data file; "
            "give the records instead"
        )
    if not (files := list(_match(folder, [], set()))):
        raise InputError(f"{without_secrets(text)}: no data file is in this folder")
    return files


def _matching_files(text: str, root: Folder, pattern: Sequence[str]) -> list[File]:
    if not (files := list(_match(root, pattern, set()))):
        raise InputError(f"{without_secrets(text)}: no data file matches")
    return files


def _open(path: str, options: StorageOptions) -> Folder:
    """List a folder. If it is a partition of a table, the table's log decides what it holds."""
    names: list[str] = []
    parent = path if is_url(path) else os.path.abspath(path)  # noqa: PTH100
    # Iceberg keeps its partitions in a subfolder named data.
    while "=" in (name := os.path.basename(parent)) or name == "data":  # noqa: PTH119
        if is_url(parent) and not split_bucket(parent)[1]:
            break
        names.insert(0, name)
        parent = os.path.dirname(parent)  # noqa: PTH120
        if table := _table_at(parent, options):
            for name in names:
                table = table.folders.get(name) or Folder(path, options, is_listed=True)
            return table
    return live_files(Folder(path, options).listed())


def _table_at(path: str, options: StorageOptions) -> Folder | None:
    """Return the current files of a table, without listing its data. None if it is no table."""
    folder = Folder(path, options, is_listed=True)
    names = [name for name in LOG_FOLDERS if Path(path, name).is_dir()]
    if is_url(path):
        with suppress(OSError):  # the user may have access to the partition only
            names = Remote(path, options).folders()
    folder.folders = {name: Folder(folder.join(name), options) for name in names}
    table = live_files(folder)
    return None if table is folder else table


def _matching_names(names: list[str], pattern: str) -> list[str]:
    """Match one part of a glob. A name that equals the pattern, such as ``run[1]``, is taken."""
    return [pattern] if pattern in names and pattern != "*" else fnmatch.filter(names, pattern)


def _is_new(folder: Folder, depth: int, seen: set[tuple[str, int]]) -> bool:
    """Note a visit to a folder. A link may lead back to a folder above it."""
    visit = folder.path if is_url(folder.path) else os.path.realpath(folder.path), depth
    is_new = visit not in seen
    seen.add(visit)
    return is_new


def _match(folder: Folder, pattern: Sequence[str], seen: set[tuple[str, int]]) -> Iterator[File]:
    """Yield the data files that match the parts of a glob. With no parts left, yield them all."""
    first, *rest = pattern or ["*"]
    if not _is_new(folder, len(pattern), seen):
        return
    if first == "**" and rest:
        yield from _match(folder, rest, seen)
        first, rest = "*", list(pattern)
    elif not rest:
        names = filterfalse(_NOT_RECORDS.fullmatch, _matching_names(list(folder.files), first))
        files = ((name, folder.files[name]) for name in names)
        yield from (file for n, file in files if not is_own_export(n, file.path, folder.files))
    for name in _matching_names(list(folder.folders), first):
        if _HIDDEN_FOLDER.fullmatch(name) and not first.startswith((".", "_")):
            continue
        try:
            subfolder = folder.folders[name].listed()
        except PermissionError:
            if not rest:
                raise
            continue  # as in a shell, a glob passes over a folder such as lost+found
        if not is_result_folder(subfolder):
            yield from _match(live_files(subfolder), rest, seen)
