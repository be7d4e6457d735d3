"""Folders on a disk, in an object store or in a table's log, all with the same interface."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from fastica._util.remote import Remote, StorageOptions
from fastica._util.urls import is_url


class File(NamedTuple):
    """A file or object. A local file gets its size and version only once it is selected.

    ``partitions`` are the values of a table's partition columns, where its log gives them.
    """

    path: str
    size: int = 0
    version: str | int = ""
    partitions: tuple[tuple[str, str], ...] = ()


@dataclass
class Folder:
    """The files and subfolders of a folder, by name. A local one is empty until `listed`."""

    path: str
    options: StorageOptions = field(repr=False)
    is_listed: bool = False
    files: dict[str, File] = field(default_factory=dict)
    folders: dict[str, "Folder"] = field(default_factory=dict)

    @classmethod
    def of(cls, path: str, options: StorageOptions, files: Iterable[tuple[str, File]]) -> "Folder":
        """Build a tree from all files below ``path``, each with its relative name."""
        root = cls(path, options, is_listed=True)
        for name, file in files:
            *parents, last = name.split("/")
            folder = root
            for parent in parents:
                if parent not in folder.folders:
                    folder.folders[parent] = cls(folder.join(parent), options, is_listed=True)
                folder = folder.folders[parent]
            folder.files[last] = file
        return root

    def join(self, name: str) -> str:
        """Return the path of an entry."""
        if is_url(self.path):
            return f"{self.path}/{name}"
        return os.path.join(self.path, name)  # noqa: PTH118 - a Path is slow, and drops "./"

    def listed(self) -> "Folder":
        """Return the folder with its entries. A prefix is listed to any depth, in one pass."""
        if self.is_listed:
            return self
        if is_url(self.path):
            objects = Remote(self.path, self.options).objects()
            # An empty object marks a folder, or is a file that an earlier release has deleted.
            files = ((n, File(self.join(n), *info)) for n, info in objects.items() if info.size)
            return Folder.of(self.path, self.options, files)
        folder = Folder(self.path, self.options, is_listed=True)
        with os.scandir(self.path or ".") as entries:
            for entry in entries:
                path = entry.path if self.path else entry.name
                if entry.is_dir():
                    folder.folders[entry.name] = Folder(path, self.options)
                else:
                    folder.files[entry.name] = File(path)
        return folder

    def read_start(self, name: str, length: int) -> bytes:
        """Return the first bytes of one of the files."""
        if is_url(self.path):
            return Remote(self.join(name), self.options).read(length)
        with open(self.join(name), "rb") as file:  # noqa: PTH123
            return file.read(length)
