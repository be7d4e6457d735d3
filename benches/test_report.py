"""The report on a million cycles: its size, its time and its memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import fastica as fi
from fastica.simulate import faulty
from replicating import KNEE, replicate

SEED_CELLS = 20
# Reports its own peak, since that of a child process starts from its parent's.
REPORT = """
import atexit, pathlib, re, sys, time
from fastica.cli import main
status = pathlib.Path("/proc/self/status")
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]
atexit.register(lambda: print(time.process_time(), peak(), file=sys.stderr))
main()
"""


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
