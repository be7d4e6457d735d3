"""Closed pipes, narrow terminals, full disks and Ctrl-C."""

import errno
import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import archiving as a
import fastica as fi
from fastica._util import shell
from fastica.cli.console import say

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def results(in_empty_folder):
    shutil.copytree(FIXTURES / "results-v1", "results")


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def test_a_reader_that_has_left_does_not_stop_the_work(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run("export results") == (0, "", "")
    assert len(list(Path("results/export").iterdir())) == 6


def test_a_closed_pipe_on_windows_is_an_invalid_argument(monkeypatch, tmp_path):
    class Closed(io.TextIOWrapper):
        def flush(self):
            if sys.stdout is self:
                raise OSError(errno.EINVAL, "Invalid argument")

    with Closed((tmp_path / "out").open("wb")) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "platform", "win32")
        say("a line")
        patch.setattr(sys, "platform", "linux")
        with pytest.raises(OSError, match="Invalid argument"):
            say("a line")


@pytest.mark.parametrize("argument", ["C:\\my cells\\", 'a "b" c', "Bob's cells", "D:\\out"])
def test_hints_are_quoted_as_windows_parses_them(monkeypatch, argument):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell.quote(argument) == subprocess.list2cmdline([argument])
    assert shell.quote("R&D") == '"R&D"'


def test_a_terminal_without_the_letters_of_a_name(run, monkeypatch):
    a.fleet(1, 1).write_parquet("log.parquet")
    fi.analyze_archive("log.parquet", "电池")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert run("export 电池")[0] == 0
    assert rb"\u7535\u6c60" in terminal.buffer.getvalue()


def test_a_name_cannot_steer_the_terminal(capsys):
    say("\x1b[2Jcell")
    assert capsys.readouterr().out == "\\x1b[2Jcell\n"


@pytest.mark.parametrize("line", ["report results", "export results", "simulate --out new"])
def test_a_full_disk_leaves_the_earlier_files(run, line):
    resource = pytest.importorskip("resource")
    run("report results")
    run("export results --cycle 0")
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        code, _, errors = run(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, errors.startswith("error: cannot write"), errors.count("\n")) == (1, True, 1)
    assert contents() == before


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_a_link_is_written_through_and_stays_a_link(run):
    Path("latest.html").symlink_to("today.html")
    assert run("report results --out latest.html")[0] == 0
    assert Path("latest.html").is_symlink()
    assert Path("today.html").stat().st_size > 0


@pytest.mark.skipif(sys.platform == "win32", reason="there are no named pipes there")
def test_a_named_pipe_is_written_into_and_stays_a_pipe():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        fi.health.load(FIXTURES / "model-v1.json").save("pipe")
        assert Path("pipe").is_fifo()
        assert b"fastica-soh-model" in reader.read()


def test_ctrl_c_is_one_line_whatever_error_a_library_makes_of_it(run, monkeypatch):
    def write(*_, **__):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("a library's own error") from None

    monkeypatch.setattr(pl.DataFrame, "write_csv", write)
    before, usual = contents(), signal.getsignal(signal.SIGINT)
    try:
        assert run("export results") == (130, "", "interrupted\n")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert contents() == before
