"""Fleets whose rows are scattered over files, as data pipelines leave them."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from archiving import TABLES, one_file, write


def draw(records, count):
    """A number below ``count`` for each row, as a hash would give."""
    return pl.Series(np.random.default_rng(0).integers(0, count, len(records)))


def split_by_hash(records, folder, parts=16):
    """As Spark's repartition leaves them."""
    numbers = draw(records, parts)
    for part in range(parts):
        write(records.filter(numbers == part), folder / f"part-{part:05}.parquet")


def shuffled_parts(records, folder):
    split_by_hash(records.sample(fraction=1, shuffle=True, seed=0), folder, 3)


def one_shuffled_file(records, folder):
    one_file(records.sample(fraction=1, shuffle=True, seed=0), folder)


def late_rows(records, folder):
    """A file for each day, with 0.5 % of the rows in the next day's file."""
    day = pl.int_range(pl.len()).over("cell") // 500 + (draw(records, 200) == 0)
    for (number,), rows in records.with_columns(day=day).partition_by("day", as_dict=True).items():
        write(rows.drop("day"), folder / f"day{number}.parquet")


def repeated_messages(records, folder):
    """A tenth of the rows were delivered twice, to any part."""
    split_by_hash(pl.concat([records, records.filter(draw(records, 10) == 0)]), folder, 4)


LAYOUTS = [split_by_hash, shuffled_parts, one_shuffled_file, late_rows, repeated_messages]


def assert_same_cells(found, expected):
    """Every value, except the notes on whole files, such as that their rows were merged."""
    for name in TABLES:
        tables = [getattr(one, name).lazy() for one in (found, expected)]
        if name == "problems":
            tables = [table.drop_nulls("cell") for table in tables]
        assert_frame_equal(*pl.collect_all(tables), check_exact=True)
