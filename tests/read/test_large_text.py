"""Text that is read in chunks gives the records and the notes of the same text read at once."""

import gzip
import tempfile
from datetime import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from fastica.read import Input, ReadOptions, chunked, open_input
from fastica.read.formats import large_text, load
from reading import assert_same, by_step, clock, cycling_log, date, kinds, lines, opened

LOG = cycling_log(cycles=4)
HEADER, ROW = "Time (s),Voltage (V),Current (A)", "{time_s},{voltage_v},{current_a}"
TWO_CELLS = pl.concat([LOG.with_columns(cell=pl.lit(name)) for name in "ab"])
# The first chunks of this log show neither the sign nor the unit of the current.
LATE_START = LOG.with_columns(
    pl.col("current_a", "step_ah") * (pl.col("cycle") > 2),
    voltage_v=pl.when(pl.col("cycle") > 2).then("voltage_v").otherwise(3.3),
)


def german():
    text = lines(
        "Prüfstand 3\nDatum;Spannung [V];Strom [A]",
        "{day};{voltage_v};{current_a}",
        LOG.with_columns(pl.col("time_s") * 40),
        day=lambda row: f"{date(row, datetime(2024, 5, 2)):%d/%m/%Y %H:%M:%S}",
    )
    return text.replace(".", ",")


def three_levels():
    text = "Cycle Index,Chg. Cap.(Ah)\n,Step Index,Step Type\n,,Total Time,Current(A),Voltage(V)\n"
    for (cycle, step), rows in LOG.group_by("cycle", "step", maintain_order=True):
        start = (
            f"{cycle},0\n" * (step == 1)
            + f",{step},{['Rest', 'CC Chg', 'Rest', 'CC DChg'][step - 1]}"
        )
        text += lines(
            start, ",,{t},{current_a},{voltage_v}", rows, t=lambda row: clock(row["time_s"])
        )
    return text


FILES = {
    "clean": lambda: lines(HEADER, ROW, LOG),
    "dates and decimal commas": lambda: german().encode("cp1252"),
    "utf-16": lambda: german().encode("utf-16"),
    "gzip": lambda: gzip.compress(german().encode(), compresslevel=0),
    "no header": lambda: lines("", ROW, LOG),
    "three levels": three_levels,
    "step time and counters that reset": lambda: lines(
        "Step,Step Time (s),Voltage (V),Current (A),State,Capacity (Ah),Energy (Wh)",
        "{step},{step_s},{voltage_v},{size},{state},{step_ah},{wh}",
        LOG,
        size=lambda row: abs(row["current_a"]),
        state=by_step("R", "C", "R", "D"),
        wh=lambda row: row["step_ah"] * 3.7,
    ),
    "cells that take turns": lambda: lines(
        f"cell,{HEADER},Charge Capacity (Ah),Discharge Capacity (Ah)",
        "{cell}," + ROW + ",{charged_ah},{discharged_ah}",
        TWO_CELLS.sort("time_s", maintain_order=True),
    ),
    "cells one after the other": lambda: lines(
        f"Cell ID,{HEADER},Q (Ah)", "{cell}," + ROW + ",{step_ah}", TWO_CELLS
    ),
    "identifier that matters late": lambda: lines(
        f"cell,Channel,{HEADER}", "a,{cell}," + ROW, TWO_CELLS
    ),
    "late proof of sign and unit": lambda: lines(
        "Time (s),Voltage (V),Current,Capacity (Ah)",
        "{time_s},{voltage_v},{ma},{step_ah}",
        LATE_START,
        ma=lambda row: -1e3 * row["current_a"],
    ),
    "coarse clock": lambda: lines(
        HEADER, "{t},{voltage_v},{current_a}", LOG, t=lambda r: r["time_s"] // 210 * 210
    ),
    "shuffled": lambda: lines(HEADER, ROW, LOG.sample(fraction=1, shuffle=True, seed=1)),
    "remark and cut-off end": lambda: lines(HEADER, ROW, LOG).replace(
        "\n20010.0", "\nresumed\n20010.0"
    )[:-9],
}


@pytest.fixture
def in_chunks(monkeypatch, tmp_path):
    """Return a function that makes every file of over 8 kB a large one."""

    def start():
        monkeypatch.setattr(large_text, "CHUNK_BYTES", 8000)
        monkeypatch.setattr(large_text, "_CLEAN_FACTOR", 1)
        monkeypatch.setattr(load, "_MAX_CHUNKS_AT_ONCE", 1)
        monkeypatch.setattr(chunked, "_MARGIN_ROWS", 20)
        (tmp_path / "scratch").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))

    return start


@pytest.mark.parametrize("name", FILES)
def test_chunks_give_the_same_records_and_notes(save, in_chunks, name):
    path = save(FILES[name]())
    whole = opened(path)
    in_chunks()
    shares = []
    parts = open_input(Input.at(str(path)), ReadOptions(), progress=shares.append)
    names = list(whole.columns)
    assert list(parts.columns) == names
    assert_frame_equal(
        *(one.records.select(names).collect() for one in (parts, whole)), abs_tol=1e-9, rel_tol=0
    )
    assert kinds(parts) == kinds(whole)
    assert name == "shuffled" or (len(shares) > 1 and shares[-1] == 1)


def test_temporary_files_last_as_long_as_they_are_needed(save, in_chunks, tmp_path):
    path = save(FILES["clean"]())
    in_chunks()
    reading = opened(path)
    assert_same(reading, log=LOG)
    assert list((tmp_path / "scratch").iterdir())
    del reading
    assert len(fi.analyze(path).segments) == 8
    assert not list((tmp_path / "scratch").iterdir())
    assert len(fi.scan(save(FILES["utf-16"]())).collect()) == len(LOG)


def test_progress_moves_while_a_file_is_parsed(save, in_chunks, tmp_path):
    path = save(FILES["cells that take turns"]())
    in_chunks()
    shares = []
    fi.analyze_archive(path, tmp_path / "out", progress=lambda share, rows: shares.append(share))
    assert len({share for share in shares if 0 < share < 1}) > 5
    assert shares == sorted(shares)
    assert shares[-1] == 1

    def stop(share, rows):
        if share > 0:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fi.analyze_archive(path, tmp_path / "stopped", progress=stop)


def test_error_in_a_late_chunk_leaves_no_files(save, in_chunks, tmp_path):
    path = save(FILES["clean"]() + "3e4,3.3,1,5\n" * 500)
    in_chunks()
    with pytest.raises(fi.InputError, match="more fields than the header"):
        opened(path)
    assert not list((tmp_path / "scratch").iterdir())
