"""The layout of a result folder: ``run.json``, the parts of the tables, and the ledger."""

import json
import re
import secrets
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastica._batch.job import Checkpoint
from fastica._batch.ledger import Ledger
from fastica._tables import Tables
from fastica.archive.store import WORK, Store
from fastica.errors import InputError

FORMAT_VERSION = 1
RUN = "run.json"
TABLES = Tables._fields
# The part that holds the problems of whole inputs, and gives every table its columns.
INPUTS_PART = "inputs"

_PUBLISHED = "part-"
_NUMBERED = rf"{_PUBLISHED}\d{{12}}-\d{{6}}-[0-9a-f]{{16}}"
_FINAL = re.compile(f"{INPUTS_PART}|{_NUMBERED}")
# Nothing is ever removed unless its name has this form, which only a run gives.
_OURS = re.compile(
    rf"({'|'.join(TABLES)})/{_NUMBERED}\.parquet"
    rf"|{WORK}/[0-9a-f]{{16}}\.(json|tmp|({'|'.join(TABLES)})\.part)"
)
_LITTER = re.compile(rf"{WORK}/(lock|[0-9a-f]{{16}}\.tmp)|\.DS_Store|Thumbs\.db")


def published_name(first_segment: int, place: int) -> str:
    """Return a new name for a final part; such names sort as their rows do."""
    return f"{_PUBLISHED}{first_segment:012d}-{place:06d}-{secrets.token_hex(8)}"


def is_published(part: str) -> bool:
    """Whether a part lies among the tables, rather than with the unfinished work."""
    return part == INPUTS_PART or part.startswith(_PUBLISHED)


def file_of(table: str, part: str) -> str:
    """Return where one table of a part is."""
    return f"{table}/{part}.parquet" if is_published(part) else f"{WORK}/{part}.{table}.part"


@dataclass(frozen=True)
class Folder:
    """A result folder."""

    store: Store

    def read_run(self) -> dict[str, Any] | None:
        """Return the content of ``run.json``, or None if there is none."""
        if not self.store.exists(RUN):
            return None
        try:
            run: dict[str, Any] = json.loads(self.store.read_text(RUN))
            version = run["format_version"]
            is_newer = version > FORMAT_VERSION
            if not is_newer:
                _check(run)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                f"{self.store}: its {RUN} is damaged or is not fastica's; choose another folder"
            ) from None
        if is_newer:
            raise InputError(
                f"{self.store} has format version {version}, and this fastica knows versions up "
                f"to {FORMAT_VERSION}; upgrade fastica"
            )
        return run

    def write_run(self, run: dict[str, Any]) -> None:
        """Write ``run.json``, with a line for each entry of a list."""

        def value(content: Any) -> str:
            if not (isinstance(content, list) and content):
                return json.dumps(content)
            return "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in content) + "\n  ]"

        lines = (f"  {json.dumps(key)}: {value(content)}" for key, content in run.items())
        self.store.write_text(RUN, "{\n" + ",\n".join(lines) + "\n}\n")

    def foreign_file(self) -> str | None:
        """Name a file of a folder that no run has claimed, but for what a first step leaves."""
        return next((name for name in self.store.names() if not _LITTER.fullmatch(name)), None)

    def lost_file(self, parts: Iterable[str], names: Container[str]) -> str | None:
        """Name a file of these parts that is not among the folder's ``names``, or is cut off."""
        files = (file_of(table, part) for part in parts for table in TABLES)
        return next((f for f in files if f not in names or self.store.is_cut_off(f)), None)

    def read_ledger(self) -> Ledger:
        """Merge the stored ledgers. Results that have lost a file are forgotten, to be redone."""
        names = set(self.store.names())
        ledger = Ledger()
        for facts in self._ledgers(names):
            ledger.merge(facts.where_stored(lambda part: not self.lost_file([part], names)))
        return ledger

    def _ledgers(self, names: set[str]) -> Iterator[Ledger]:
        for name in sorted(names):
            if name.endswith(".json") and _OURS.fullmatch(name):
                try:
                    yield Ledger.restored(json.loads(self.store.read_text(name)))
                except (ValueError, TypeError, KeyError, AttributeError):
                    continue  # what a damaged ledger held is done again

    def write_ledger(self, name: str, ledger: Ledger) -> str:
        """Store a ledger, and return its file's name."""
        self.store.write_text(file := f"{WORK}/{name}.json", json.dumps(ledger.stored()))
        return file

    def commit(self, checkpoint: Checkpoint) -> Ledger:
        """Store a checkpoint's part and then its facts, which are returned."""
        if checkpoint.tables is not None:
            self.write_part(checkpoint.name, checkpoint.tables)
        self.write_ledger(checkpoint.name, checkpoint.facts)
        return checkpoint.facts

    def write_part(self, part: str, tables: Tables) -> None:
        """Write the four files of a part."""
        for name, table in zip(TABLES, tables, strict=True):
            self.store.write_table(file_of(name, part), table)

    def copy_part(self, old: str, new: str) -> None:
        """Give a part a second name."""
        for name in TABLES:
            self.store.copy_table(file_of(name, old), file_of(name, new))

    def scan(self, table: str, parts: list[str]) -> pl.LazyFrame:
        """Scan one table of several parts."""
        return self.store.scan([file_of(table, part) for part in parts])

    def read_part(self, part: str, first: int, stop: int) -> Tables:
        """Read a range of a part's segments, and all its problems."""
        in_range = pl.col("segment").is_between(first, stop, closed="left")
        return Tables(
            *(
                self.store.read_table(file_of(name, part), in_range | (name == "problems"))
                for name in TABLES
            )
        )

    def sweep(self, parts: list[str], ledger_file: str | None, blanks: Tables) -> None:
        """Remove what runs have left, but for these parts and this ledger."""
        kept = {ledger_file, *(file_of(name, part) for name in TABLES for part in parts)}
        stale = [name for name in self.store.names() if _OURS.fullmatch(name) and name not in kept]
        # Ledgers go first, so that none is left to speak of a part that is gone.
        for name in sorted(stale, key=lambda name: not name.endswith(".json")):
            self.store.remove(name, blanks._asdict().get(name.partition("/")[0]))


def _check(run: dict[str, Any]) -> None:
    """Raise one of the errors of a failed look-up unless ``run`` has what readers rely on."""
    _ = run["fastica_version"], run["settings"]["method"]["name"]
    if run["complete"]:
        _ = [run["counts"][name] + 0 for name in ("cells", "segments", "peaks")]
        if not (run["parts"] and all(map(_FINAL.fullmatch, run["parts"]))):
            raise ValueError("no parts")
