"""The fast path for small files never changes a result."""

import copy
import dataclasses
import pickle

import numpy as np
import polars as pl
import pytest

import archiving as a
import fastica as fi
from fastica._batch import small_files
from fastica._batch.settings import Settings
from fastica._batch.sources import list_sources
from fastica.read import ReadOptions, open_input

TIME, VOLTAGE, CURRENT = pl.col("time_s"), pl.col("voltage_v"), pl.col("current_a")
ROW = pl.int_range(pl.len())
FLAWS = [
    lambda rows: rows.with_columns(-CURRENT),
    lambda rows: rows.with_columns(CURRENT.abs()),
    lambda rows: rows.with_columns(CURRENT * 0),
    lambda rows: rows.with_columns(VOLTAGE * 1000),
    lambda rows: rows.with_columns(VOLTAGE * 96),
    lambda rows: rows.with_columns(VOLTAGE / 20),
    lambda rows: rows.with_columns(VOLTAGE + (ROW.hash(1) % 100) / 2000),
    lambda rows: rows.with_columns(VOLTAGE + ROW // 40 * CURRENT.sign() / 2),
    lambda rows: rows.with_columns(TIME // 600 * 600),
    lambda rows: rows.with_columns(TIME % 5000),
    lambda rows: rows.with_columns(pl.when(ROW % 4 == 0).then(CURRENT)),
    lambda rows: rows.with_columns(cycle=(ROW % 3).cast(pl.Int32)),
    lambda rows: rows.with_columns(cell=(ROW % 2).cast(pl.String)),
    lambda rows: rows.with_columns(TIME * 1000),
    lambda rows: rows.with_columns(TIME * 1000 + 1.7e12),
    lambda rows: rows.with_columns(CURRENT * 1e6),
    lambda rows: rows.with_columns(
        CURRENT * (1 + ROW // 8 % 2), VOLTAGE - ROW // 8 % 2 * CURRENT / 9
    ),
    lambda rows: rows.reverse(),
    lambda rows: rows.sample(fraction=1, shuffle=True, seed=1),
    lambda rows: pl.concat([rows.head(200), rows.slice(150)]),
    lambda rows: rows.head(120),
    lambda rows: rows.head(4),
]


def cycles(count, chemistry="nmc"):
    records = fi.simulate.fleet(1, count, samples=300, chemistry=chemistry).records
    return list(records.iter_slices(300))


def write_all(frames, folder):
    for place, rows in enumerate(frames):
        a.write(rows, folder / f"{place}.parquet")


def screened(sources):
    settings = Settings.checked(None, False, True, None, None, None)
    pieces = small_files.read_together(sources, settings, 1 << 20)
    return [not any(source is piece for piece in pieces) for source in sources]


def through_the_reader(source, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(small_files, "MAX_FILE_BYTES", 0)
        return fi.analyze(source, **options)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_clean_files_pass(chemistry, folder):
    write_all(cycles(20, chemistry), folder)
    assert all(screened(list_sources(folder, None)))


def test_a_slow_check_up_passes(folder):
    write_all([fi.simulate.stepped_charge(fi.simulate.cell(), [0.01], interval_s=600)] * 2, folder)
    assert all(screened(list_sources(folder, None)))


def test_the_reader_leaves_alone_whatever_passes(folder):
    rng = np.random.default_rng(0)
    frames = cycles(200) + cycles(200, "lfp")
    for place, rows in enumerate(frames):
        for flaw in rng.choice(FLAWS, rng.integers(1, 4)):
            frames[place] = rows = flaw(rows)
    write_all(frames, folder)
    sources = list_sources(folder, None)
    passed = np.flatnonzero(screened(sources))
    assert 20 < len(passed) < 200
    for place in passed:
        reading = open_input(sources[place].data, ReadOptions())
        assert reading.notes == []
        assert reading.records.collect().equals(frames[place])


def test_a_small_frame_equals_the_same_through_the_reader(monkeypatch):
    rows = cycles(1)[0]
    frames = [rows, rows.drop("cell", "cycle"), rows.with_columns(TIME + 1.7e9, cell=7, vin=8)]
    frames += [flaw(rows) for flaw in FLAWS[:2]] + [rows.cast({pl.Float64: pl.Float32})]
    found = list(map(fi.analyze, frames))
    monkeypatch.setattr(small_files, "MAX_FRAME_ROWS", 0)
    for frame, result in zip(frames, found, strict=True):
        a.assert_same(result, fi.analyze(frame))


def test_tables_that_are_built_on_first_use_survive_copying():
    rows = cycles(1)[0]
    for duplicate in (copy.copy, dataclasses.replace, lambda one: pickle.loads(pickle.dumps(one))):
        a.assert_same(duplicate(fi.analyze(rows)), fi.analyze(rows.lazy()))
    assert not hasattr(fi.analyze(rows), "segment")


@pytest.mark.filterwarnings("ignore:300 rows of .* have no value")
def test_odd_files_among_clean_ones(folder, monkeypatch):
    frames = cycles(60)
    frames[7] = frames[7].with_columns(-CURRENT)
    frames[15] = frames[15].with_columns(
        CURRENT.abs(), state=pl.when(CURRENT > 0).then(pl.lit("C")).otherwise(pl.lit("D"))
    )
    frames[23] = frames[23].clear()
    frames[24] = frames[24].with_columns(cell=pl.lit(None, pl.String))
    frames[31] = frames[31].drop("cycle")
    frames[40] = frames[40].cast({"voltage_v": pl.Float32})
    frames[41] = frames[41].select(reversed(frames[41].columns))
    write_all(frames, folder)
    (folder / "50.parquet").write_bytes(b"PAR1")
    found = fi.analyze(folder)
    a.assert_same(found, through_the_reader(folder, monkeypatch))
    assert {"current_flipped", "current_signed", "unreadable"} <= set(found.problems["kind"])


@pytest.mark.parametrize("dropped", [[], ["cell"], ["cell", "cycle"]])
def test_partitions_and_other_types(dropped, folder, monkeypatch):
    for place, rows in enumerate(cycles(8)):
        rows = rows.with_columns(temperature_c=20 + VOLTAGE, humidity=0.4).drop(dropped)
        rows = rows.cast({pl.Float64: pl.Float32, pl.Int32: pl.UInt16})
        a.write(rows, folder / "cell=a" / f"cycle={place + 10}" / "0.parquet")
    found = fi.analyze(folder, thermal=True)
    assert len(found.segments) == 16
    a.assert_same(found, through_the_reader(folder, monkeypatch, thermal=True))


@pytest.mark.parametrize("use_pyarrow", [False, True])
@pytest.mark.parametrize("rows", [0, 1, 63, 64, 8192, 1_100_000])
def test_rows_in_the_footer(rows, use_pyarrow, tmp_path):
    if use_pyarrow:
        pytest.importorskip("pyarrow")
    # The name's length is the byte that also starts the number of rows.
    table = pl.DataFrame({"x" * 0x16: np.zeros(rows, np.int8), "flag": np.zeros(rows, np.bool_)})
    table.write_parquet(path := tmp_path / "a", use_pyarrow=use_pyarrow, row_group_size=300_000)
    assert small_files._stated_rows(path.read_bytes()) == rows
