"""What understanding a file costs on top of parsing it."""

import numpy as np
import polars as pl
import pytest

from fastica.read import Input, ReadOptions, find_inputs, open_input, read

CYCLE_ROWS = 7200
HEADERS = {
    "own names": {},
    "cycler names": {
        "cycle": "Cycle_Index",
        "time_s": "Test_Time(s)",
        "voltage_v": "Voltage(V)",
        "current_a": "Current(mA)",
        "temperature_c": "Temperature(C)",
    },
}


def cycling(rows):
    time = np.arange(rows, dtype=np.float64)
    phase = time % CYCLE_ROWS / CYCLE_ROWS
    noise = np.random.default_rng(0).normal(size=(3, rows))
    columns = {
        "cycle": np.arange(rows) // CYCLE_ROWS,
        "time_s": time,
        "voltage_v": (4.2 - 2.2 * np.abs(phase - 0.5) + 2e-4 * noise[0]).round(6),
        "current_a": (np.where(phase < 0.5, 2, -2) + 1e-3 * noise[1]).round(6),
        "temperature_c": (25 + 0.1 * noise[2]).round(3),
    }
    return pl.DataFrame(columns)


@pytest.mark.parametrize("names", HEADERS)
def test_csv_of_200_mb(race, tmp_path, names):
    records, path = cycling(5_300_000), tmp_path / "cell.csv"
    export = (
        records.with_columns((pl.col("current_a") * 1000).round(3)) if HEADERS[names] else records
    )
    export.rename(HEADERS[names]).write_csv(path)
    assert path.stat().st_size > 200e6
    ours, _ = race(
        lambda: read(path), lambda: pl.read_csv(path), against="polars.read_csv", target=1 / 1.3
    )
    for column in records:
        np.testing.assert_allclose(ours[column.name], column, rtol=1e-12)


@pytest.mark.parametrize(
    ("layout", "dialect"),
    [
        ("%Y-%m-%d %H:%M:%S", {}),
        ("%m/%d/%Y %I:%M:%S%.3f %p", {}),
        ("%Y-%m-%dT%H:%M:%S+00:00", {}),
        ("%d.%m.%Y %H:%M:%S", {"separator": ";", "decimal_comma": True}),
    ],
    ids=["ISO", "AM and PM", "offset from UTC", "decimal commas"],
)
def test_csv_with_dates(race, tmp_path, layout, dialect):
    records = cycling(1_000_000).with_columns(pl.col("time_s") + 1_714_600_000)
    dates = pl.from_epoch(pl.col("time_s").cast(pl.Int64)).dt.strftime(layout)
    records.write_csv(seconds := tmp_path / "seconds.csv", **dialect)
    records.with_columns(dates).write_csv(dated := tmp_path / "dates.csv", **dialect)
    ours, theirs = race(lambda: read(dated), lambda: read(seconds), against="the csv with seconds")
    assert ours.drop("cell").equals(theirs.drop("cell"))


@pytest.mark.parametrize("rows", [20_000, 1_000_000, 10_000_000])
def test_parquet(race, tmp_path, rows):
    records, path = cycling(rows), tmp_path / "cell.parquet"
    records.write_parquet(path)
    ours, theirs = race(
        lambda: open_input(Input(str(path)), ReadOptions()).records.collect(),
        lambda: pl.read_parquet(path),
        against="polars.read_parquet",
    )
    assert ours.equals(theirs)


def test_listing_of_20_000_files(race, tmp_path):
    for cell in range(200):
        folder = tmp_path / f"cell={cell}"
        folder.mkdir()
        for part in range(100):
            (folder / f"{part}.parquet").touch()
    ours, theirs = race(
        lambda: find_inputs(tmp_path), lambda: sorted(tmp_path.rglob("*.parquet")), against="rglob"
    )
    assert {one.path for one in ours} == set(map(str, theirs))
