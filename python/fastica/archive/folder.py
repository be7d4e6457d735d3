"""The layout of a result folder, and the parts of its tables."""

import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from fastica._batch.tables import Tables
from fastica.archive.store import WORK, Checksum, Store

RUN = "run.json"
TABLES = Tables._fields
# The part that holds the problems of whole inputs, and gives every table its columns.
INPUTS_PART = "inputs"

# By the name of the file. Objects in a store have none.
Checksums = dict[str, Checksum]

_NUMBERED = r"part-\d{12}-\d{6}-[0-9a-f]{16}"
_FINAL = re.compile(f"{INPUTS_PART}|{_NUMBERED}")
# Nothing is ever removed unless its name has this form, which only a run gives.
_OURS = re.compile(
    rf"({'|'.join(TABLES)})/{_NUMBERED}\.parquet"
    rf"|{WORK}/[0-9a-f]{{16}}\.(json|tmp|({'|'.join(TABLES)})\.part)"
)
_LITTER = re.compile(rf"{WORK}/(lock|[0-9a-f]{{16}}\.tmp)|\.DS_Store|Thumbs\.db")


def final_name(first_segment: int, place: int) -> str:
    """Return a new name for a final part; such names sort as their rows do."""
    return f"part-{first_segment:012d}-{place:06d}-{secrets.token_hex(8)}"


def is_final(part: str) -> bool:
    """Whether a name is that of a part among the tables, rather than with the unfinished work."""
    return _FINAL.fullmatch(part) is not None


def file_of(table: str, part: str) -> str:
    """Return where one table of a part is."""
    return f"{table}/{part}.parquet" if is_final(part) else f"{WORK}/{part}.{table}.part"


def files_of(parts: Iterable[str]) -> list[str]:
    """Return where all tables of these parts are."""
    return [file_of(table, part) for part in parts for table in TABLES]


def ledger_file(digest: str) -> str:
    """Return where a ledger is."""
    return f"{WORK}/{digest}.json"


def is_ledger(name: str) -> bool:
    """Whether a file has the name of a ledger."""
    return name.endswith(".json") and _OURS.fullmatch(name) is not None


@dataclass(frozen=True)
class Folder:
    """A result folder."""

    store: Store

    def foreign_file(self) -> str | None:
        """Name a file of a folder that no run has claimed, but for what a first step leaves."""
        return next((name for name in self.store.names() if not _LITTER.fullmatch(name)), None)

    def write_part(self, part: str, tables: Tables) -> Checksums:
        """Write the four files of a part."""
        files = files_of([part])
        for file, table in zip(files, tables, strict=True):
            self.store.write_table(file, table)
        return {file: checksum for file in files if (checksum := self.store.checksum(file))}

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

    def read_part(self, part: str, first: int, stop: int) -> Tables:
        """Read a range of a part's segments, and all its problems."""
        in_range = pl.col("segment").is_between(first, stop, closed="left")
        return Tables(
            *(
                self.store.read_table(
                    file_of(name, part), pl.lit(True) if name == "problems" else in_range
                )
                for name in TABLES
            )
        )

    def sweep(self, parts: list[str], ledger: str | None) -> None:
        """Remove what runs have left, but for these parts and this ledger."""
        kept = {ledger, *files_of(parts)}
        stale = [name for name in self.store.names() if _OURS.fullmatch(name) and name not in kept]
        # Ledgers go first, so that none is left to speak of a part that is gone.
        self.store.remove(*filter(is_ledger, stale))
        self.store.remove(*(name for name in stale if not is_ledger(name)))
