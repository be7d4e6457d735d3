"""Text as people save it, the other plain formats, and files that cannot be read."""

import bz2
import gzip
import io
import json
import lzma
import re
import sys
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastica import InputError
from fastica.health.labels import read_labels
from reading import LOG, MEASURED, assert_same, kinds, lines, opened, refusal

HEADER = "Time (s),Voltage (V),Current (A)"
CLEAN = lines(HEADER, "{time_s:.1f},{voltage_v:.5f},{current_a:.4f}")
GROUPED = lines(HEADER.replace(",", ";"), "{time_s:,.1f};{voltage_v};{current_a}")
BODY = CLEAN.partition("\n")[2]
MIDDLE = CLEAN.index("\n6000.0") + 1

FORMS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands comma": GROUPED,
    "thousands point": GROUPED.translate(str.maketrans(".,", ",.")),
    "thousands space": GROUPED.translate(str.maketrans(".,", ",\u00a0")),
    "minus sign": CLEAN.replace("-", "−"),
    "preamble": 'sep=,\nA "title\nVoltage,4.2,Current,1\n\n' + CLEAN,
    "comment header": "# " + CLEAN,
    "groups above": "Clock,Cell,Cell\n" + CLEAN,
    "unit row": "time,voltage,current\ns,V,A\n" + BODY,
    "shouting": "  TIME [ S ] ,VOLTAGE_V, current / a\n" + BODY,
    "empty rows": CLEAN[:MIDDLE] + "\n,,\n  \n" + CLEAN[MIDDLE:] + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header repeated": CLEAN[:MIDDLE] + "Test resumed\n" + HEADER + "\n" + CLEAN[MIDDLE:],
    "row of totals": lines("Note," + HEADER, ",{time_s},{voltage_v},{current_a}") + "Total,9,9,9\n",
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "units in cells": lines("t,U,I", "{time_s} s,{voltage_v}V,{current_a} A").replace(
        "-1.5 A", "-1500 mA"
    ),
    "footer": CLEAN + "End of test,ok\n",
    "line cut off": CLEAN + "15120.0,3.2",
    "number cut off": CLEAN + "15120.0,3.20000,-1",
    "zeros after a crash": CLEAN + "\0" * 500,
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(save, form):
    assert_same(opened(save(FORMS[form])))


@pytest.mark.parametrize("form", FORMS)
def test_form_of_a_file_longer_than_its_sniffed_head(save, form, monkeypatch):
    for module in ("load", "text"):
        monkeypatch.setattr(sys.modules[f"fastica.read.formats.{module}"], "HEAD_BYTES", 900)
    assert_same(opened(save(FORMS[form])))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "Time (s),Voltage (V),Current (µA),T (°C)"),
        ("utf-16", "Time (s),Voltage (V),Current (μA),T (°C)"),
        ("utf-16-le", "Time (s),Voltage (V),Current (µA),T (°C)"),
        ("utf-16-be", "Time (s),Voltage (V),Current (µA),T (°C)"),
        ("cp1252", "Time (s),Voltage (V),Current (µA),T (°C)"),
        ("ascii", "Time (s),Voltage (V),Current (?A),T (?C)"),
        ("gbk", "Time(s),Voltage(V),Current(μA),Temperature(℃)"),
        ("gbk", "时间(秒),电压\uff08V\uff09,电流(μA),温度(℃)"),
        ("big5", "Time(s),電壓(V),電流(μA),Temp(℃)"),
    ],
)
def test_encodings(save, encoding, header):
    text = lines(header, "{time_s},{voltage_v},{ua},25", ua=lambda row: row["current_a"] * 1e6)
    reading = opened(save(text, encoding=encoding))
    assert_same(reading)
    assert reading.units["temperature_c"] == "degC"


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zelle_Müller", "Seção 3", "25°C µ-cell"]),
        ("cp1251", ["Ячейка 1", "АКБ-2", "образец №3"]),
        ("gbk", ["电池1", "电池2"]),
        ("gbk", ["磷酸铁锂A", "三元B"]),
        ("cp932", ["セル1", "試料2"]),
        ("cp949", ["셀1", "셀2"]),
        ("cp949", ["배터리A", "양극재B"]),
    ],
)
def test_names_of_cells_in_labels_keep_their_script(save, encoding, names):
    text = "cell,cycle,capacity_ah\n" + "".join(f"{name},1,2.5\n" for name in names)
    assert read_labels(save(text, encoding=encoding))["cell"].sort().to_list() == sorted(names)


def test_names_and_encoding_by_option(save):
    path = save("Время,Напр,Ток\n" + BODY, encoding="cp1251")
    assert "--column voltage=NAME" in refusal(path)
    columns = {"time": "Время", "voltage": "Напр", "current": "Ток"}
    assert_same(opened(path, encoding="cp1251", columns=columns))


def test_columns_of_a_file_without_a_header_can_be_named(save):
    columns = {"time": "column_1", "voltage": "column_2", "current": "column_3"}
    assert_same(opened(save(BODY), columns=columns))


def test_ambiguous_comma_asks_for_the_decimal_mark(save):
    path = save("t;U;I\n" + "".join(f"{i};3,{600 + i};2\n" for i in range(9)))
    assert "--decimal" in refusal(path)
    assert opened(path, decimal=",").records.collect()["voltage_v"][0] == 3.6


def test_unreadable_and_empty_cells_are_missing(save):
    text = re.sub(r"\n60.0,[^,]*", "\n60.0,#REF!", re.sub(r"\n90.0,[^,]*", "\n90.0,", CLEAN))
    reading = opened(save(text))
    assert reading.records.collect()["voltage_v"].is_null().arg_true().to_list() == [2, 3]
    assert kinds(reading) == {"unreadable_values"}


def test_values_that_shift_columns_are_not_misread(save):
    assert "more fields" in refusal(save(HEADER + "\n" + BODY.replace(".", ",")))
    reading = opened(save(CLEAN + "15,120.0,3.3,-1.5\n"))
    assert_same(reading)
    assert kinds(reading) == {"rows_skipped"}


def test_many_columns_of_one_name(save):
    log = LOG[10:20]
    text = lines(HEADER + ",x" * 1000, "{time_s},{voltage_v},{current_a}" + ",1" * 1000, log)
    reading = opened(save(text))
    assert_same(reading, log=log)
    assert len(reading.records.collect_schema()) == 1003


def test_second_block_with_other_columns_is_refused(save):
    assert "second table" in refusal(save(CLEAN + "Time (s),Voltage (V),Current (mA)\n" + BODY))


def test_clean_file_keeps_its_other_columns_and_has_no_notes(save):
    text = lines("cell,time_s,voltage_v,current_a,flag", "007,{time_s},{voltage_v},{current_a},{n}")
    for content in (text, text + "007,15120,3.3,-1.5,0.5\n"):
        reading = opened(save(content))
        assert reading.records.collect().row(0) == ("007", 0.0, 3.3, 0.0, 1)
        assert not reading.notes


def written(method):
    buffer = io.BytesIO()
    getattr(LOG.select(MEASURED), method)(buffer)
    return buffer.getvalue()


CONTENTS = {
    **{
        way: written(f"write_{way}")
        for way in ("csv", "parquet", "ipc", "ipc_stream", "ndjson", "json")
    },
    "json of lists": json.dumps(LOG.select(MEASURED).to_dict(as_series=False), indent=1).encode(),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", CONTENTS)
def test_format_is_told_by_content(save, kind, pack):
    assert_same(opened(save(pack(CONTENTS[kind]), "odd [1] name.dat")))


def test_json_lines_from_a_logger_that_was_stopped(save):
    text = CONTENTS["ndjson"].replace(b"}", b', "soc": NaN}') + b'{"time_s": 151'
    assert_same(opened(save(text)))


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


BAD = {
    "empty": (lambda: b"", "empty"),
    "blank": (lambda: b"\n\n", "empty"),
    "header only": (lambda: HEADER + "\n", "no rows"),
    "prose": (lambda: "Dear all,\nthe data follow.\n", "no table"),
    "binary": (lambda: bytes(range(256)) * 40, "binary"),
    "cut parquet": (lambda: CONTENTS["parquet"][:-50], "cut off"),
    "cut arrow": (lambda: CONTENTS["ipc"][:-50], "cut off"),
    "cut gzip": (lambda: gzip.compress(CONTENTS["csv"])[:-50], "cut off"),
    "cut zip": (lambda: zipped("xl/a", CLEAN)[:-50], "cut off"),
    "long line": (lambda: "1," * 2_000_000, "limit"),
    "wide": (lambda: ("1," * 20_000 + "\n") * 3, "limit"),
    "gzip bomb": (lambda: gzip.compress(bytes(1 << 20)) * 100, "limit"),
    "zip bomb": (lambda: zipped("xl/a", bytes(70 << 20)), "limit"),
}


@pytest.mark.parametrize("kind", BAD)
def test_bad_file_gets_one_line_with_its_name(save, kind):
    content, cause = BAD[kind]
    path = save(content())
    name, _, rest = refusal(path).partition(": ")
    assert name == str(path)
    assert cause in rest


@pytest.mark.parametrize(("module", "magic"), [("fastnda", b"NEWARE"), ("galvani", b"BIO-LOGIC")])
def test_damaged_vendor_file(save, module, magic):
    pytest.importorskip(module)
    assert "cannot be read" in refusal(save(magic + bytes(300)))


def read_or_refuse(path):
    """A mutated text file is read or refused on purpose, never through an unforeseen error."""
    try:
        records = opened(path).records.collect()
    except InputError as error:
        cause = error.__cause__
    else:
        cause = None
        assert records.schema["voltage_v"] == pl.Float64
    assert cause is None


SHORT = lines(
    "Date,Cycle,Step,State,Time,Voltage (V),Current (A),Capacity (Ah)",
    "2024-05-13 10:00:00,{cycle},{step},C,{time_s},{voltage_v},{current_a},{step_ah}",
    LOG.gather_every(12),
).encode()
PIECES = [
    b"",
    b",",
    b"\n",
    b"\r",
    b'"',
    b";",
    b"\0",
    b"\xff",
    b":",
    b"-",
    b"nan",
    b"inf",
    b"1e308",
    b" ",
]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SHORT)),
            st.integers(0, 40),
            st.sampled_from(PIECES) | st.binary(max_size=4),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_mutated_bytes(tmp_path_factory, edits):
    content = bytearray(SHORT)
    for start, length, piece in edits:
        content[start : start + length] = piece
    path = tmp_path_factory.getbasetemp() / "bytes.csv"
    path.write_bytes(content)
    read_or_refuse(path)


NAMES = (
    "time_s voltage_v current_a capacity_ah cell cycle step T t Date State U/mV I Time(h) * ^.*$"
)
NAMES += " Qc Qd soc Step_Time temperature_c fastica:state source_cycle"


@settings(max_examples=150)
@given(st.dictionaries(st.integers(0, 7), st.sampled_from(NAMES.split()) | st.text(max_size=6)))
def test_mutated_headers(tmp_path_factory, renames):
    header, _, body = SHORT.decode().partition("\n")
    names = [renames.get(i, name) for i, name in enumerate(header.split(","))]
    path = tmp_path_factory.getbasetemp() / "header.csv"
    path.write_bytes((",".join(names) + "\n" + body).encode())
    read_or_refuse(path)
