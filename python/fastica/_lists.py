"""List columns from flat values, and back."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike


def split(flat: pl.DataFrame, lengths: ArrayLike) -> pl.DataFrame:
    """Cut each column into lists of these lengths, with a null for a length of zero."""
    lengths = np.asarray(lengths, dtype=np.int64)
    # polars builds a list column from offsets only through pyarrow; a sorted grouping is as quick.
    owner = pl.Series("owner", np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths))
    grouped = flat.with_columns(owner.set_sorted()).group_by("owner", maintain_order=True)
    lists = grouped.agg(pl.all()).drop("owner")
    if len(lists) == len(lengths):
        return lists
    rows = pl.Series(np.cumsum(lengths > 0) - 1).scatter(np.flatnonzero(lengths == 0), None)
    return pl.DataFrame([column.gather(rows) for column in lists])


def flatten(lists: pl.Series) -> pl.Series:
    """Join lists, none of them empty or null, end to end."""
    # As explode, which some versions of polars warn of without a keyword that others lack.
    return lists.reshape((-1,))
