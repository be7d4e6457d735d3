"""Delta tables, and the table formats that are refused."""

import json
import sys

import polars as pl
import pytest

import archiving as a
import fastica as fi

deltalake = pytest.importorskip("deltalake")


def by_cell(results):
    """The segments without their ids, which follow the order of the files."""
    return results.segments.lazy().drop("segment").sort("cell", maintain_order=True).collect()


def append_days(records, folder, **options):
    for _, rows in a.days(a.interleaved(records), 2000):
        deltalake.write_deltalake(folder, rows, mode="append", **options)
    return deltalake.DeltaTable(folder)


def commit(folder, *actions):
    version = deltalake.DeltaTable(folder).version() + 1
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_deleted_rows_are_gone_and_a_compaction_counts_once(folder, out):
    records = a.fleet(3)
    table = append_days(records, folder, partition_by=["cell"])
    assert by_cell(fi.analyze_archive(folder, out)).equals(by_cell(fi.analyze(records)))
    table.delete("cell = 'cell_001'")
    kept = records.filter(pl.col("cell") != "cell_001")
    assert by_cell(fi.analyze_archive(folder, out)).equals(by_cell(fi.analyze(kept)))
    table.optimize.compact()
    assert len(list(folder.rglob("*.parquet"))) == 11
    for source in (folder, folder.parent / "rec*", folder / "*" / "*.parquet"):
        assert len(fi.read(source)) == len(kept)
    assert len(fi.read(folder / "cell=cell_002")) == len(kept) // 2
    assert by_cell(fi.analyze_archive(folder, out)).equals(by_cell(fi.analyze(kept)))


def test_a_table_in_a_store_with_odd_partition_values(s3, tmp_path):
    folder = tmp_path / "Prüfung 1"
    names = {"cell_000": "a b/1", "cell_001": "50%", "cell_002": "gone"}
    records = a.fleet(3).with_columns(pl.col("cell").replace(names))
    deltalake.write_deltalake(folder, records, partition_by=["cell"])
    deltalake.DeltaTable(folder).delete("cell = 'gone'")
    url, options = s3.upload(folder), s3.options
    expected = by_cell(fi.analyze(records.filter(pl.col("cell") != "gone")))
    for source in (folder, url):
        assert by_cell(fi.analyze(source, storage_options=options)).equals(expected)
    with pytest.raises(fi.InputError, match="no data file"):
        fi.analyze(f"{url}/cell=gone", storage_options=options)


def test_partition_values_come_from_the_log(folder):
    """Databricks can put the files under random prefixes instead of key=value folders."""
    records = a.fleet(1)
    deltalake.write_deltalake(folder, records.clear(), partition_by=["cell"])
    a.write(records.drop("cell"), file := folder / "x7" / "0.parquet")
    add = {"path": "x7/0.parquet", "partitionValues": {"cell": "cell_000"}, "dataChange": True}
    commit(folder, {"add": add | {"size": file.stat().st_size, "modificationTime": 1}})
    a.assert_same(fi.analyze(folder), fi.analyze(records))


def test_deletion_vectors_are_refused_only_once_a_file_has_one(folder):
    records = a.fleet(1)
    deltalake.write_deltalake(
        folder, records, configuration={"delta.enableDeletionVectors": "true"}
    )
    a.assert_same(fi.analyze(folder), fi.analyze(records))
    (file,) = folder.glob("*.parquet")
    entry = {"path": file.name, "partitionValues": {}, "dataChange": True}
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "sizeInBytes": 40, "cardinality": 6}
    added = {"size": file.stat().st_size, "modificationTime": 1, "deletionVector": vector}
    commit(folder, {"remove": entry}, {"add": entry | added})
    with pytest.raises(fi.InputError, match=r"deletion vectors.*polars\.scan_delta"):
        fi.analyze(folder)


def test_column_mapping_is_refused(folder):
    mode = {"delta.columnMapping.mode": "name"}
    deltalake.write_deltalake(folder, a.fleet(1), configuration=mode)
    with pytest.raises(fi.InputError, match=r"column mapping.*polars\.scan_delta"):
        fi.analyze(folder)


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("metadata/v3.metadata.json", "Iceberg"),
        ("metadata/00001-9c12d441-03fe-4693-9a96-a0705ddf69c1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("_delta_log/00000000000000000000.json", "log of this Delta table cannot be read"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_by_name(marker, message, s3, folder):
    a.hive_by_cell(a.fleet(1), folder / "data")
    (folder / marker).parent.mkdir()
    (folder / marker).write_text("not a log")
    for root in (folder, s3.upload(folder)):
        for ending in ("", "/data", "/data/cell=cell_000", "/**/*.parquet"):
            with pytest.raises(fi.InputError, match=message):
                fi.analyze(f"{root}{ending}", storage_options=s3.options)


def test_a_folder_of_sidecars_is_no_iceberg_table(folder):
    a.one_file(a.fleet(1), folder / "data")
    (folder / "metadata").mkdir()
    (folder / "metadata" / "all.metadata.json").write_text("{}")
    assert len(fi.read(folder)) == len(a.fleet(1))


def test_without_deltalake_the_extra_is_named(folder, monkeypatch):
    deltalake.write_deltalake(folder, a.fleet(1))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(fi.MissingExtraError, match=r"fastica\[delta\]"):
        fi.analyze(folder)
