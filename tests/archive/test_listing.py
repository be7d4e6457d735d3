"""Which files a path, glob or URL stands for: the same on a disk and on moto's S3 server."""

import glob
import gzip
import json
from pathlib import Path

import polars as pl
import pytest

import archiving as a
import fastica as fi
from fastica._util.remote import Remote
from fastica.read import find_inputs
from fastica.read.formats import _remote, large_text
from scattering import assert_same_cells

RECORDS = [
    "c1.csv",
    "c2.csv",
    "c10.csv",
    "Si+C_1.csv",
    "SiC_1.csv",
    "cell_a.csv",
    "cell_b/1.csv",
    "cell_b/deep/2.csv",
    "Prüfung/25°C.csv",
    "run#1/50%.csv",
    "notes/x.csv",
    "_day=1/x.csv",
]
CLUTTER = {
    "cell_b/_SUCCESS": "x",
    "cell_b/_temporary/0.csv": "x",
    ".git/x.csv": "x",
    "README.md": "x",
    "notes/run.json": '{"operator": "A"}',
    "old/run.json": '{"format_version": 1, "fastica_version": "0.1.0"}',
    "old/export/curves.csv": "x",
}


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def names(source, root, options=None):
    return [one.path[len(str(root)) + 1 :] for one in find_inputs(source, options)]


def test_globs_match_as_python_does_on_a_disk_and_in_a_store(s3, folder):
    make(folder, dict.fromkeys(RECORDS, "x") | CLUTTER)
    url = s3.upload(folder)
    patterns = "c[!1].csv c?.csv c[12]*.csv Si+C_* cell_* */*.csv **/*.csv ** * cell_b/**/2.csv"
    for pattern in [*patterns.split(), "Prüfung/*", "run#1", "run#1/50%.csv", "notes", "_d*", ""]:
        matches = [Path(one) for one in glob.glob(f"{folder}/{pattern}", recursive=True)]  # noqa: PTH207
        expected = {name for name in RECORDS if any(map((folder / name).is_relative_to, matches))}
        local = names(f"{folder}/{pattern}", folder)
        assert sorted(local) == sorted(expected), pattern
        assert names(f"{url}/{pattern}", url, s3.options) == local, pattern
    for source in (folder / "x*", f"{url}/x*", folder / "old", f"{url}/old"):
        with pytest.raises(fi.InputError, match="no data file"):
            find_inputs(source, s3.options)


def test_a_name_with_brackets_is_taken_literally_if_it_exists(s3, folder):
    make(folder, dict.fromkeys(["run[1]/a.csv", "run1/a.csv", "b[2].csv", "b2.csv"], "x"))
    for root in (folder, s3.upload(folder)):
        for name in ("run[1]", "run[1]/*.csv"):
            assert names(f"{root}/{name}", root, s3.options) == ["run[1]/a.csv"]
        assert names(f"{root}/b[2].csv", root, s3.options) == ["b[2].csv"]
        assert names(f"{root}/run[12]", root, s3.options) == ["run1/a.csv"]


def test_a_list_keeps_its_order_and_each_folder_is_sorted(s3, folder):
    make(folder, dict.fromkeys(["z.csv", "a.csv", "d/10.csv", "d/9.csv"], "x"))
    for root in (folder, s3.upload(folder)):
        source = [f"{root}/{name}" for name in ("z.csv", "d", "a.csv", "z.csv")]
        assert names(source, root, s3.options) == ["z.csv", "d/9.csv", "d/10.csv", "a.csv"]
        assert [one.listed for one in find_inputs(source, s3.options)] == [False, True, True, False]


def test_only_a_real_result_folder_is_skipped(folder):
    records = a.fleet(2)
    for cell, rows in a.cells_of(records).items():
        a.write(rows, folder / cell / "log.parquet")
        (folder / cell / "run.json").write_text(json.dumps({"operator": "A", "format_version": 1}))
    fi.analyze_archive(folder, folder / "results")
    a.assert_same(fi.analyze(folder), fi.analyze(records))
    (folder / "results" / "run.json").write_text("damaged")
    a.assert_same(fi.analyze(folder), fi.analyze(records))


def test_a_link_to_a_folder_above_is_followed_once(folder):
    make(folder, {"a/1.csv": "x"})
    (folder / "a" / "up").symlink_to(folder)
    assert names(folder, folder) == names(folder / "**" / "*.csv", folder) == ["a/1.csv"]


def test_file_urls_are_decoded(tmp_path):
    folder, out = tmp_path / "Prüfung #1", tmp_path / "25 °C"
    a.file_per_cell(a.fleet(2), folder)
    results = fi.analyze_archive(folder.as_uri(), out.as_uri())
    a.assert_same(results, fi.analyze(a.fleet(2)))
    a.assert_same(fi.open_results(out), results)
    assert len(find_inputs(f"{folder.as_uri()}/*.parquet")) == 2


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx", "no_extension", "log.arrow", "log[1].ipc"])
def test_a_remote_file_is_read_like_a_local_one(name, s3, folder, monkeypatch):
    monkeypatch.setattr(_remote, "_SMALL_OBJECT_BYTES", 100)
    log = a.fleet(1, 1).select(
        pl.col("time_s").alias("Time (s)"),
        (1000 * pl.col("voltage_v")).alias("U/mV"),
        pl.col("current_a").alias("I [A]"),
    )
    folder.mkdir()
    if name.endswith("csv"):
        text = "Prüfstand 3\n\n" + log.write_csv(separator=";", decimal_comma=True)
        (folder / name).write_text(text, encoding="cp1252")
    else:
        writers = {".xlsx": log.write_excel, "": log.write_parquet}
        writers.get(Path(name).suffix, log.write_ipc)(folder / name)
    url, expected = s3.upload(folder), fi.read(folder)
    assert len(expected) == len(log)
    assert fi.read(url, storage_options=s3.options).equals(expected)
    if "[" not in name:
        assert fi.read(s3.signed(f"records/{name}")).equals(expected)


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz"])
def test_large_remote_text_is_streamed(name, s3, folder, monkeypatch):
    monkeypatch.setattr(_remote, "_SMALL_OBJECT_BYTES", 100)
    monkeypatch.setattr(large_text, "CHUNK_BYTES", 30_000)
    text = a.fleet(3).write_csv(separator=";", decimal_comma=True).encode()
    folder.mkdir()
    (folder / name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    read = Remote.read
    monkeypatch.setattr(Remote, "read", lambda remote, length: read(remote, length))  # never whole
    streamed = fi.analyze(s3.upload(folder), storage_options=s3.options)
    assert_same_cells(streamed, fi.analyze(folder))
