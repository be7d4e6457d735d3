"""From the catalogue and the manifest to the work that is left to do."""

import hashlib
from collections.abc import Iterable
from itertools import pairwise

from fastica._batch.manifest import CellResults, Manifest, Snapshot
from fastica.read._catalogue import Life
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.spans import Order, Span

# Cells without results. Each has the earlier results, if any, from whose last snapshot it goes on.
Pending = dict[Life, CellResults | None]
Spans = list[tuple[Extent, Span]]


def key_of(extents: list[Extent]) -> str:
    """Return the key of the results of a whole log."""
    merged = [f"merged{extent.group}" for extent in extents if extent.is_merged]
    return _digest([*map(_fingerprint, extents), *merged])


def pending_cells(lives: list[Life], keys: list[str], manifest: Manifest) -> Pending:
    """Return the cells without results, each with the most that can be kept of earlier ones."""
    missing = [life for life, key in zip(lives, keys, strict=True) if key not in manifest.results]
    by_cell: dict[str, list[CellResults]] = {}
    for results in manifest.results.values() if missing else ():
        by_cell.setdefault(results.cell, []).append(results)
    return {life: _reusable(life.extents, by_cell.get(life.cell, [])) for life in missing}


def spans_to_read(life: Life, earlier: CellResults | None) -> Spans:
    """Return a cell's spans in order, without those that lie before its last snapshot."""
    spans = [(extent, span) for extent in life.extents for span in extent.spans]
    if earlier is None:
        return spans
    start, position = 0, earlier.snapshots[-1].position
    # The next span is checked too, because the time of a span's last row may be wrong.
    for (extent, span), (next_extent, following) in pairwise(spans):
        if extent.position(span.last) >= position:
            break
        if next_extent.position(following.first) > position and not extent.is_merged:
            break
        start += 1
    return spans[start:]


def keyed_snapshots(snapshots: list[Snapshot], extents: list[Extent]) -> list[Snapshot]:
    """Note in each snapshot which extents it depends on."""
    fingerprints = list(map(_fingerprint, extents))
    starts = [extent.position(extent.first) for extent in extents]
    keyed = []
    for snapshot in snapshots:
        count = len(starts)
        while count > 1 and starts[count - 1] > snapshot.horizon:
            count -= 1
        keyed.append(snapshot._replace(extents=count, key=_digest(fingerprints[:count])))
    return keyed


def _reusable(extents: list[Extent], candidates: list[CellResults]) -> CellResults | None:
    """Return the earlier results up to the last snapshot before which no row has changed."""
    fingerprints = list(map(_fingerprint, extents)) if candidates else []
    snapshots = [(one, results) for results in candidates for one in results.snapshots]
    for snapshot, results in sorted(snapshots, key=lambda pair: -pair[0].row):
        later = extents[snapshot.extents :]
        if (
            all(extent.position(extent.first) > snapshot.horizon for extent in later)
            and _digest(fingerprints[: snapshot.extents]) == snapshot.key
        ):
            kept = [one for one in results.snapshots if one.row <= snapshot.row]
            return results._replace(ranges=results.split_at(snapshot)[0], snapshots=kept)
    return None


def _fingerprint(extent: Extent) -> str:
    """Return a text that differs whenever the rows that the engine gets from an extent do."""
    if extent.fingerprint:
        return extent.fingerprint
    spans = extent.spans
    text = f"{extent.source.key}{spans[0].label!r}{spans[0].block}-{spans[-1].block}x{len(spans)}"
    if extent.cycle_offset or extent.time_offset:
        text += f"+{extent.cycle_offset},{extent.time_offset}"
    if extent.covered is not None and extent.first.is_counter_zero:
        text += f">{extent.covered}"
    # Sorting leaves rows that are in strict order as they are.
    if extent.is_merged and (extent.is_scattered or any(s.order != Order.STRICT for s in spans)):
        text += "sorted"
    extent.fingerprint = text
    return text


def _digest(fingerprints: Iterable[str]) -> str:
    text = " ".join(fingerprints).encode(errors="backslashreplace")
    return hashlib.blake2b(text, digest_size=12).hexdigest()
