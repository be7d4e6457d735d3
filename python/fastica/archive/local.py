"""Doing the work in this process, with the results in a folder."""

from concurrent.futures import ThreadPoolExecutor

from fastica._batch.cache import Cache
from fastica._batch.dataset import Dataset
from fastica._batch.manifest import Manifest
from fastica._batch.progress import Progress
from fastica._batch.settings import Settings
from fastica.archive.folder import Checksums
from fastica.archive.journal import Journal
from fastica.archive.publish import FinalPart, write_part

# Each thread holds a part in memory.
_PARTS_AT_ONCE = 2


class Local(Dataset):
    """A dataset that stores each checkpoint in a journal, so that a later run can resume."""

    is_durable = True

    def __init__(
        self, journal: Journal, settings: Settings, cache: Cache, progress: Progress
    ) -> None:
        super().__init__(settings, cache, progress)
        self.journal = journal

    def commit(self, facts: Manifest) -> Manifest:
        """Store a checkpoint's parts and then its facts, which are returned."""
        for name, part in facts.parts.items():
            assert part.table is not None
            checksums = self.journal.folder.write_part(name, part.table)
            facts.parts[name] = part._replace(checksums=checksums, table=None)
        self.journal.write(facts)
        return facts

    def write_parts(self, parts: list[FinalPart]) -> dict[str, Checksums]:
        """Write final parts."""
        with ThreadPoolExecutor(_PARTS_AT_ONCE) as pool:
            written = pool.map(lambda part: write_part(part, self.journal.folder), parts)
            return dict(zip((part.name for part in parts), written, strict=True))
