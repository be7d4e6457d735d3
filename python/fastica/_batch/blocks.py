"""Reading sources in blocks of a fixed number of rows."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import polars as pl

from fastica._batch import small_files
from fastica._batch.batch import Batch
from fastica._batch.chunks import needed_columns
from fastica._batch.manifest import Manifest
from fastica._batch.prefetch import prefetch
from fastica._batch.settings import Settings
from fastica._batch.sources import Source
from fastica._util.remote import retry_delays, wait_to_retry
from fastica._util.streaming import batches_of
from fastica._util.urls import without_secrets
from fastica.errors import FasticaError
from fastica.packs import _numbers, open_log
from fastica.read import Reading, open_frame, open_input
from fastica.read._catalogue.conventions import with_overrides
from fastica.read._catalogue.dates import date_columns, with_dates
from fastica.read._catalogue.order import Extent
from fastica.read._catalogue.spans import group_by_label, shuffled_spans, spans_of, summary_of
from fastica.read.formats.load import SMALL_FILE_BYTES
from fastica.read.opening import error_context

# Part of the format of a result folder's private files, which count in blocks.
BLOCK_ROWS = 1 << 20
# Fewer small files than this are not worth decoding together.
_MIN_GROUP_FILES = 4
# A group with a bad file is split into this many, so that the file slows down few others.
_SUBGROUPS = 8
_NO_TEMPERATURE = (
    "no temperature column was found, so the thermal curves are null; "
    "name it with columns={'temperature': NAME} (--column temperature=NAME)"
)


def read_blocks(
    sources: list[Source],
    settings: Settings,
    on_parse: Callable[[Source, float], None] = lambda source, share: None,
) -> Generator[Batch, None, None]:
    """Yield the blocks in order. The next file is opened while this one's are handed on.

    Large text is parsed before its first block. ``on_parse`` is told the share that is parsed.
    """

    def read_group(group: list[Source]) -> Iterator[Batch]:
        pieces: Iterable[Batch | Source] = group
        if len(group) >= _MIN_GROUP_FILES:
            try:
                pieces = small_files.read_together(group, settings, BLOCK_ROWS)
            except (OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
                step = -(-len(group) // _SUBGROUPS)
                subgroups = (group[start : start + step] for start in range(0, len(group), step))
                pieces = chain.from_iterable(map(read_group, subgroups))
        elif group[0].name is None:
            pieces = small_files.read_frame(group[0], settings, BLOCK_ROWS)
        for piece in pieces:
            if isinstance(piece, Batch):
                yield piece
            else:
                yield from _read_or_fail(piece, settings, partial(on_parse, piece))

    groups = (_started(read_group(group)) for group in small_files.grouped(sources, settings))
    yield from chain.from_iterable(prefetch(groups) if len(sources) > 1 else groups)


def _read_or_fail(
    source: Source, settings: Settings, on_parse: Callable[[float], None]
) -> Iterator[Batch]:
    left = retry_delays()
    while source.start != source.stop:
        try:
            for batch in _read(source, settings, on_parse):
                source = source.blocks(source.start + 1, source.stop)
                yield batch
            return
        except FasticaError as error:
            if not (source.is_remote and wait_to_retry(error, left)):
                message = str(error).removeprefix(f"{_label(source)}: ")
                if source.is_remote:
                    message = without_secrets(message, settings.storage_options)
                yield Batch(pl.DataFrame(), [], Manifest(failures={source.key: message}))
                return


def _read(source: Source, settings: Settings, on_parse: Callable[[float], None]) -> Iterator[Batch]:
    if source.name is None:
        open_with = partial(open_frame, source.data)
    else:
        open_with = partial(
            open_input, source.data, storage_options=settings.storage_options, progress=on_parse
        )
    reading = open_log(open_with, with_overrides(settings.read, source.overrides), settings.pack)
    about = summary_of(reading)
    if settings.thermal and "temperature_c" not in reading.columns:
        about.notes = [*about.notes, ("no_temperature", _NO_TEMPERATURE)]
    describe = spans_of
    # Dates beside the time are filled in from their neighbours, which needs the order.
    if reading.shuffled is not None and {*date_columns(reading)} <= {"time_s"}:
        reading, describe = replace(reading, records=reading.shuffled), shuffled_spans
    with error_context(_label(source)):
        available = reading.records.collect_schema().names()
        of_pack = settings.pack._needed_columns(available) if settings.pack else []
    columns = [*needed_columns(available), *of_pack]
    only_for_dates = [name for name in date_columns(reading) if name not in columns]
    frames, index = _in_blocks(_decode(reading, source, columns + only_for_dates)), source.start
    while index != source.stop:
        with error_context(_label(source)):
            records, labels, lengths = group_by_label(next(frames))
            records = with_dates(records, reading, lengths)
            if only_for_dates or of_pack:
                numbers = [_numbers(records[name]).fill_nan(None) for name in of_pack if lengths]
                records = records.drop(only_for_dates, strict=False).with_columns(numbers)
        summary = about.with_block(index, describe(records, labels, lengths, index))
        if len(records) < BLOCK_ROWS:
            summary.rows, summary.last_block = index * BLOCK_ROWS + len(records), index
        runs = [Extent.of(source, span) for span in summary.blocks[index]]
        yield Batch(records, runs, Manifest({source.key: summary}))
        if summary.last_block is not None:
            return
        index += 1


def _decode(reading: Reading, source: Source, columns: list[str]) -> Iterator[pl.DataFrame]:
    """Decode some columns of the source's blocks."""
    records = reading.records.select(pl.selectors.by_name(dict.fromkeys(columns)))
    if source.start or source.stop is not None:
        length = None if source.stop is None else (source.stop - source.start) * BLOCK_ROWS
        records = records.slice(source.start * BLOCK_ROWS, length)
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
