"""Adding a day to a year of a fleet's records: rows, bytes and time."""

import os
import shutil
import time

import polars as pl
import pytest

import archiving as a
import fastica as fi

VEHICLES = int(os.environ.get("FASTICA_BENCH_VEHICLES", "200"))
DAYS = 365
# Enough appends to include several that merge layers.
APPENDS = 8


def measured(folder, out):
    """Run; return the rows read, the bytes of new files, and the seconds."""
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    started = time.perf_counter()
    _, rows = a.rows_read(folder, out)
    seconds = time.perf_counter() - started
    new = (p for p in out.rglob("*") if p.is_file() and before.get(p) != p.stat().st_mtime_ns)
    return rows, sum(path.stat().st_size for path in new), seconds


@pytest.mark.parametrize("cycles", ["with cycles", "without cycles"])
def test_a_day_after_a_year(cycles, tmp_path, figure):
    """A file a day for all vehicles, with 1,000 rows each. Ten simulated ones stand in for all."""
    folder, out = tmp_path / "records", tmp_path / "results"
    appends = []
    for day, rows in enumerate(a.daily_logs(10, DAYS + APPENDS, samples=1000)):
        rows = rows if cycles == "with cycles" else rows.drop("cycle")
        copies = (rows.with_columns(pl.col("cell") + f"_{k}") for k in range(VEHICLES // 10))
        a.write(pl.concat(copies), folder / f"day{day}.parquet")
        if day >= DAYS - 1:
            appends.append(measured(folder, out))
    fresh = measured(folder, tmp_path / "fresh")
    a.assert_same(fi.open_results(out), fi.open_results(tmp_path / "fresh"))
    shares = pl.DataFrame(appends[1:], ["rows", "bytes", "time"], orient="row")
    for (name, target), whole in zip(
        {"rows": 5, "bytes": None, "time": 20}.items(), fresh, strict=True
    ):
        percent = shares[name] * 100 / whole
        goal = f" (target {target} % at most)" if target else ""
        figure(
            f"{name}: {percent.mean():.1f} % of a fresh run, at most {percent.max():.1f} %{goal}"
        )
    figure(f"a fresh run takes {fresh[2]:.1f} s")
    assert shares["rows"].max() < 0.05 * fresh[0]
    shutil.rmtree(tmp_path)
