"""Reading sources in blocks of a fixed number of rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

import polars as pl

from fastica._batch import small_files
from fastica._batch.chunks import needed_columns
from fastica._batch.prefetch import prefetch
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._util.remote import retry_delays, wait_to_retry
from fastica._util.streaming import batches_of
from fastica._util.urls import without_secrets
from fastica.errors import FasticaError
from fastica.packs import open_log
from fastica.read import Reading, ReadOptions, open_frame, open_input
from fastica.read._catalogue.conventions import with_overrides
from fastica.read._catalogue.dates import date_columns, with_dates
from fastica.read._catalogue.spans import Summary, group_by_label, summary_of
from fastica.read.formats.load import SMALL_FILE_BYTES
from fastica.read.opening import error_context

# Part of the format of a result folder's private files, which count in blocks.
BLOCK_ROWS = 1 << 20
# Fewer small files than this are not worth decoding together.
_MIN_GROUP_FILES = 4
# A group with a bad file is split into this many, so that the file slows down few others.
_SUBGROUPS = 8
# Sources that may be needed again are kept in memory, up to this size in all.
_CACHE_BYTES = 96 << 20
_NO_TEMPERATURE = (
    "no temperature column was found, so the thermal curves are null; "
    "name it with columns={'temperature': NAME} (--column temperature=NAME)"
)


class BlockRange(NamedTuple):
    """Consecutive blocks of a source. A ``stop`` of None stands for its end."""

    source: Source
    start: int
    stop: int | None


@dataclass(slots=True)
class Block:
    """Up to `BLOCK_ROWS` rows of a source, as a run of rows for each label.

    ``about`` is the source's summary, without spans. A block with a ``failure`` stands for the
    rest of a source that cannot be read. One that ``was_kept`` in memory was not read again.
    The rows of one that ``is_shuffled`` are in random order, and are left for the merge to sort.
    """

    source: Source
    index: int
    about: Summary | None = None
    labels: Sequence[str | None] = ()
    lengths: Sequence[int] = ()
    failure: str | None = None
    was_kept: bool = False
    is_shuffled: bool = False

    @property
    def rows(self) -> int:
        """The number of rows."""
        return sum(self.lengths)

    @property
    def is_last(self) -> bool:
        """Whether its source has no more rows."""
        return self.rows < BLOCK_ROWS


class Batch(NamedTuple):
    """Blocks, and their records one after the other, without the ``cell`` column."""

    blocks: list[Block]
    records: pl.DataFrame


class BlockReader:
    """Reads blocks. With ``keep``, it keeps short sources so that they are decoded only once.

    Large text is parsed before its first block. ``on_parse`` is told the share that is parsed.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        keep: bool = False,
        extra_columns: Sequence[str] = (),
        on_parse: Callable[[Source, float], None] = lambda source, share: None,
    ) -> None:
        self._on_parse = on_parse
        self.settings = settings
        self._extra_columns = extra_columns
        self._kept: dict[str, Batch] = {}
        self._free_bytes = _CACHE_BYTES if keep else 0

    def batches(self, ranges: list[BlockRange]) -> Iterator[Batch]:
        """Yield the blocks in order. The next file is opened while this one's are handed on."""
        groups = (_started(self._read_group(group)) for group in self._groups(ranges))
        return chain.from_iterable(prefetch(groups) if len(ranges) > 1 else groups)

    def _groups(self, ranges: list[BlockRange]) -> Iterator[list[BlockRange]]:
        """Group neighbouring small files that can be decoded together. Others come alone."""
        has_no_options = replace(self.settings.read, cell_from=None) == ReadOptions()
        is_plain = has_no_options and self.settings.pack is None and not self._extra_columns
        group: list[BlockRange] = []
        size = 0
        for one in ranges:
            joins = is_plain and one.start == 0 and small_files.is_small_parquet(one.source)
            is_full = size >= small_files.MAX_GROUP_BYTES or len(group) >= small_files.MAX_FILES
            if group and (is_full or not joins):
                yield group
                group, size = [], 0
            if joins:
                group.append(one)
                size += one.source.size
            else:
                yield [one]
        if group:
            yield group

    def _read_group(self, ranges: list[BlockRange]) -> Iterator[Batch]:
        files = None
        if len(ranges) >= _MIN_GROUP_FILES:
            try:
                files = small_files.read_together([one.source for one in ranges], self.settings)
            except (OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
                step = -(-len(ranges) // _SUBGROUPS)
                for start in range(0, len(ranges), step):
                    yield from self._read_group(ranges[start : start + step])
                return

        def is_ready(index: int) -> bool:
            return files is not None and files.is_clean[index] and files.lengths[index] < BLOCK_ROWS

        for ready, run in groupby(range(len(ranges)), key=is_ready):
            indices = list(run)
            if ready and files is not None:
                blocks = [
                    Block(ranges[k].source, 0, files.about, (files.labels[k],), (files.lengths[k],))
                    for k in indices
                ]
                start = sum(files.lengths[: indices[0]])
                records = files.records.slice(start, sum(files.lengths[k] for k in indices))
                yield Batch(blocks, records)
            else:
                for index in indices:
                    yield from self._read_or_fail(ranges[index])

    def _read_or_fail(self, blocks: BlockRange) -> Iterator[Batch]:
        source, left = blocks.source, retry_delays()
        if source.key in self._kept:
            yield self._kept[source.key]
            return
        while blocks.start != blocks.stop:
            try:
                for batch in self._read(blocks):
                    if blocks.start == 0 and batch.blocks[0].is_last:
                        self._keep(source, batch)
                    blocks = blocks._replace(start=blocks.start + 1)
                    yield batch
                return
            except FasticaError as error:
                if not (source.is_remote and wait_to_retry(error, left)):
                    message = str(error).removeprefix(f"{_label(source)}: ")
                    if source.is_remote:
                        message = without_secrets(message, self.settings.storage_options)
                    yield Batch([Block(source, blocks.start, failure=message)], pl.DataFrame())
                    return

    def _keep(self, source: Source, batch: Batch) -> None:
        if self._free_bytes > 0:
            self._free_bytes -= int(batch.records.estimated_size())
            self._kept[source.key] = Batch([replace(batch.blocks[0], was_kept=True)], batch.records)

    def _read(self, blocks: BlockRange) -> Iterator[Batch]:
        source, index, stop = blocks
        settings = self.settings
        if source.name is None:
            open_with = partial(open_frame, source.data)
        else:
            open_with = partial(
                open_input,
                source.data,
                storage_options=settings.storage_options,
                progress=partial(self._on_parse, source),
            )
        options = with_overrides(settings.read, source.overrides)
        reading = open_log(open_with, options, settings.pack)
        about = summary_of(reading)
        if settings.thermal and "temperature_c" not in reading.columns:
            about.notes = [*about.notes, ("no_temperature", _NO_TEMPERATURE)]
        # Dates beside the time are filled in from their neighbours, which needs the order.
        is_shuffled = False
        if reading.shuffled is not None and {*date_columns(reading)} <= {"time_s"}:
            reading, is_shuffled = replace(reading, records=reading.shuffled), True
        frames = _in_blocks(self._decode(reading, blocks))
        while index != stop:
            with error_context(_label(source)):
                records, labels, lengths = group_by_label(next(frames))
                records = with_dates(records, reading, lengths)
                if settings.pack is not None and len(records):
                    settings.pack.split(records.head(1), "")  # so that a bad column fails here
            block = Block(source, index, about, labels, lengths, is_shuffled=is_shuffled)
            yield Batch([block], records)
            if block.is_last:
                return
            index += 1

    def _decode(self, reading: Reading, blocks: BlockRange) -> Iterator[pl.DataFrame]:
        """Decode the rows of some blocks, in the columns that the analysis needs."""
        source, start, stop = blocks
        available = reading.records.collect_schema().names()
        columns = needed_columns(available)
        if self.settings.pack is not None:
            columns += self.settings.pack._needed_columns(available)
        columns += date_columns(reading)
        columns += [name for name in self._extra_columns if name in available]
        records = reading.records.select(pl.selectors.by_name(dict.fromkeys(columns)))
        if start or stop is not None:
            length = None if stop is None else (stop - start) * BLOCK_ROWS
            records = records.slice(start * BLOCK_ROWS, length)
        if source.name is None and not isinstance(source.data, pl.LazyFrame):
            yield records.collect(engine="in-memory")
            return
        if 0 < source.size <= SMALL_FILE_BYTES and not source.is_remote:
            # The reader has decoded such a file already. Most are one block, and need no stream.
            yield (first := records.head(BLOCK_ROWS).collect(engine="in-memory"))
            if len(first) < BLOCK_ROWS:
                return
            records = records.slice(BLOCK_ROWS)
        yield from batches_of(records)


def _started(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Read the first batch now."""
    return chain(list(islice(batches, 1)), batches)


def _in_blocks(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Cut frames of any length into blocks, without copying. The last may be empty."""
    held = pl.DataFrame()
    for frame in frames:
        held = held.vstack(frame) if len(held) else frame
        while len(held) >= BLOCK_ROWS:
            yield held.head(BLOCK_ROWS)
            held = held.slice(BLOCK_ROWS)
    yield held


def _label(source: Source) -> str:
    """Return what the reader calls the source in its errors."""
    return "frame" if source.name is None else source.data.name
