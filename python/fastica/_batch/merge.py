"""Putting scattered rows in order of cell and time, in bounded memory.

The cells are divided into partitions that each fit in memory. `spill_rows` distributes the rows
over the partitions on disk, and `read_in_order` loads one partition at a time for polars to sort.
A cluster runs the two steps as separate tasks.
"""

import io
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from fastica._util.files import atomic_write
from fastica._util.remote import Remote

SORT_KEYS = ("fastica:group", "fastica:major", "fastica:minor")

# The rows that are held at a time. Sorting needs about three copies, at about 60 bytes a row.
PARTITION_ROWS = 1 << 21
# Sorting each cell by itself is several times faster, unless the cells have fewer rows than this.
_MIN_ROWS_TO_SORT_ALONE = 2048
# A cell that exceeds a partition is cut at quantiles of a sample of this many rows per partition.
_SAMPLES_PER_PARTITION = 256
_PARTITION = "fastica:partition"

Location = Path | Remote


class SpillBlock(NamedTuple):
    """Rows of one partition: a range of bytes in a spill file, in the Arrow IPC format."""

    file: Location
    offset: int
    length: int
    rows: int

    def read(self) -> pl.DataFrame:
        """Load the rows."""
        if isinstance(self.file, Remote):
            return pl.read_ipc(self.file.read_range(self.offset, self.length))
        with self.file.open("rb") as file:
            file.seek(self.offset)
            return pl.read_ipc(file.read(self.length))


def in_time_order(
    frames: Iterable[pl.DataFrame], rows_per_cell: Sequence[int], *, spill: Location | None
) -> Iterator[pl.DataFrame]:
    """Yield the rows sorted by ``cell`` and `SORT_KEYS`, without repeated messages.

    ``cell`` is an index into ``rows_per_cell``. Rows with equal keys keep their order. If the rows
    do not fit in memory they go through the folder ``spill``, or else through a temporary folder.
    """
    if sum(rows_per_cell) <= PARTITION_ROWS:
        yield from _sorted(list(frames))
        return
    with ExitStack() as cleanup:
        if spill is None:
            spill = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fastica-")))
        blocks = spill_rows(frames, partition_cells(rows_per_cell), spill)
        cleanup.callback(delete_spill, list(chain.from_iterable(blocks)))
        for of_partition in blocks:
            yield from read_in_order(of_partition, spill)


def partition_cells(rows_per_cell: Sequence[int]) -> list[range]:
    """Divide the cells into consecutive ranges that fit in memory. A larger cell is alone."""
    starts, rows = [0], 0
    for cell, count in enumerate(rows_per_cell):
        if rows and rows + count > PARTITION_ROWS:
            starts.append(cell)
            rows = 0
        rows += count
    return list(map(range, starts, [*starts[1:], len(rows_per_cell)]))


def spill_rows(
    frames: Iterable[pl.DataFrame], partitions: Sequence[range], folder: Location
) -> list[list[SpillBlock]]:
    """Write the rows into files in ``folder``, and return the blocks of each partition."""
    numbers = np.repeat(np.arange(len(partitions), dtype=np.uint32), list(map(len, partitions)))
    of_cell = pl.Series(numbers)
    return _spill(frames, len(partitions), lambda rows: of_cell.gather(rows["cell"]), folder)


def read_in_order(blocks: Sequence[SpillBlock], folder: Location) -> Iterator[pl.DataFrame]:
    """Yield the rows of one partition in order. An oversized one is split again, in ``folder``."""
    rows = sum(block.rows for block in blocks)
    if rows <= 2 * PARTITION_ROWS:
        yield from _sorted([block.read() for block in blocks])
        return
    keys = ["cell", *SORT_KEYS]
    # A random sample, since every n-th row could fall in step with the order of the input.
    fraction = min(1.0, _SAMPLES_PER_PARTITION / PARTITION_ROWS)
    sample = pl.concat(
        block.read().select(keys).sample(int(block.rows * fraction) + 1, seed=0) for block in blocks
    )
    step = len(sample) * PARTITION_ROWS // rows + 1
    cuts = sample.sort(keys, nulls_last=True)[step::step].drop_nulls().unique(maintain_order=True)
    number = pl.sum_horizontal(0, *(_is_at_or_after(cut) for cut in cuts.iter_rows(named=True)))
    frames = (block.read() for block in blocks)
    parts = _spill(
        frames, len(cuts) + 1, lambda rows: rows.with_columns(number=number)["number"], folder
    )
    try:
        for part in parts:
            yield from _sorted([block.read() for block in part])
    finally:
        delete_spill(chain.from_iterable(parts))


def delete_spill(blocks: Iterable[SpillBlock]) -> None:
    """Delete the files of these blocks. The next run deletes any that remain."""
    for file in {str(block.file): block.file for block in blocks}.values():
        with suppress(OSError):
            file.unlink()


def _is_at_or_after(cut: dict[str, float]) -> pl.Expr:
    """Compare the rows with one row of keys, in the order of the sort, where nulls come last."""
    result = pl.lit(True)
    for name, value in reversed(cut.items()):
        result = ((pl.col(name) > value) | (pl.col(name) == value) & result).fill_null(True)
    return result


def _spill(
    frames: Iterable[pl.DataFrame],
    count: int,
    partition_of: Callable[[pl.DataFrame], pl.Series],
    folder: Location,
) -> list[list[SpillBlock]]:
    blocks: list[list[SpillBlock]] = [[] for _ in range(count)]
    for rows in _batches(frames):
        rows = rows.with_columns(partition_of(rows).alias(_PARTITION))
        parts = rows.partition_by(_PARTITION, as_dict=True, include_key=False)
        file, content = folder / f"{secrets.token_hex(8)}.spill", io.BytesIO()
        for (number,), part in parts.items():
            offset = content.tell()
            part.write_ipc(content)
            blocks[number].append(SpillBlock(file, offset, content.tell() - offset, len(part)))
        if isinstance(file, Remote):
            file.write(content.getvalue())
        else:
            with atomic_write(file, file.parent) as stream:
                stream.write(content.getbuffer())
    return blocks


def _batches(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Join small frames, so that the blocks of a spill file are not tiny."""
    held: list[pl.DataFrame] = []
    rows = 0
    for frame in frames:
        held.append(frame)
        rows += len(frame)
        if rows >= PARTITION_ROWS:
            yield _concat(held)
            held, rows = [], 0
    if rows:
        yield _concat(held)


def _concat(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed", rechunk=True)


def _sorted(frames: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    if not any(map(len, frames)):
        return
    rows = _concat(frames)
    frames.clear()
    keys = [name for name in SORT_KEYS if _varies(rows[name])]
    cells = rows["cell"].n_unique()
    if cells > 1 and len(rows) >= cells * _MIN_ROWS_TO_SORT_ALONE:
        groups = sorted(rows.partition_by("cell"), key=lambda group: group["cell"][0])
    else:
        groups, keys = [rows], ["cell", *keys] if cells > 1 else keys
    del rows
    keys = keys or ["cell"]
    for group in groups:
        yield _without_repeats(group.sort(keys, maintain_order=True, nulls_last=True), keys)


def _varies(values: pl.Series) -> bool:
    return not values.eq_missing(values[0]).all()


def _without_repeats(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Drop each sorted row that has the keys, voltage and current of an earlier one."""
    as_before = pl.all_horizontal(pl.col(keys) == pl.col(keys).shift()).fill_null(False)
    is_tied = rows.select(as_before | as_before.shift(-1, fill_value=False)).to_series()
    if not is_tied.any():
        return rows
    # Hashing every row would cost more than the sort, so look only at those with equal keys.
    message = pl.struct(*keys, *(name for name in ("voltage_v", "current_a") if name in rows))
    is_first = rows.filter(is_tied).select(message.is_first_distinct()).to_series()
    return rows.filter((~is_tied).scatter(is_tied.arg_true(), is_first))
