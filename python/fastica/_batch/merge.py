"""Putting scattered rows in order of cell and time, in bounded memory.

The cells are divided into partitions that each fit in memory. `spill_rows` distributes the rows
over the partitions on disk, and `read_in_order` loads one partition at a time and sorts it.
A cluster runs the two steps as separate tasks.
"""

import io
import secrets
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.files import atomic_write
from fastica._util.remote import Remote
from fastica.read import names as n
from fastica.read._catalogue.overlap import FIRST_DATE_S
from fastica.read._catalogue.placing import SORT_KEYS
from fastica.read._catalogue.spans import MIN_VIEW_ROWS

# The rows that are held at a time. Sorting needs about three copies, at about 60 bytes a row.
PARTITION_ROWS = 1 << 21
# A cell that exceeds a partition is cut at quantiles of a sample of this many rows per partition.
_SAMPLES_PER_PARTITION = 256

Location = Path | Remote
Integers = NDArray[np.integer[Any]]


class SpillBlock(NamedTuple):
    """Rows of one partition: a range of bytes in a spill file, in the Arrow IPC format."""

    file: Location
    offset: int
    length: int
    rows: int

    def read(self) -> pl.DataFrame:
        """Load the rows."""
        if isinstance(self.file, Remote):
            return pl.read_ipc_stream(self.file.read_range(self.offset, self.length))
        with self.file.open("rb") as file:
            file.seek(self.offset)
            return pl.read_ipc_stream(file.read(self.length))


def in_time_order(
    frames: Iterable[pl.DataFrame], rows_per_cell: Sequence[int], *, spill: Location | None
) -> Iterator[pl.DataFrame]:
    """Read all frames now, and return the rows sorted by ``cell`` and `SORT_KEYS`.

    ``cell`` is an index into ``rows_per_cell``. Rows with equal keys keep their order, and repeated
    messages are dropped. Rows that do not fit in memory go through the folder ``spill``, which the
    caller must clean up, or else through a temporary folder.
    """
    if fits_in_memory(rows_per_cell):
        return _sorted(list(frames))
    cleanup = ExitStack()
    if spill is None:
        spill = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fastica-")))
    partitions = spill_rows(frames, partition_cells(rows_per_cell), spill)

    def batches() -> Iterator[pl.DataFrame]:
        with cleanup:
            yield from read_in_order(partitions, spill)

    return batches()


def fits_in_memory(rows_per_cell: Sequence[int]) -> bool:
    """Whether these cells can be sorted without spill files."""
    return sum(rows_per_cell) <= PARTITION_ROWS


def partition_cells(rows_per_cell: Sequence[int]) -> list[range]:
    """Divide the cells into consecutive ranges that fit in memory. A larger cell is alone."""
    starts, rows = [0], 0
    for cell, count in enumerate(rows_per_cell):
        if cell > starts[-1] and rows + count > PARTITION_ROWS:
            starts.append(cell)
            rows = 0
        rows += count
    return list(map(range, starts, [*starts[1:], len(rows_per_cell)]))


def spill_rows(
    frames: Iterable[pl.DataFrame], partitions: Sequence[range], folder: Location
) -> list[list[SpillBlock]]:
    """Write the rows into files in ``folder``, and return the blocks of each partition."""
    numbers = np.repeat(np.arange(len(partitions), dtype=np.uint32), list(map(len, partitions)))
    return _spill(frames, len(partitions), lambda rows: numbers[rows["cell"].to_numpy()], folder)


def read_in_order(
    partitions: Iterable[Sequence[SpillBlock]], folder: Location
) -> Iterator[pl.DataFrame]:
    """Yield the rows of partitions in order. An oversized one is split again, in ``folder``."""
    for blocks in partitions:
        rows = sum(block.rows for block in blocks)
        for part in _split(blocks, rows, folder) if rows > 2 * PARTITION_ROWS else [blocks]:
            yield from _sorted([block.read() for block in part])


def _split(blocks: Sequence[SpillBlock], rows: int, folder: Location) -> list[list[SpillBlock]]:
    """Spill the rows of one large cell again, in ranges of its keys."""
    # A random sample, since every n-th row could fall in step with the order of the input.
    fraction = min(1.0, _SAMPLES_PER_PARTITION / PARTITION_ROWS)
    sample = pl.concat(
        _with_keys(block.read()).select(SORT_KEYS).sample(int(block.rows * fraction) + 1, seed=0)
        for block in blocks
    )
    step = len(sample) * PARTITION_ROWS // rows + 1
    cuts = sample.sort(SORT_KEYS, nulls_last=True)[step::step].drop_nulls().unique()
    number = pl.sum_horizontal(0, *(_is_at_or_after(cut) for cut in cuts.iter_rows(named=True)))

    def partition_of(frame: pl.DataFrame) -> Integers:
        return frame.with_columns(number=number)["number"].to_numpy()

    return _spill(
        (_with_keys(block.read()) for block in blocks), len(cuts) + 1, partition_of, folder
    )


def _is_at_or_after(cut: dict[str, float]) -> pl.Expr:
    """Compare the rows with one row of keys, in the order of the sort, where nulls come last."""
    result = pl.lit(True)
    for name, value in reversed(cut.items()):
        result = ((pl.col(name) > value) | (pl.col(name) == value) & result).fill_null(True)
    return result


def _spill(
    frames: Iterable[pl.DataFrame],
    count: int,
    partition_of: Callable[[pl.DataFrame], Integers],
    folder: Location,
) -> list[list[SpillBlock]]:
    blocks: list[list[SpillBlock]] = [[] for _ in range(count)]
    for parts in _distribute(frames, partition_of):
        file, offset = folder / f"{secrets.token_hex(8)}.spill", 0
        with _writing(file) as stream:
            while parts:
                number, slices = parts.popitem()
                rows = _concat(slices, rechunk=False)
                content = rows.write_ipc_stream(None).getbuffer()
                stream.write(content)
                blocks[number].append(SpillBlock(file, offset, len(content), len(rows)))
                offset += len(content)
    return blocks


def _distribute(
    frames: Iterable[pl.DataFrame], partition_of: Callable[[pl.DataFrame], Integers]
) -> Iterator[dict[int, list[pl.DataFrame]]]:
    """Yield the rows of each partition, for as many frames at a time as fit in memory."""
    parts: dict[int, list[pl.DataFrame]] = defaultdict(list)
    held = 0
    for frame in filter(len, frames):
        numbers, frame = partition_of(frame), _without_usual_keys(frame)
        # The rows of a cell usually come together, and can then be sliced without a copy.
        if np.count_nonzero(numbers[1:] != numbers[:-1]) * MIN_VIEW_ROWS > len(frame):
            order = _group(numbers)[0]
            numbers, frame = numbers[order], _take(frame, order)
        starts = np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
        for start, stop in pairwise([0, *starts.tolist(), len(frame)]):
            parts[int(numbers[start])].append(frame.slice(start, stop - start))
        if (held := held + len(frame)) >= PARTITION_ROWS:
            yield parts
            parts, held = defaultdict(list), 0
    if held:
        yield parts


def _usual_keys(rows: pl.DataFrame) -> dict[str, pl.Expr]:
    """Return what the keys are for most rows. Storing them would double the size of a row."""
    group, major, minor = SORT_KEYS
    if n.TIME not in rows.columns:
        return {}
    cycle = pl.col(n.CYCLE) * (pl.col(n.TIME) < FIRST_DATE_S) if n.CYCLE in rows else pl.lit(0)
    return {group: pl.lit(0), major: cycle, minor: pl.col(n.TIME)}


def _without_usual_keys(rows: pl.DataFrame) -> pl.DataFrame:
    checks = [pl.col(key).eq_missing(usual).all() for key, usual in _usual_keys(rows).items()]
    return rows.drop(SORT_KEYS) if checks and all(rows.select(checks).row(0)) else rows


def _with_keys(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if SORT_KEYS[0] in rows.columns else rows.with_columns(**_usual_keys(rows))


@contextmanager
def _writing(file: Location) -> Iterator[BinaryIO]:
    if isinstance(file, Remote):
        yield (content := io.BytesIO())
        file.write(content.getvalue())
    else:
        with atomic_write(file, file.parent) as stream:
            yield stream


def _concat(frames: list[pl.DataFrame], *, rechunk: bool) -> pl.DataFrame:
    """Join the frames, and empty the list to free their memory."""
    if len({SORT_KEYS[0] in frame.columns for frame in frames}) > 1:
        frames[:] = map(_with_keys, frames)
    # A relaxed concat is a query, which costs more than the copy for small slices.
    is_alike = all(frame.schema == frames[0].schema for frame in frames)
    rows = pl.concat(frames, how="vertical" if is_alike else "diagonal_relaxed", rechunk=rechunk)
    frames.clear()
    return rows


def _group(numbers: Integers) -> tuple[Integers, list[int]]:
    """Return the row indices grouped by number, and where the group of each number starts."""
    # NumPy uses a radix sort for small integers.
    small = numbers.astype(np.min_scalar_type(numbers.max()))
    return np.argsort(small, kind="stable"), [0, *np.bincount(small).cumsum().tolist()]


def _take(rows: pl.DataFrame, indices: Integers) -> pl.DataFrame:
    return rows[pl.Series(indices.astype(np.uint32))]


def _sorted(frames: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    if not any(map(len, frames)):
        return
    rows = _concat(frames, rechunk=True)
    keys = [
        key.to_numpy() for key in _with_keys(rows).select(SORT_KEYS) if key.min() != key.nan_max()
    ]
    rows = rows.drop(SORT_KEYS, strict=False)
    cells = rows["cell"].to_numpy()
    order, bounds = _group(cells - cells.min())
    # Sorting each cell by itself is several times faster than one sort by all keys.
    ties = []
    for start, stop in pairwise(bounds):
        indices = order[start:stop]
        by_keys, is_tied = _argsort([key[indices] for key in keys], stop - start)
        order[start:stop] = indices[by_keys]
        ties.append(is_tied)
    yield _without_repeats(_take(rows, order), np.concatenate(ties))


def _argsort(keys: list[NDArray[Any]], count: int) -> tuple[Integers, NDArray[np.bool_]]:
    """Return the stable order of rows, and which of the sorted rows equal the one before."""
    is_tied = np.arange(count) > 0
    if not keys:
        return np.arange(count), is_tied
    # The unstable sort is twice as fast on shuffled rows. The order of ties is restored below.
    order = np.argsort(keys[-1])
    # Usually the time alone puts the other keys in order too.
    for key in reversed(keys[:-1]):
        values = key[order]
        if (values[1:] < values[:-1]).any():
            order = order[np.argsort(values, kind="stable")]
    for key in keys:
        values = key[order]
        is_tied[1:] &= (values[1:] == values[:-1]) | np.isnan(values[:-1]) & np.isnan(values[1:])
    if (tied := np.flatnonzero(is_tied | np.roll(is_tied, -1))).size:
        order[tied] = order[tied][np.lexsort([order[tied], np.cumsum(~is_tied[tied])])]
    return order, is_tied


def _without_repeats(rows: pl.DataFrame, is_tied: NDArray[np.bool_]) -> pl.DataFrame:
    """Drop each sorted row that has the keys, voltage and current of an earlier one."""
    # Hashing every row would cost more than the sort, so look only at those with equal keys.
    tied = np.flatnonzero(is_tied | np.roll(is_tied, -1))
    if not tied.size:
        return rows
    measured = rows.select(name for name in ("voltage_v", "current_a") if name in rows)
    messages = _take(measured, tied).with_columns(keys=np.cumsum(~is_tied[tied]))
    keep = np.ones(len(rows), dtype=np.bool_)
    keep[tied] = messages.to_struct().is_first_distinct().to_numpy()
    return rows.filter(keep)
