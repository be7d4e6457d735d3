"""What a result folder holds, and which folders are refused."""

import json

import numpy as np
import polars as pl
import pytest

import archiving as a
import fastica as fi


@pytest.fixture
def done(folder, out):
    a.file_per_cell(a.fleet(), folder)
    return fi.analyze_archive(folder, out)


def contents(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def edit_run(out, **changes):
    path = out / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_run_json_is_enough_to_repeat_the_run(folder, out):
    a.one_file(a.fleet(), folder)
    method = fi.Lean(bucket=0.004, filter=[1, 2, 1])
    fi.analyze_archive(folder, out, method, current_sign="charge")
    run = json.loads((out / "run.json").read_text())
    assert (run["format_version"], run["fastica_version"]) == (2, fi.__version__)
    size = (folder / "all.parquet").stat().st_size
    assert run["inputs"] == [{"path": str(folder / "all.parquet"), "bytes": size, "rows": 7200}]

    results = fi.open_results(out)
    assert results.method == method
    again = fi.analyze(run["inputs"][0]["path"], results.method, **run["settings"]["read"])
    a.assert_same(results, again)
    for name in ("segments", "peaks", "problems"):
        assert run["counts"][name] == len(getattr(again, name))
    np.testing.assert_array_equal(results.curve(17).dqdv, again.curve(17).dqdv)
    assert repr(results).endswith(f"4 cells, 48 segments, {len(again.peaks)} peaks>")


def test_pyarrow_reads_each_table_as_a_dataset(done, out):
    parquet = pytest.importorskip("pyarrow.parquet", exc_type=ImportError)
    for name in a.TABLES:
        assert pl.from_arrow(parquet.read_table(out / name)).equals(getattr(done, name).collect())


def test_plateaus(folder, out):
    a.one_file(a.fleet(1, 1), folder)
    plateaus = fi.analyze_archive(folder, out, "sigmoids").plateaus().collect()
    assert len(plateaus) > 2
    assert plateaus.equals(fi.analyze(folder, "sigmoids").plateaus())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "spline"}, "method='lean', not 'spline'"),
        ({"method": fi.Lean(bucket=0.01)}, "bucket=None, not 0.01"),
        ({"thermal": True}, "thermal=False, not True"),
        ({"pack": fi.Pack(series=2)}, "pack=None"),
        ({"units": {"current": "mA"}}, "units=None"),
    ],
)
def test_other_settings_are_refused(settings, message, done, folder, out):
    before = contents(out)
    with pytest.raises(fi.InputError, match=message):
        fi.analyze_archive(folder, out, **settings)
    assert contents(out) == before


def test_a_run_that_gave_nothing_does_not_bind_the_settings(folder, out):
    a.one_file(a.fleet().rename({"voltage_v": "reading"}), folder)
    with pytest.raises(fi.InputError, match="no voltage column"):
        fi.analyze_archive(folder, out)
    results = fi.analyze_archive(folder, out, columns={"voltage": "reading"})
    assert results.run["counts"]["segments"] == 48


def test_results_outlive_a_run_that_can_read_nothing(done, folder, out, tmp_path):
    folder.rename(tmp_path / "moved")
    (tmp_path / "notes.csv").write_text("not,records\n1,2\n")
    with pytest.raises(fi.InputError, match=r"notes\.csv"):
        fi.analyze_archive(tmp_path / "notes.csv", out)
    a.assert_same(fi.open_results(out), fi.analyze(a.fleet()))


def test_a_newer_format_is_refused(done, folder, out):
    edit_run(out, format_version=3)
    for call in (lambda: fi.open_results(out), lambda: fi.analyze_archive(folder, out)):
        with pytest.raises(fi.InputError, match=r"format version 3.*upgrade"):
            call()


def test_another_release_opens_the_results_but_does_not_add_to_them(done, folder, out):
    edit_run(out, fastica_version="0.0.1")
    assert fi.open_results(out).segments.collect().height == 48
    with pytest.raises(fi.InputError, match=r"written by fastica 0\.0\.1"):
        fi.analyze_archive(folder, out)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("thesis.tex", "mine"),
        ("segments/part-0.parquet", "mine"),
        ("run.json", '{"mine": 1}'),
        ("run.json", "[1"),
        ("run.json", '{"format_version": "1"}'),
    ],
)
def test_someone_elses_folder_is_left_as_it_is(name, text, folder, out):
    a.one_file(a.fleet(), folder)
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text(text)
    with pytest.raises(fi.InputError, match=r"other files|not written by fastica"):
        fi.analyze_archive(folder, out)
    with pytest.raises(fi.InputError, match=r"run\.json"):
        fi.open_results(out)
    assert contents(out) == {out / name: text.encode()}


def test_files_added_to_the_results_are_kept(done, folder, out):
    mine = [out / "notes.txt", out / "peaks" / "part-mine.parquet", out / "_work" / "mine.json"]
    for path in mine:
        path.write_text("mine")
    (folder / "cell_000.parquet").unlink()
    a.assert_same(fi.analyze_archive(folder, out), fi.analyze(folder))
    assert [path.read_text() for path in mine] == ["mine"] * 3


@pytest.mark.parametrize(
    "changes", [{"parts": []}, {"parts": ["inputs"]}, {"counts": None}, {"inputs": [{"path": 7}]}]
)
def test_a_damaged_run_json_is_one_clear_error(changes, done, out):
    edit_run(out, **changes)
    with pytest.raises(fi.InputError, match=r"run\.json is damaged"):
        fi.open_results(out)


def test_the_results_of_other_files_are_not_replaced(folder, out):
    a.file_per_cell(a.fleet(), folder)
    fi.analyze_archive(folder / "cell_000.parquet", out)
    with pytest.raises(fi.InputError, match="results of other files"):
        fi.analyze_archive(folder / "cell_001.parquet", out)


def test_wrong_arguments_leave_no_folder(folder, out):
    a.one_file(a.fleet(), folder)
    for arguments, options, message in [
        ((folder / "none", out), {}, "no such file"),
        ((folder, folder / "all.parquet"), {}, "is a file"),
        ((folder, ""), {}, "must be a path or a URL"),
        ((folder, "ftp://127.0.0.1/results"), {}, "must be a path or a URL"),
        ((folder, out), {"executor": "dask"}, "must be a distributed.Client"),
        ((folder, "a\0"), {}, "must be UTF-8 text"),
        ((folder, out), {"progress": True}, "progress must be a function"),
        ((folder, out), {"threads": 0}, "threads must be"),
        ((folder, out), {"thread": 2}, "no option 'thread'"),
    ]:
        with pytest.raises(fi.InputError, match=message):
            fi.analyze_archive(*arguments, **options)
    assert not out.exists()


def test_progress_rises_to_one(folder, out, small_blocks):
    a.file_per_cell(a.fleet(), folder)
    seen = []
    fi.analyze_archive(folder, out, progress=lambda *state: seen.append(state))
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == ((0, 0), (1, 7200))
    assert len({share for share, _ in seen}) == 5
