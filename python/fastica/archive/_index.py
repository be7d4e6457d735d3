"""The index of a folder that is stored in layers, and its tables as if they were not.

The tables are plain polars queries. A source written in Python could skip more files, but it
deadlocks polars when several such sources run at once.
"""

import numpy as np
import polars as pl

from fastica._batch.manifest import SegmentRange
from fastica.archive import publish
from fastica.archive.folder import INPUTS_PART, Folder

_SCHEMA = {"part": pl.String, "cell": pl.String} | dict.fromkeys(
    ("stored_segment", "segments", "start_row", "stop_row"), pl.Int64
)
_SEGMENT, _STORED = pl.col("segment"), pl.col("stored_segment")


def index_table(ranges: list[SegmentRange]) -> pl.DataFrame:
    """Return the index of published ranges that are in the order of the tables."""
    rows = [(one.part, one.cell, *one[3:7]) for one in ranges]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def scan_layers(
    folder: Folder, index: pl.DataFrame, table: str, only: pl.Series | None = None
) -> pl.LazyFrame:
    """Return a table in order and with its final ids. It is sorted a few cells at a time.

    polars cannot tell from the final ids which files to skip. So a reader of a few segments should
    name them as ``only``, in order.
    """
    ends = index["segments"].cum_sum()
    total = int(index["segments"].sum())
    wanted = pl.Series(np.arange(total)) if only is None else only.cast(pl.Int64)
    wanted = wanted.filter((wanted >= 0) & (wanted < total))
    runs = index.select("part", shift=_STORED + pl.col("segments") - ends)
    ids = runs[ends.search_sorted(wanted, side="right")].select(
        "part", stored_segment=pl.col("shift") + wanted, segment=wanted
    )
    if table == "problems":
        parts = [INPUTS_PART, *index["part"].unique(maintain_order=True)]
        cells = pl.col("cell").cast(pl.Enum(index["cell"].unique(maintain_order=True)))
        problems = folder.scan(table, parts).with_columns(_final_ids(ids))
        return problems.sort(cells, "row", maintain_order=True)
    batches = [folder.scan(table, [INPUTS_PART])]
    for batch in ids.iter_slices(publish.PART_SEGMENTS):
        layers = []
        for (part,), of_part in batch.partition_by("part", as_dict=True).items():
            own = of_part["stored_segment"]
            rows = folder.scan(table, [str(part)]).filter(_SEGMENT.is_between(own.min(), own.max()))
            # While the ids are the stored ones, a query's filter on them reaches the files.
            if own.equals(of_part["segment"]):
                layers.append(rows.filter(_SEGMENT.is_in(own.implode())))
            else:
                layers.append(rows.with_columns(_final_ids(of_part)).drop_nulls("segment"))
        batches.append(pl.concat(layers).sort("segment", maintain_order=True))
    return pl.concat(batches)


def _final_ids(ids: pl.DataFrame) -> pl.Expr:
    return _SEGMENT.replace_strict(
        ids["stored_segment"], ids["segment"], default=None, return_dtype=pl.Int64
    )
