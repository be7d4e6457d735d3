"""The manifests in a result folder, from which a run resumes the work of earlier ones.

A manifest's file is named by a digest of its text, the settings and the release. So one that is
damaged, or was copied from a run of another kind, is ignored, and its work is done again.
"""

import hashlib
import json
from dataclasses import dataclass, replace

from fastica._batch.manifest import Manifest, Part
from fastica.archive.folder import Folder, files_of, is_manifest_file, manifest_file
from fastica.archive.runfile import Run
from fastica.archive.store import Checksum

# Each run adds a file with the summaries of its new sources. Beyond this many they are joined.
_MAX_SUMMARY_FILES = 16
# Raised whenever a manifest's content changes, so that older ones are ignored.
_MANIFEST_VERSION = 2


@dataclass(frozen=True)
class Journal:
    """The manifests of the runs of one ``kind``: the same settings, format and release."""

    folder: Folder
    kind: str

    @classmethod
    def of(cls, folder: Folder, run: Run) -> "Journal":
        """Return the journal of the runs that are like ``run``."""
        kind = [_MANIFEST_VERSION, run["format_version"], run["fastica_version"], run["settings"]]
        return cls(folder, json.dumps(kind, sort_keys=True))

    def read(self) -> tuple[Manifest, dict[str, list[str]]]:
        """Merge the manifests. Also return the sources in each file that has only summaries.

        Results with a lost file are forgotten, so that they are made again.
        """
        store = self.folder.store
        names = set(store.names())
        manifests = {
            name: Manifest.from_json(json.loads(text))
            for name in sorted(filter(is_manifest_file, names))
            if name == self._file_for(text := store.read_text(name))
        }
        summary_files = {
            name: list(manifest.summaries)
            for name, manifest in manifests.items()
            if manifest == Manifest(manifest.summaries)
            and all(summary.is_complete for summary in manifest.summaries.values())
        }
        intact = {
            name: part
            for manifest in manifests.values()
            for name, part in manifest.parts.items()
            if names.issuperset(files_of([name])) and not self.is_damaged(name, part)
        }
        merged = Manifest()
        for manifest in manifests.values():
            manifest.keep_parts(intact)
            merged.merge(manifest)
        return merged, summary_files

    def is_damaged(self, name: str, part: Part, *, by_content: bool = False) -> bool:
        """Whether a file of a part has changed, judged by its size or by its whole content."""
        return any(
            self.folder.store.differs(file, Checksum(*checksum), by_content=by_content)
            for file, checksum in zip(files_of([name]), part.checksums, strict=False)
        )

    def write(self, manifest: Manifest) -> str:
        """Store a manifest, and return the name of its file."""
        text = json.dumps(manifest.to_json(), separators=(",", ":"))
        self.folder.store.write_text(file := self._file_for(text), text)
        return file

    def write_final(self, manifest: Manifest, summary_files: dict[str, list[str]]) -> list[str]:
        """Store all that the next run needs, and return the files. Old summaries stay in place."""
        summaries = manifest.summaries
        kept = {file: keys for file, keys in summary_files.items() if summaries.keys() >= set(keys)}
        if len(kept) >= _MAX_SUMMARY_FILES:
            kept = dict([max(kept.items(), key=lambda item: len(item[1]))])
        stored = {key for keys in kept.values() for key in keys}
        files = [*kept, self.write(replace(manifest, summaries={}))]
        if new := {key: summary for key, summary in summaries.items() if key not in stored}:
            files.append(self.write(Manifest(new)))
        return files

    def _file_for(self, text: str) -> str:
        digest = hashlib.blake2b((self.kind + text).encode(), digest_size=8)
        return manifest_file(digest.hexdigest())
