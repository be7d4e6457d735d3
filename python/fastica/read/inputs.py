"""Finding the files that a path, glob, folder or list stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from fastica.errors import InputError
from fastica.read.names import CELL, best_match

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_DIGITS = re.compile(r"([0-9]+)")
_PARTITION = re.compile(r"(?:^|(?<=[/\\]))([^/\\=]+)=([^/\\]*)(?=[/\\])")
_EXTENSIONS = re.compile(r"(\.bdf)?(\.[a-z][a-z0-9]{1,6}|\.[0-9]{3})?(\.gz)?$", re.IGNORECASE)
# Maccor numbers its extensions, so a folder is listed by what to leave out.
_NOT_RECORDS = re.compile(
    r"[._~].*|(readme|license|licence|changelog)(\.txt)?|thumbs\.db|.*meta(data)?\.(json|csv)"
    r"|.*\.(md|rst|pdf|docx?|pptx?|odt|rtf|html?|png|jpe?g|gif|svg|tiff?|bmp|py|pyc|ipynb|m|r|sh|bat"
    r"|ya?ml|toml|ini|cfg|xml|jsonld|crc|md5|sha256|bak|tmp|part|lock|lnk|mps|mgr|mpl|sta)",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True, slots=True)
class Input:
    """One file or remote object, with the ``key=value`` folders on the way to it.

    ``label`` stands in for the file's stem where other inputs have the same one.
    """

    path: str
    partitions: tuple[tuple[str, str], ...] = ()
    label: str | None = None

    @classmethod
    def at(cls, path: str) -> "Input":
        """Return the input at ``path``, with the partition values that are in the path."""
        if "=" not in path:
            return cls(path)
        bare = path.partition("?")[0] if _URL.match(path) else path
        return cls(path, _partitions(bare[: _name_start(bare)]))

    @property
    def is_url(self) -> bool:
        """Whether the path is a URL."""
        return _URL.match(self.path) is not None

    @property
    def cell_key(self) -> str | None:
        """The partition key that names the cell, such as ``cell`` or ``vehicle_id``."""
        return _cell_key(self.partitions)

    @property
    def cell(self) -> str:
        """The cell of rows that name none: the ``cell=`` folder, else the file's stem."""
        key = self.cell_key
        return (key and dict(self.partitions)[key]) or self.label or _stem(self.path)


def find_inputs(source: Paths) -> list[Input]:
    """List the inputs of a path, glob, folder or URL, or of several, each once.

    The files of a folder or glob come in natural order, ``2.csv`` before ``10.csv``.
    """
    items = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(items, Iterable) or isinstance(items, bytes):
        raise InputError(
            f"expected a path, a list of paths or a data frame, got {type(source).__name__}"
        )
    paths: dict[str, None] = {}
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"expected a path, got {type(item).__name__}")
        paths.update(dict.fromkeys(_expand(os.fspath(item))))
    if not paths:
        raise InputError("no input was given")
    return _label_same_stems([Input.at(path) for path in sorted(paths, key=natural_key)])


def _label_same_stems(inputs: list[Input]) -> list[Input]:
    """Label the inputs that would share a cell only because their files share a stem."""
    by_stem: dict[str, list[int]] = {}
    for place, one in enumerate(inputs):
        if one.cell_key is None:
            by_stem.setdefault(_stem(one.path), []).append(place)
    labelled = list(inputs)
    for stem, places in by_stem.items():
        if len(places) > 1:
            paths = [inputs[place].path.replace("\\", "/") for place in places]
            start = _shared_folder(min(paths), max(paths))
            labels = [path[start : path.rfind("/") + 1] + stem for path in paths]
            if len(set(labels)) < len(labels):  # only their extensions differ
                labels = [path[start:] for path in paths]
            for place, label in zip(places, labels, strict=True):
                labelled[place] = replace(inputs[place], label=label)
    return labelled


def natural_key(name: str) -> list[str | int]:
    """Return a sort key that compares the numbers in a name by value."""
    parts = _DIGITS.split(name)
    parts[1::2] = map(int, parts[1::2])
    return parts


def may_hold_records(name: str) -> bool:
    """Whether a folder listing takes a file of this name: no hidden file, sidecar or document."""
    return _NOT_RECORDS.fullmatch(name) is None


def _shared_folder(one: str, other: str) -> int:
    """Return the length of the folder that two paths start with."""
    same = next((i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(one))
    return one.rfind("/", 0, same) + 1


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


def _stem(path: str) -> str:
    name = path[_name_start(path) :]
    return _EXTENSIONS.sub("", name, count=1) or name


def _expand(text: str) -> list[str]:
    if _URL.match(text):
        return [text]
    if not text:
        raise InputError("the input's path is empty")
    try:
        path = Path(text).expanduser()
        if path.is_dir():
            found, fault = list(_walk(str(path), set())), "the folder has no data file"
        elif path.exists():
            return [str(path)]
        elif any(character in text for character in "*?["):
            found, fault = list(_match(str(path))), "no data file matches this pattern"
        else:
            found, fault = [], "no such file or folder"
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{text}: {error}") from None
    if not found:
        raise InputError(f"{text}: {fault}")
    return found


def _match(pattern: str) -> Iterator[str]:
    seen: set[str] = set()
    for match in glob.iglob(pattern, recursive=True):  # noqa: PTH207 - the pattern may be absolute
        path = Path(match)
        if path.is_dir():
            yield from _walk(str(path), seen)
        elif may_hold_records(path.name):
            yield str(path)


def _walk(folder: str, seen: set[str]) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in seen:  # a link back to a folder above
        return
    seen.add(real)
    with os.scandir(folder) as listing:
        entries = list(listing)
    if any(entry.name == "run.json" for entry in entries):
        return
    for entry in entries:
        if entry.is_dir():
            if not entry.name.startswith((".", "_")):
                yield from _walk(entry.path, seen)
        elif may_hold_records(entry.name):
            yield entry.path
