"""The records of each cell or pack, for estimates that need more than the result tables."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import polars as pl

from fastica.packs import Pack, open_log
from fastica.read import ReadOptions, open_frame, open_input
from fastica.read.api import _stack, _with_cell
from fastica.read.frames import is_frame
from fastica.read.inputs import find_inputs


def cell_records(
    source: Any, pack: Pack | None, options: Mapping[str, Any]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each cell's name with its records in time order. A long log may come in parts."""
    options = dict(options)
    storage = options.pop("storage_options", None)
    openers = (
        [partial(open_frame, source)]
        if is_frame(source)
        else [partial(open_input, one, storage_options=storage) for one in find_inputs(source)]
    )
    read = ReadOptions(**options)
    records = _stack([_with_cell(open_log(one, read, pack)) for one in openers])
    for name in records.select(pl.col("cell").unique(maintain_order=True)).collect()["cell"]:
        yield name, records.filter(cell=name).collect()
