"""Fleets laid out as files in several ways, and comparisons of their results."""

import itertools
import os
import shutil
import subprocess
import sys
import time
from functools import cache

import polars as pl
from polars.testing import assert_frame_equal

import fastica as fi
from fastica.archive.store import Disk

TABLES = ("segments", "curves", "peaks", "problems")
# A time in November 2023, in seconds since 1970.
EPOCH = 1.7e9
DAY = 86_400


@cache
def fleet(cells=4, cycles=6, samples=300):
    """Records with a few missing voltages, so that ``problems`` has rows too."""
    records = fi.simulate.fleet(cells, cycles, samples=samples).records
    is_kept = pl.int_range(pl.len()) % 997 != 100
    return records.with_columns(pl.when(is_kept).then("voltage_v"))


def daily_logs(vehicles, days, samples=150):
    """A table of all vehicles for each day. Each has a cycle a day, which midnight cuts."""
    records = fleet(vehicles, days + 1, samples)
    since_start = pl.col("time_s") - pl.col("time_s").min().over("cell", "cycle")
    time = (EPOCH // DAY + pl.col("cycle") + 1) * DAY - 3000 + since_start
    records = records.with_columns(time_s=time.round(3))
    by_day = records.group_by((pl.col("time_s") // DAY).alias("day"), maintain_order=True)
    return [rows for _, rows in by_day][1 : days + 1]


def cells_of(records):
    return {key[0]: rows for key, rows in records.partition_by("cell", as_dict=True).items()}


def write(records, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = {".csv": "csv", ".xlsx": "excel"}.get(path.suffix, "parquet")
    getattr(records, f"write_{kind}")(path)


def days(rows, length=700):
    """Cut a log in the middle of its charges and discharges."""
    return enumerate(rows.iter_slices(length))


def interleaved(records):
    return records.sort(pl.int_range(pl.len()).over("cell"), maintain_order=True)


def one_file(records, folder):
    write(records, folder / "all.parquet")


def one_file_by_time(records, folder):
    write(interleaved(records), folder / "all.parquet")


def file_per_cell(records, folder):
    for cell, rows in cells_of(records).items():
        write(rows.drop("cell"), folder / f"{cell}.parquet")


def daily_files_of_all_cells(records, folder):
    for day, rows in days(interleaved(records), 1500):
        write(rows, folder / f"day{day}.parquet")


def daily_text_files(records, folder):
    for cell, log in cells_of(records).items():
        for day, rows in days(log):
            write(rows, folder / f"{day}-{cell}.csv")


def hive_by_cell(records, folder):
    for cell, log in cells_of(records).items():
        for day, rows in days(log.drop("cell")):
            write(rows, folder / f"cell={cell}" / f"day={day}" / "0.parquet")


def hive_by_day(records, folder):
    for cell, log in cells_of(records).items():
        for day, rows in days(log.drop("cell")):
            write(rows, folder / f"day={day}" / f"cell={cell}" / "0.parquet")


LAYOUTS = [
    one_file,
    one_file_by_time,
    file_per_cell,
    daily_files_of_all_cells,
    daily_text_files,
    hive_by_cell,
    hive_by_day,
]


def assert_same(found, expected):
    """Every value, and the order of the rows."""
    for name in TABLES:
        tables = (getattr(one, name).lazy().collect() for one in (found, expected))
        assert_frame_equal(*tables, check_exact=True)


def assert_same_cells(found, expected, any_order=False):
    """Every value but the notes on files. With ``any_order``, the cells may have another order."""
    tables = []
    for result in (found, expected):
        segments = result.segments.lazy().collect()
        ids = segments.sort("cell", "segment")["segment"] if any_order else segments["segment"]
        renumbered = pl.col("segment").replace_strict(ids, range(len(ids)), return_dtype=pl.Int64)
        of_result = [getattr(result, name).lazy().with_columns(renumbered) for name in TABLES]
        problems = of_result.pop().drop_nulls("cell").sort("cell", maintain_order=True)
        tables.append([*(one.sort("segment", maintain_order=True) for one in of_result), problems])
    for one, other in zip(*tables, strict=True):
        assert_frame_equal(one.collect(), other.collect(), check_exact=True)


def assert_plain_parquet(out, expected):
    """The folder as any other tool sees it."""
    for name in TABLES:
        files = sorted((out / name).iterdir())
        table = pl.concat(pl.read_parquet(file) for file in files)
        assert_frame_equal(table, getattr(expected, name).lazy().collect(), check_exact=True)


def assert_same_rows_in_files(out, expected):
    """A folder in layers as any other tool sees it: the right rows, under ids of its own."""
    tables = {name: pl.read_parquet(out / name) for name in TABLES}
    stored = tables["segments"].sort("cell", "start_time_s")["segment"]
    ids = expected.segments.sort("cell", "start_time_s")["segment"]
    for name, table in tables.items():
        found = table.with_columns(pl.col("segment").replace_strict(stored, ids))
        both = [found, getattr(expected, name)]
        if name == "problems":
            both = [one.drop_nulls("cell").sort("cell", "row", "kind") for one in both]
        assert_frame_equal(*(one.sort("segment", maintain_order=True) for one in both))


class Crash(BaseException):
    pass


def resumed_after_each_crash(folder, out, earlier, monkeypatch, stride):
    """Stop a run at every so many changes to the folder, and yield the results of the next run."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # the machine itself stays up
    for steps in itertools.count(0, stride):
        shutil.rmtree(out, ignore_errors=True)
        if earlier:
            shutil.copytree(earlier, out)
        with monkeypatch.context() as patch:
            crash_after(steps, patch)
            try:
                fi.analyze_archive(folder, out)
                break
            except Crash:
                pass
        yield fi.analyze_archive(folder, out)
    assert steps > 3 * stride


def crash_after(steps, patch):
    """Let so many changes to the folder through, and none after them."""
    count = itertools.count()

    def guarded(change):
        def call(*arguments):
            if next(count) >= steps:
                raise Crash
            change(*arguments)

        return call

    for name in ("write_text", "write_table", "copy_table", "remove"):
        patch.setattr(Disk, name, guarded(getattr(Disk, name)))


def rows_read(source, out, **options):
    """Run into ``out``; return the results and how many rows that took."""
    counts = [0]
    results = fi.analyze_archive(
        source, out, progress=lambda share, rows: counts.append(rows), **options
    )
    return results, counts[-1]


def start_command(*arguments, block_rows=None):
    """Start ``fastica`` in a process of its own; with ``block_rows``, it stores each piece."""
    setup = f"blocks.BLOCK_ROWS, task.PART_BYTES = {block_rows}, 1" if block_rows else "pass"
    code = f"from fastica._batch import blocks, task; {setup}; import fastica.cli as c; c.main()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.002)


def manifests(out):
    return len(list((out / "_work").glob("*.json")))
