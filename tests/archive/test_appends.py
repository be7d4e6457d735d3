"""An append reads and writes little more than the new rows, and equals a fresh analysis."""

import json
import shutil

import numpy as np
import polars as pl
import pytest

import archiving as a
import fastica as fi
from fastica._batch import task
from fastica.archive import publish

pytestmark = pytest.mark.filterwarnings("error::fastica.FasticaWarning")

DAYS = a.daily_logs(vehicles=3, days=64)


@pytest.fixture(autouse=True)
def layers(monkeypatch):
    """Store even these small results in layers, of several parts."""
    monkeypatch.setattr(task, "MAX_REWRITTEN_BYTES", 0)
    monkeypatch.setattr(publish, "PART_SEGMENTS", 150)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


def add(days, folder, first=0):
    for number, rows in enumerate(days, first):
        a.write(rows, folder / f"day{number}.parquet")


def updated(folder, out, expected=None, **options):
    """Run again; return the shares of all rows that were read and of all segments written."""
    before = set(out.glob("segments/*"))
    results, rows = a.rows_read(folder, out, **options)
    expected = fi.analyze(folder if expected is None else expected, **options)
    a.assert_same_cells(results, expected)
    a.assert_same_rows_in_files(out, expected)
    written = sum(len(pl.read_parquet(file)) for file in set(out.glob("segments/*")) - before)
    return rows / results.run["counts"]["rows"], written / len(expected.segments)


@pytest.mark.parametrize(
    ("change", "days_read"),
    [
        (lambda rows: rows, 3),
        (lambda rows: rows.drop("cycle"), 13),
        (lambda rows: rows.with_columns(pl.col("time_s") - a.EPOCH), 3),
    ],
    ids=["cycles", "no cycles", "no dates"],
)
def test_a_new_day(change, days_read, folder, out):
    days = list(map(change, DAYS))
    add(days[:60], folder)
    assert updated(folder, out) == (1, 1)
    for day in (60, 61):
        add(days[day : day + 1], folder, day)
        read, written = updated(folder, out, pl.concat(days[: day + 1]))
        assert read <= days_read / 60
        assert written <= 1.5 * days_read / 60
    assert updated(folder, out) == (0, 0)


def test_late_rows_redo_only_from_where_they_land(folder, out):
    is_late = pl.int_range(pl.len()) % 20 == 3
    add([*DAYS[:55], DAYS[55].filter(~is_late), *DAYS[56:60]], folder)
    fi.analyze_archive(folder, out)
    add([pl.concat([DAYS[60], DAYS[55].filter(is_late)])], folder, 60)
    assert updated(folder, out, pl.concat(DAYS[:61]))[0] < 0.3
    add(DAYS[61:62], folder, 61)
    assert updated(folder, out, pl.concat(DAYS[:62]))[0] < 0.15


def test_parts_do_not_pile_up(folder, out):
    add(DAYS[:24], folder)
    counts = []
    for day in range(24, 40):
        add(DAYS[day : day + 1], folder, day)
        results = fi.analyze_archive(folder, out)
        counts.append((len(results.run["parts"]), len(list(out.glob("_work/*")))))
    assert max(parts for parts, _ in counts) <= 8
    assert max(files for _, files in counts) <= 19
    a.assert_same(results, fi.analyze(pl.concat(DAYS[:40])))


@pytest.mark.parametrize("seed", range(3))
def test_any_changes_end_as_a_fresh_run(seed, folder, out, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr("fastica._batch.blocks.BLOCK_ROWS", int(rng.choice([500, 1 << 20])))
    monkeypatch.setattr(task, "PART_BYTES", int(rng.choice([100_000, 1 << 30])))
    days = [rows.drop("cycle") for rows in DAYS] if seed == 1 else DAYS
    a.write(pl.concat(days[:20]).sort("cell", maintain_order=True), folder / "day0.parquet")
    for day in range(20, 25):
        rows = days[day].filter(pl.col("cell") != f"cell_00{rng.integers(6)}")
        is_late = pl.Series(rng.random(len(rows)) < rng.choice([0, 0.05]))
        add([rows.filter(~is_late)], folder, day)
        if rng.random() < 0.3:
            add([days[rng.integers(day)].tail(50)], folder, 200 + day)
        if day > 21 and rng.random() < 0.3:
            (folder / f"day{day - 2}.parquet").unlink()
        updated(folder, out)
        add([rows.filter(is_late)], folder, 100 + day)


def test_a_pack_goes_on_too(folder, out):
    days = [rows.with_columns(v1="voltage_v", v2=pl.col("voltage_v") + 0.01) for rows in DAYS[:21]]
    for name, pack in (("mean", fi.Pack(series=1)), ("cells", fi.Pack("v?"))):
        add(days[:20], folder / name)
        fi.analyze_archive(folder / name, out / name, pack=pack)
        add(days[20:], folder / name, 20)
        assert updated(folder / name, out / name, pack=pack)[0] < 0.2


@pytest.fixture
def appended(folder, out):
    add(DAYS[:20], folder)
    fi.analyze_archive(folder, out)
    add(DAYS[20:21], folder, 20)
    return fi.analyze_archive(folder, out)


def test_queries_on_layers(appended, out, run):
    expected = fi.analyze(pl.concat(DAYS[:21]))
    queries = [
        lambda table: table.head(3),
        lambda table: table.tail(3),
        lambda table: table.head(60).filter(pl.col("segment") > 50),
        lambda table: table.filter(pl.col("segment") > 50).head(60),
        lambda table: table.filter(pl.col("segment").is_in([3, 41, 42, 100])),
        lambda table: table.filter(pl.col("segment") < 0),
        lambda table: table.select(pl.len()),
        lambda table: table.select(table.collect_schema().names()[-1]),
    ]
    for name in a.TABLES:
        for query in queries:
            assert query(getattr(appended, name)).collect().equals(query(getattr(expected, name)))
    of_cell = appended.peaks.filter(cell="cell_001").filter(pl.col("height") > 3).select("track")
    assert of_cell.collect(engine="streaming").equals(
        expected.peaks.filter(pl.col("height") > 3, cell="cell_001").select("track")
    )
    together = pl.collect_all([getattr(appended, name) for name in a.TABLES])
    assert list(map(len, together)) == [len(getattr(expected, name)) for name in a.TABLES]
    np.testing.assert_array_equal(appended.curve(83).dqdv, expected.curve(83).dqdv)
    assert appended.grid(3.5, 4, 0.1).collect().equals(expected.grid(3.5, 4, 0.1))
    assert appended.dva_peaks().collect().equals(expected.dva_peaks())
    assert appended.cycles().lazy().collect().equals(expected.cycles())
    assert (run("report", out)[0], run("export", out)[0]) == (0, 0)


def test_one_curve_of_a_layered_folder_opens_only_its_own_part(appended, out):
    expected = appended.curve(3).dqdv
    index = pl.read_parquet(out / appended.run["index"])
    others = set(index["part"]) - {index["part"][0]}
    assert others
    for file in (out / table / f"{part}.parquet" for table in a.TABLES for part in others):
        file.write_bytes(b"")
    np.testing.assert_array_equal(appended.curve(3).dqdv, expected)
    with pytest.raises(fi.InputError, match="no segment"):
        appended.curve(10**6)


def test_damage_to_a_layer_or_the_index_is_mended(appended, folder, out):
    index = json.loads((out / "run.json").read_text())["index"]
    for victim in (out / index, min(out.glob("curves/part-*"))):
        content = bytearray(victim.read_bytes())
        content[len(content) // 3] ^= 1
        victim.write_bytes(content)
        with pytest.raises(fi.InputError, match="damaged"):
            fi.open_results(out)
        updated(folder, out)
        fi.open_results(out)


def test_a_crash_at_any_step_of_an_append(appended, folder, out, tmp_path, monkeypatch):
    earlier = shutil.copytree(out, tmp_path / "earlier")
    add([pl.concat([DAYS[21], DAYS[20].tail(5)])], folder, 21)
    expected = fi.analyze(folder)
    for resumed in a.resumed_after_each_crash(folder, out, earlier, monkeypatch, stride=5):
        a.assert_same(resumed, expected)
        a.assert_same_rows_in_files(out, expected)
