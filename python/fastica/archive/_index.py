"""The index of a folder that is stored in layers, and its tables as if they were not.

The tables are plain polars queries. A source written in Python could skip more files, but it
deadlocks polars when several such sources run at once.
"""

import polars as pl

from fastica._batch.manifest import SegmentRange
from fastica._util.lists import explode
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


def scan_layers(folder: Folder, index: pl.DataFrame, table: str) -> pl.LazyFrame:
    """Return a table in order and with its final ids. It is sorted a few cells at a time."""
    stored = pl.int_ranges(_STORED, _STORED + pl.col("segments")).alias("stored_segment")
    ids = explode(index.filter(pl.col("segments") > 0).select("part", stored), "stored_segment")
    ids = ids.with_columns(segment=pl.int_range(pl.len(), dtype=pl.Int64))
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
