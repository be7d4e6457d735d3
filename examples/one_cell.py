"""Show one cell's curves, and how each peak moves. Without a file name, a cell is simulated."""

import sys

import polars as pl

import fastica as fi

source = sys.argv[1] if len(sys.argv) > 1 else fi.simulate.fleet(cells=1, cycles=300).records
result = fi.analyze(source)

tracks = (
    result.peaks.filter(direction="charge")
    .group_by("track", maintain_order=True)
    .agg(
        cycles=pl.len(),
        first_v=pl.col("voltage_v").first(),
        last_v=pl.col("voltage_v").last(),
        height_left=pl.col("height").last() / pl.col("height").first(),
    )
)
print(tracks)
print(result.problems)
result.plot().figure.savefig("one_cell.png")
