"""A frame as the input of an archive."""

import hashlib
import secrets
from collections.abc import Iterator

import polars as pl

from fastica._batch import blocks
from fastica._batch.sources import Source
from fastica._util.streaming import batches_of
from fastica.archive.folder import Folder
from fastica.archive.store import WORK
from fastica.read.opening import error_context
from fastica.read.table import is_scalar


def frame_source(frame: pl.DataFrame | pl.LazyFrame, folder: Folder, *, shared: bool) -> Source:
    """Return a frame as a source whose key is a digest of its content, so that a run can resume.

    A LazyFrame is run once, into files in the result folder. Its query may be slow, and may give
    the rows in another order each time. A frame that is ``shared`` with workers is stored too.
    """
    is_stored = shared or isinstance(frame, pl.LazyFrame)
    folder.remove_work_files(".frame")
    digest, names = hashlib.blake2b(pl.__version__.encode(), digest_size=12), []
    for batch in _batches(frame):
        # A category is hashed by its code, which another name can have in another frame.
        values = [
            column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column
            for column in batch
            if is_scalar(column.dtype)
        ]
        digest.update(pl.DataFrame(values).hash_rows().to_numpy().tobytes() if values else b"")
        if is_stored:
            names.append(f"{WORK}/{secrets.token_hex(8)}.frame")
            folder.store.write_table(names[-1], batch)
    digest.update(str(batch.schema).encode())
    return Source(folder.store.scan(names) if is_stored else frame, None, digest.hexdigest())


def _batches(frame: pl.DataFrame | pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """Yield the rows in at least one batch. Columns of Python objects cannot be stored."""
    with error_context("frame"):
        rows, batch = frame.lazy().select(pl.exclude(pl.Object)), None
        for batch in batches_of(rows, blocks.BLOCK_ROWS):
            yield batch
        if batch is None:
            yield pl.DataFrame(schema=rows.collect_schema())
