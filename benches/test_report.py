"""The report on a million cycles: its size, its time and its memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastica as fi
from fastica.archive.folder import TABLES, Folder, files_of, final_name
from fastica.archive.runfile import write_run
from fastica.archive.store import store_at
from fastica.simulate import faulty

PART_SEGMENTS = 16_000
SEED_CELLS = 20
KNEE = "cell_003"
# Reports its own peak, since that of a child process starts from its parent's.
REPORT = """
import atexit, pathlib, re, sys, time
from fastica.cli import main
status = pathlib.Path("/proc/self/status")
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]
atexit.register(lambda: print(time.process_time(), peak(), file=sys.stderr))
main()
"""


def replicate(small, out, cells, cycles):
    """Write a result folder of `cells` healthy lives and one knee, stretched to `cycles`."""
    tables = {name: getattr(small, name).collect() for name in TABLES}
    lives = tables["segments"].group_by("cell", maintain_order=True).agg("segment")
    healthy = np.array(lives.filter(pl.col("cell") != KNEE)["segment"].to_list())
    knee = np.array(lives.filter(cell=KNEE)["segment"][0])
    out.mkdir()
    folder, parts, checksums = Folder(store_at(out, None)), [], {}
    for first in range(0, 2 * cells * cycles, PART_SEGMENTS):
        new = np.arange(first, min(first + PART_SEGMENTS, 2 * cells * cycles))
        cell, cycle = new // (2 * cycles), new // 2 % cycles
        place = 2 * (cycle * (len(knee) // 2) // cycles) + new % 2
        old = np.where(cell == 3, knee[place], healthy[cell % len(healthy), place])
        keys = pl.DataFrame({"old": old, "segment": new, "cell": cell, "cycle": cycle})
        keys = keys.with_columns(cell="cell_" + pl.col("cell").cast(pl.String).str.zfill(3))
        parts.append(final_name(first, 0))
        part = {}
        for name, table in tables.items():
            rest = table.rename({"segment": "old"}).drop("cell", "cycle", strict=False)
            rows = keys.join(rest, on="old", maintain_order="left_right").select(table.columns)
            if name == "curves":
                # Exact copies would compress to nothing, and be read far faster than real curves.
                rows = rows.with_columns(pl.col("dqdv") * (1 + 1e-12 * pl.col("segment")))
            part[name] = rows
        written = folder.write_part(parts[-1], part.__getitem__)
        checksums |= dict(zip(files_of(parts[-1:]), written, strict=True))
    counts = {name: folder.rows(name, parts) for name in ("segments", "peaks", "problems")}
    counts = small.run["counts"] | counts | {"cells": cells}
    files = [{"path": file, **checksum._asdict()} for file, checksum in checksums.items()]
    write_run(folder.store, small.run | {"parts": parts, "counts": counts, "checksums": files})


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize(("cells", "cycles"), [(8, 125_000), (1000, 1000), (100_000, 10)])
def test_report_on_a_million_cycles(figure, cells, cycles):
    # Not tmp_path, which pytest keeps: the folder is gigabytes.
    with tempfile.TemporaryDirectory() as name:
        work, life = Path(name), min(cycles, 50)
        records = faulty.faulty_records(SEED_CELLS, life, {KNEE: (faulty.knee, life // 3)})
        records.write_parquet(work / "records.parquet")
        small = fi.analyze_archive(work / "records.parquet", work / "small")
        replicate(small, work / "large", cells, cycles)
        stored = sum(file.stat().st_size for file in (work / "large").rglob("*.parquet"))

        started = time.perf_counter()
        command = [sys.executable, "-c", REPORT, "report", str(work / "large")]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - started
        page = (work / "large" / "report.html").read_bytes()

    assert f"1 of {cells:,} cells\n  {KNEE}: Capacity" in done.stdout
    assert b"<dd>1,000,000</dd>" in page
    assert b"evenly spread" in page or b"an even spread" in page
    assert len(page) < 15e6
    cpu_s, peak_kb = map(float, done.stderr.split()[-2:])
    figure(
        f"{len(page) / 1e6:.1f} MB (target 15) in {seconds:.1f} s (target 30), with {cpu_s:.1f} s "
        f"of CPU and {peak_kb / 1024:.0f} MB of memory, from {stored / 1e9:.1f} GB"
    )
