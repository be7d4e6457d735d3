"""Containers and binary formats, each written here with the log that must come out of it."""

import gzip
import io
import re
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import numpy as np
import polars as pl
import pytest

import fastica as fi
from reading import LOG, assert_same, kinds, lines, opened, refusal

PLAIN = LOG.select("time_s", "voltage_v", "current_a")
CSV = PLAIN.write_csv().encode()
SHEET = "xl/worksheets/sheet1.xml"
VECTORS = dict(zip(("Time", "Voltage", "Current"), PLAIN.to_numpy().T, strict=True))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archive_of_one_data_file(save, pack):
    files = {
        "./a/README.md": b"notes",
        "__MACOSX/a/x.csv": b"\0",
        "./a/x.csv.gz": gzip.compress(CSV),
    }
    assert_same(opened(save(pack(files))))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archive_of_several_files_gives_a_cell_each(save, pack):
    path = save(pack({"c10.csv": CSV, "c2.csv": CSV, "labels.csv": b"cycle,soh\n1,1\n2,0.9\n"}))
    reading = opened(path)
    cells = reading.records.collect()["cell"]
    assert cells.rle().to_list() == [{"len": len(LOG), "value": name} for name in ("c2", "c10")]
    assert {note.kind for note in reading.notes if note.surprising} == {
        "archive_cells",
        "files_skipped",
    }


@pytest.mark.parametrize(
    ("column", "values", "cells"),
    [
        ("Channel", (1, 1), ["a", "b"]),
        ("Battery", ("NMC", "NMC"), ["a", "b"]),
        ("Barcode", (None, None), ["a", "b"]),
        ("Battery", ("B5", "B6"), ["B5", "B6"]),
        ("Barcode", ("X", "X"), ["X"]),
    ],
)
def test_archive_whose_files_have_a_column_that_may_name_the_cell(save, column, values, cells):
    files = {
        name: PLAIN.with_columns(pl.lit(value).alias(column)).write_csv()
        for name, value in zip(("a.csv", "b.csv"), values, strict=True)
    }
    records = opened(save(zipped(files))).records.collect()
    assert records["cell"].unique(maintain_order=True).to_list() == cells


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": CSV, "b.csv": CSV.replace(b"time_s", b"Time (h)")}, "different columns"),
        ({"a.zip": zipped({"a.csv": CSV})}, "another archive"),
        ({"a.csv": CSV, "b.tar.gz": tarred({"b.csv": CSV})}, "another archive"),
        ({"a.csv.gz": gzip.compress(gzip.compress(CSV))}, "compressed twice"),
        (dict.fromkeys(map("{}.csv.gz".format, range(999)), gzip.compress(bytes(9**7))), "unpacks"),
        ({"README.md": b"notes"}, "no data file"),
    ],
)
def test_archive_that_is_refused(save, files, cause):
    assert cause in refusal(save(zipped(files)))


@pytest.mark.parametrize("name", ["a.csv", "data.ndc", "xl/sharedStrings.xml"])
@pytest.mark.parametrize("checked_bytes", [1000, 1001])
def test_file_that_is_larger_than_its_archive_says_is_not_unpacked(save, name, checked_bytes):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
        out.writestr(name, bytes(30 << 20))
        out.getinfo(name).file_size, out.getinfo(name).CRC = 1000, zlib.crc32(bytes(checked_bytes))
    path = save(buffer.getvalue())
    tracemalloc.start()
    message, (_, peak) = refusal(path), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "damaged" in message
    assert name in message
    assert peak < 25 << 20


def test_archive_with_an_unusual_compression(save):
    assert "unpack it" in refusal(save(zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2)))


def test_access_database_whose_pages_form_a_circle(save):
    pytest.importorskip("access_parser")
    pages = b"\0\1\0\0Standard Jet DB\0\1", b"\2\1VC\2", b"\2\1VC\1"
    assert "in a circle" in refusal(save(b"".join(page.ljust(4096, b"\0") for page in pages)))


def test_rows_that_a_decoder_left_out_are_counted(save, monkeypatch):
    decoded = PLAIN.with_row_index("index", 1).filter(~pl.col("index").is_between(20, 29))
    monkeypatch.setattr(pytest.importorskip("fastnda"), "read", lambda *_, **__: decoded)
    with pytest.warns(fi.FasticaWarning, match="only 494 of the file's 504 rows"):
        fi.read(save(b"NEWARE"))


def test_zstd_in_several_frames(save):
    compress = pytest.importorskip("backports.zstd").compress
    reading = opened(save(compress(CSV[:999]) + compress(CSV[999:]), "cell7.csv.zst"))
    assert_same(reading)
    assert reading.cell == "cell7"


def test_cut_off_zstd_is_refused(save):
    compress = pytest.importorskip("backports.zstd").compress
    assert "cut off" in refusal(save(compress(CSV * 30)[:-20]))


@pytest.mark.parametrize(
    "variables",
    [
        VECTORS | {"rate": 0.5, "other": np.arange(7)},
        {"test": {"meas": VECTORS, "name": "a"}},
        {"output": PLAIN.to_numpy()},
        {
            "cycle": [
                {"data": {k: v[rows] for k, v in VECTORS.items()}}
                for rows in (slice(126), slice(126, None))
            ]
        },
    ],
    ids=["vectors", "struct", "matrix", "struct array"],
)
def test_matlab(tmp_path, variables):
    pytest.importorskip("scipy.io").savemat(tmp_path / "a.mat", variables)
    assert_same(opened(tmp_path / "a.mat"))


def test_arrays_far_larger_than_their_file_are_refused(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("Voltage", shape=(10**10,), dtype="f8", chunks=(1000,))
    zeros = {"test": {"Voltage": np.zeros(9_000_000)}}
    pytest.importorskip("scipy.io").savemat(tmp_path / "a.mat", zeros, do_compression=True)
    for name in ("a.h5", "a.mat"):
        assert "unpacks to more than 64 MiB" in refusal(tmp_path / name)


def test_a_value_far_from_the_table_is_refused_but_a_format_is_not(save):
    pytest.importorskip("fastexcel")
    with pytest.importorskip("xlsxwriter").Workbook(buffer := io.BytesIO()) as book:
        PLAIN.write_excel(book)
    with zipfile.ZipFile(buffer) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}

    def with_far_cell(end):
        sheet = re.sub(rb'(?<=dimension ref="A1:)\w+', b"XFD999999", files[SHEET])
        row = b'<row r="999999"><c r="XFD999999"%b</row></sheetData>' % end
        return save(zipped(files | {SHEET: sheet.replace(b"</sheetData>", row)}))

    assert "far below" in refusal(with_far_cell(b"><v>1</v></c>"))
    assert_same(opened(with_far_cell(b' s="1"/>')))


def test_hdf5_with_units_and_several_tables(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "a.h5", "w") as file:
        for name, values in VECTORS.items():
            file[f"first/{name}"] = (values * (1000 if name == "Current" else 1))[None, :]
        file["first/Current"].attrs["units"] = "mA"
        file["second"] = PLAIN.to_numpy(structured=True)
    assert "--sheet first" in refusal(path)
    assert_same(opened(path, sheet="first"))
    assert_same(opened(path, sheet="second"))


def test_gamry_with_an_open_circuit_table_first(save):
    start = "EXPLAIN\nTAG\tPWR800_CHARGE\nAREA\tQUANT\t2.5\tArea\nOCVCURVE\tTABLE\t2\n"
    start += (
        "\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n\t0\t1\t3.3\t3.3\n\t1\t2\t3.3\t3.3\nCURVE\tTABLE\n"
    )
    header = "\tPt\tT\tVf\tIm\tVu\tTemp\n\t#\ts\tV vs. Ref.\tA\tV\tdeg C"
    reading = opened(
        save(start + lines(header, "\t{n}\t{time_s}\t{voltage_v}\t{current_a}\t0\t-327.6"))
    )
    assert_same(reading)
    assert "temperature_c" not in reading.columns


def mpr(columns):
    """Write an mpr file from columns, each with its ID, its type and its values."""

    def module(name, version, data):
        return (
            b"MODULE"
            + struct.pack("<10s25sII8s", name.ljust(10), name, len(data), version, b"05/13/24")
            + data
        )

    rows = np.rec.fromarrays([np.broadcast_to(v, len(LOG)).astype(kind) for _, kind, v in columns])
    head = struct.pack(f"<IB{len(columns)}H", len(rows), len(columns), *(c[0] for c in columns))
    start = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4)
    return (
        start
        + module(b"VMP Set", 0, bytes(64))
        + module(b"VMP data", 2, head.ljust(405, b"\0") + rows.tobytes())
    )


TIME, EWE = (4, "<f8", LOG["time_s"]), (6, "<f4", LOG["voltage_v"])
CURRENT, ECE = (8, "<f4", LOG["current_a"] * 1e3), (9, "<f4", 0.25)
UNKNOWN = (60000, "<f8", 7.0)


@pytest.fixture
def open_mpr(save):
    pytest.importorskip("galvani")
    return lambda *columns, **options: opened(save(mpr(columns)), **options)


def test_mpr_with_only_the_charge_of_each_row(open_mpr):
    steps = LOG["capacity_ah"].diff().fill_null(0) * 1e3
    assert_same(open_mpr(TIME, (5, "<f4", 1.0), EWE, (7, "<f8", steps)), "capacity_ah")


def test_mpr_with_unknown_columns(open_mpr):
    assert_same(open_mpr(TIME, UNKNOWN, (60001, "<u2", 1), EWE, CURRENT))
    with pytest.raises(fi.InputError, match=r"ID 60000, 60000.*\.mpt") as caught:
        open_mpr(TIME, UNKNOWN, EWE, UNKNOWN, CURRENT)
    assert "damaged" not in str(caught.value)


def test_mpr_with_a_date_that_galvani_refuses(save):
    pytest.importorskip("galvani")
    assert_same(opened(save(mpr([TIME, EWE, CURRENT]).replace(b"05/13/24", b"13/05/24"))))


def test_start_date_of_an_mpt(save):
    header = "Acquisition started on : 01/02/1971 00:00:10\ntime/s\tEwe/V\tI/A"
    reading = opened(save(lines(header, "{time_s}\t{voltage_v}\t{current_a}")))
    assert reading.records.select(reading.dates).collect().row(1) == (366 * 86400 + 10 + 30,)


def test_three_electrodes_and_cycles_are_alike_in_mpr_and_mpt(open_mpr, save):
    half = (LOG["cycle"] * 2 + (LOG["step"] > 2)).to_numpy()
    header = "time/s\tEwe/V\tEce/V\tEcell/V\tI/mA\tcycle number"
    template = "{time_s}\t{voltage_v}\t0.25\t{cell:.5f}\t{ma}\t{cycle}"
    text = save(
        lines(
            header,
            template,
            cell=lambda r: r["voltage_v"] - 0.25,
            ma=lambda r: r["current_a"] * 1e3,
        ),
        "a.mpt",
    )
    columns = TIME, EWE, ECE, CURRENT, (468, "<u4", half)
    for read in (lambda **o: open_mpr(*columns, **o), lambda **o: opened(text, **o)):
        assert_same(reading := read(), "cycle")
        assert "'Ewe/V' was used" in reading.notes[0].message
        assert "'Ecell/V'" in reading.notes[0].message
        assert_same(
            read(columns={"voltage": "Ecell/V"}), log=LOG.with_columns(pl.col("voltage_v") - 0.25)
        )


@pytest.mark.parametrize("empty", [PLAIN.clear(), pl.DataFrame()])
def test_parquet_part_without_rows_is_no_failure(tmp_path, empty):
    PLAIN.write_parquet(tmp_path / "part-0.parquet")
    empty.write_parquet(tmp_path / "part-1.parquet")
    assert kinds(opened(tmp_path / "part-1.parquet")) == {"no_rows"}
    assert len(fi.read(tmp_path)) == len(PLAIN)
    result = fi.analyze(tmp_path)
    assert len(result.segments) == 4
    assert "unreadable" not in result.problems["kind"]
    with pytest.raises(fi.InputError, match="no rows"):
        fi.read(tmp_path / "part-1.parquet")


def duckdb_relation():
    table = PLAIN.to_arrow()
    return pytest.importorskip("duckdb").from_arrow(table)


TABLES = {
    "dict of arrays": lambda: VECTORS,
    "dict of lists": lambda: PLAIN.to_dict(as_series=False) | {"cell": "a"},
    "pyarrow table": PLAIN.to_arrow,
    "pyarrow stream": lambda: PLAIN.to_arrow().to_reader(max_chunksize=100),
    "duckdb": duckdb_relation,
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_in_memory(kind):
    assert fi.read(TABLES[kind]()).select(PLAIN.columns).equals(PLAIN)
    assert len(fi.analyze(TABLES[kind]()).segments) == 4


def test_series_of_paths_is_no_table(save):
    assert len(fi.read(pl.Series([str(save(CSV))]))) == len(LOG)


def test_columns_of_different_lengths():
    with pytest.raises(fi.InputError, match="same length"):
        fi.read({"voltage_v": [3.0, 3.1], "capacity_ah": [0.0]})
