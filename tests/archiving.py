"""Fleets laid out as files in several ways, and comparisons of their results."""

import subprocess
import sys
import time
from functools import cache

import polars as pl
from polars.testing import assert_frame_equal

import fastica as fi

TABLES = ("segments", "curves", "peaks", "problems")


@cache
def fleet(cells=4, cycles=6, samples=300):
    """Records with a few missing voltages, so that ``problems`` has rows too."""
    records = fi.simulate.fleet(cells, cycles, samples=samples).records
    is_kept = pl.int_range(pl.len()) % 997 != 100
    return records.with_columns(pl.when(is_kept).then("voltage_v"))


def cells_of(records):
    return {key[0]: rows for key, rows in records.partition_by("cell", as_dict=True).items()}


def write(records, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    (records.write_csv if path.suffix == ".csv" else records.write_parquet)(path)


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


def assert_plain_parquet(out, expected):
    """The folder as any other tool sees it."""
    for name in TABLES:
        files = sorted((out / name).iterdir())
        table = pl.concat(pl.read_parquet(file) for file in files)
        assert_frame_equal(table, getattr(expected, name).lazy().collect(), check_exact=True)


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
