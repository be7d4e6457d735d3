"""The ledgers in a result folder, by which a run carries on from earlier ones.

A ledger's file is named by a digest of its text, the settings and the release. One that was
damaged, or copied from a run of another kind, is thus passed over, and its work is done again.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache

from fastica._batch.job import Checkpoint
from fastica._batch.ledger import Ledger
from fastica.archive.folder import Checksums, Folder, files_of, is_ledger, ledger_file
from fastica.archive.runfile import Run
from fastica.archive.store import Checksum


@dataclass
class StoredLedger(Ledger):
    """A ledger that knows the checksums of its parts' files too."""

    checksums: Checksums = field(default_factory=dict)

    def merge(self, other: Ledger) -> None:
        """Take in the facts of another ledger."""
        super().merge(other)
        if isinstance(other, StoredLedger):
            self.checksums.update(other.checksums)


class Journal:
    """The ledgers of the runs that have the settings and the release of ``run``."""

    def __init__(self, folder: Folder, run: Run) -> None:
        self.folder = folder
        self._kind = json.dumps([run["fastica_version"], run["settings"]], sort_keys=True)

    def read(self) -> StoredLedger:
        """Merge the ledgers. Results with a lost or damaged file are forgotten, to be redone."""
        store = self.folder.store
        names = set(store.names())
        merged, ledgers = StoredLedger(), []
        for name in sorted(filter(is_ledger, names)):
            if name == self._file_for(text := store.read_text(name)):
                stored = json.loads(text)
                ledgers.append(Ledger.restored(stored))
                merged.checksums |= {file: Checksum(*c) for file, c in stored["checksums"].items()}

        @cache
        def is_intact(part: str) -> bool:
            return all(
                file in names and store.checksum(file) == merged.checksums.get(file)
                for file in files_of([part])
            )

        for ledger in ledgers:
            merged.merge(ledger.where_stored(is_intact))
        return merged

    def write(self, ledger: StoredLedger) -> str:
        """Store a ledger, and return its file's name."""
        text = json.dumps(ledger.stored())
        self.folder.store.write_text(file := self._file_for(text), text)
        return file

    def commit(self, checkpoint: Checkpoint) -> StoredLedger:
        """Store a checkpoint's part and then its facts, which are returned."""
        facts = StoredLedger()
        facts.merge(checkpoint.facts)
        if checkpoint.tables is not None:
            facts.checksums = self.folder.write_part(checkpoint.name, checkpoint.tables)
        self.write(facts)
        return facts

    def _file_for(self, text: str) -> str:
        digest = hashlib.blake2b((self._kind + text).encode(), digest_size=8)
        return ledger_file(digest.hexdigest())
