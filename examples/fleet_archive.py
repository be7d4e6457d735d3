"""Analyse a fleet archive that need not fit in memory, then find the cells that fade fastest."""

import tempfile
from pathlib import Path

import polars as pl

import fastica as fi

with tempfile.TemporaryDirectory() as folder:
    archive = Path(folder, "archive")
    fi.simulate.fleet(cells=20, cycles=100).records.write_parquet(archive, partition_by="cell")

    # After an interruption, or after files are added, the same call does only the remaining work.
    results = fi.analyze_archive(archive, Path(folder, "results"))

    capacity = pl.col("capacity_ah").sort_by("cycle")
    fade = (
        results.segments.filter(direction="discharge")
        .group_by("cell")
        .agg(lost=1 - capacity.last() / capacity.first())
    )
    print(fade.sort("lost", descending=True).head(3).collect())
