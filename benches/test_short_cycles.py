"""From Parquet to a result folder, on cycles as short as real ones.

The race against the first release needs a build of it. `make bench` makes one in `.released/`.
"""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from public_data import data_path

RELEASED = Path(os.environ.get("FASTICA_BENCH_RELEASED", Path(__file__).parents[1] / ".released"))
# Analyses each line's records into the folder that follows them, and answers with the segments.
SERVE = """
import sys, fastica
for line in sys.stdin:
    results = fastica.analyze_archive(*line.rstrip().split("|"))
    print(results.run["counts"]["segments"], flush=True)
"""


def real_cells():
    """CALCE's two CS2 cells, 143 rows a segment, twenty times under new names."""
    records = pl.read_parquet(data_path("ageing/calce_cs2.parquet"))
    return pl.concat(records.with_columns(pl.col("cell") + f"_{k}") for k in range(20))


def charges(cells, cycles, samples):
    """Charges of one hour in whole seconds, millivolts and milliamperes, with numbered cells."""
    records = fi.simulate.fleet(cells, cycles, samples=samples, discharge=False).records
    seconds = pl.int_range(pl.len()).over("cell") * (3600 // samples) + 600 * pl.col("cycle")
    return records.with_columns(
        pl.col("cell").rle_id().cast(pl.Int32),
        pl.col("current_a").round(3),
        time_s=seconds.cast(pl.Float64),
    )


# The records, the most time over that of decoding them, and the least speed over the first release.
ARCHIVES = {
    "real cells": (real_cells, 5, 2.5),
    "360 samples": (lambda: charges(60, 1000, 360), 5, 2.5),
    "3600 samples": (lambda: charges(20, 500, 3600), 1.8, None),
}


@pytest.fixture(scope="module", params=ARCHIVES)
def archive(request, tmp_path_factory):
    make, *targets = ARCHIVES[request.param]
    work = tmp_path_factory.mktemp("short")
    make().write_parquet(work / "records.parquet")
    yield work / "records.parquet", (work / f"results{k}" for k in itertools.count()), *targets
    shutil.rmtree(work)


def test_against_decoding(archive, race, figure):
    path, outs, most, _ = archive
    results, records = race(
        lambda: fi.analyze_archive(path, next(outs)),
        lambda: pl.read_parquet(path),
        against="pl.read_parquet",
        target=1 / most,
    )
    assert results.run["counts"]["rows"] == len(records)
    curves = results.curves.select(area=pl.col("dqdv").list.sum() * pl.col("step_v")).collect()
    np.testing.assert_allclose(curves["area"], results.segments.collect()["capacity_ah"])
    figure(stored(results))


def test_the_size_of_real_cells_that_are_not_repeated(tmp_path, figure):
    """Repeated cells compress better than different ones would."""
    results = fi.analyze_archive(data_path("ageing/calce_cs2.parquet"), tmp_path)
    assert results.run["counts"]["cells"] == 2
    figure(stored(results))


def stored(results):
    size = sum(file.stat().st_size for file in Path(results.path).rglob("*") if file.is_file())
    count = results.run["counts"]["segments"]
    return f"{size / count:.0f} bytes for each of {count:,} segments (target 600, aim 400)"


def test_against_the_first_release(archive, race):
    if not (RELEASED / "fastica").exists():
        pytest.skip("needs a build of the first release; run make bench")
    path, outs, _, least = archive
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(RELEASED)}
    with subprocess.Popen([sys.executable, "-c", SERVE], env=environment, **pipes) as released:

        def peer():
            print(f"{path}|{next(outs)}", file=released.stdin, flush=True)
            return int(released.stdout.readline())

        ours, theirs = race(
            lambda: fi.analyze_archive(path, next(outs)).run["counts"]["segments"],
            peer,
            against="the first release",
            target=least,
        )
    assert ours == pytest.approx(theirs, rel=0.002)
