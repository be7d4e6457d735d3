"""Decoded records, with what the catalogue needs to know of them."""

from typing import NamedTuple

import polars as pl

from fastica._batch.manifest import Manifest
from fastica.read._catalogue.order import Extent


class Batch(NamedTuple):
    """One block of a source, or several small sources end to end.

    The ``records`` are all numbers. They have no ``cell`` column, and come in ``runs`` of one label
    each. ``facts`` has the summary of each block, or the reason why the source cannot be read.
    """

    records: pl.DataFrame
    runs: list[Extent]
    facts: Manifest

    @property
    def lengths(self) -> list[int]:
        """The number of rows in each run."""
        return [run.spans[0].rows for run in self.runs]
