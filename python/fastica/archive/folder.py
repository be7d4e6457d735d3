"""The layout of a result folder, and the parts of its tables."""

import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import polars as pl

from fastica._batch.cache import SPILL, Location
from fastica._batch.tables import TABLES
from fastica.archive.store import WORK, Checksum, Disk, Store

RUN = "run.json"
# The part that holds the problems of whole inputs, and gives every table its columns.
INPUTS_PART = "inputs"

# The bytes and the CRC-32 of each table of a part. Objects in a store have none.
Checksums = tuple[tuple[int, int], ...]

_NUMBERED = r"part-\d{12}-\d{6}-[0-9a-f]{16}"
_PUBLISHED = re.compile(f"{INPUTS_PART}|{_NUMBERED}")
_INDEX = re.compile(r"index-[0-9a-f]{16}\.parquet")
# A file is never removed unless its name has this form, which only a run gives.
_OURS = re.compile(
    rf"({'|'.join(TABLES)})/{_NUMBERED}\.parquet|{_INDEX.pattern}"
    rf"|{WORK}/[0-9a-f]{{16}}\.(json|tmp|spill|frame|({'|'.join(TABLES)})\.part)"
)
_IGNORED = re.compile(rf"{WORK}/(lock|[0-9a-f]{{16}}\.tmp)|\.DS_Store|Thumbs\.db")


def final_name(first_segment: int, rank: int) -> str:
    """Return a new name for a published part. Such names sort by their first segment."""
    return f"part-{first_segment:012d}-{rank:06d}-{secrets.token_hex(8)}"


def is_published(part: str) -> bool:
    """Whether a name is that of a part among the tables, and not among the unfinished work."""
    return _PUBLISHED.fullmatch(part) is not None


def file_of(table: str, part: str) -> str:
    """Return where one table of a part is."""
    return f"{table}/{part}.parquet" if is_published(part) else f"{WORK}/{part}.{table}.part"


def files_of(parts: Iterable[str]) -> list[str]:
    """Return where all tables of these parts are."""
    return [file_of(table, part) for part in parts for table in TABLES]


def new_index_file() -> str:
    """Return a new name for the file that lists the order of the segments."""
    return f"index-{secrets.token_hex(8)}.parquet"


def is_index_file(name: str) -> bool:
    """Whether a file has such a name."""
    return _INDEX.fullmatch(name) is not None


def manifest_file(digest: str) -> str:
    """Return where a manifest is."""
    return f"{WORK}/{digest}.json"


def is_manifest_file(name: str) -> bool:
    """Whether a file has the name of a manifest."""
    return name.endswith(".json") and _OURS.fullmatch(name) is not None


@dataclass(frozen=True)
class Folder:
    """A result folder."""

    store: Store

    def foreign_file(self) -> str | None:
        """Return a file that no run made, in a folder that has no ``run.json``."""
        return next((name for name in self.store.names() if not _IGNORED.fullmatch(name)), None)

    def write_part(self, part: str, table_of: Callable[[str], pl.DataFrame]) -> Checksums:
        """Write the four files of a part. A thread for each hides the waits for the store."""

        def write(table: str) -> Checksum | None:
            self.store.write_table(file := file_of(table, part), table_of(table))
            return self.store.checksum(file)

        with ThreadPoolExecutor(len(TABLES), "fastica-table") as pool:
            return tuple(filter(None, pool.map(write, TABLES)))

    def copy_part(self, old: str, new: str) -> None:
        """Give a part a second name."""
        for name in TABLES:
            self.store.copy_table(file_of(name, old), file_of(name, new))

    def scan(self, table: str, parts: list[str]) -> pl.LazyFrame:
        """Scan one table of several parts."""
        return self.store.scan([file_of(table, part) for part in parts])

    def rows(self, table: str, parts: list[str]) -> int:
        """Count the rows of one table of several parts."""
        return self.store.rows([file_of(table, part) for part in parts])

    def load(self, table: str, part: str, condition: pl.Expr) -> pl.DataFrame:
        """Read the rows of one table of a part that meet a condition."""
        return self.store.read_table(file_of(table, part), condition)

    @contextmanager
    def spill_space(self, *, shared: bool) -> Iterator[Location | None]:
        """Yield where the spill files go. They stay for the next run, unless this one fails.

        None stands for a temporary folder, which is faster than an object store if only this
        machine needs the files.
        """
        if isinstance(self.store, Disk):
            # They are not flushed to the disk, so they outlast a killed run but not a power cut.
            started = time.time() - time.monotonic()
            for file in (self.store.root / WORK).glob(f"*{SPILL}"):
                if file.stat().st_mtime < started and _OURS.fullmatch(f"{WORK}/{file.name}"):
                    file.unlink()
        try:
            if isinstance(self.store, Disk):
                yield self.store.root / WORK
            else:
                yield self.store.prefix / WORK if shared else None
        except (OSError, ValueError):  # they may be what has filled the disk, or be damaged
            with suppress(OSError):
                self.remove_work_files(SPILL)
            raise

    def remove_work_files(self, suffix: str) -> None:
        """Remove the temporary files of one kind."""
        names = self.store.names()
        self.store.remove(*(n for n in names if n.endswith(suffix) and _OURS.fullmatch(n)))

    def remove_all_but(self, files: Iterable[str]) -> None:
        """Remove the files that runs have left, except these."""
        kept = set(files)
        stale = [name for name in self.store.names() if _OURS.fullmatch(name) and name not in kept]
        # Manifests go first, so that none is left to refer to a part that is gone.
        self.store.remove(*filter(is_manifest_file, stale))
        self.store.remove(*(name for name in stale if not is_manifest_file(name)))
