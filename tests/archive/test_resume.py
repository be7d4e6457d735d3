"""Wherever a run stops, the next one ends with the same tables."""

import errno
import itertools
import os
import signal
import sys

import pytest

import archiving as a
import fastica as fi


def assert_survives_each_crash(folder, out, earlier, monkeypatch, stride):
    expected = fi.analyze(folder)
    for resumed in a.resumed_after_each_crash(folder, out, earlier, monkeypatch, stride):
        a.assert_same(resumed, expected)
        a.assert_plain_parquet(out, expected)
        assert len(list((out / "_work").iterdir())) <= 5  # the lock and a few manifests


@pytest.mark.parametrize("layout", [a.one_file, a.one_file_by_time])
def test_a_crash_at_any_step_of_a_first_run(layout, folder, out, small_blocks, monkeypatch):
    layout(a.fleet(3, 3), folder)
    assert_survives_each_crash(folder, out, None, monkeypatch, stride=4)


def test_a_crash_at_any_step_of_an_update(folder, out, tmp_path, small_blocks, monkeypatch):
    a.file_per_cell(a.fleet(3, 3), folder)
    fi.analyze_archive(folder, tmp_path / "earlier")
    a.file_per_cell(a.fleet(1, 2), folder)
    assert_survives_each_crash(folder, out, tmp_path / "earlier", monkeypatch, stride=4)


def test_a_crash_in_one_large_file_keeps_its_finished_cells(folder, out, small_blocks):
    records = a.fleet(10, 3)
    a.one_file(records, folder)

    def crash(share, rows):
        if rows > 0.8 * len(records):
            raise a.Crash

    with pytest.raises(a.Crash):
        fi.analyze_archive(folder, out, progress=crash)
    with pytest.raises(fi.InputError, match="has not finished; run the same command"):
        fi.open_results(out)
    results, rows = a.rows_read(folder, out)
    # The block that was not yet stored, and the two with the cell that the crash cut.
    assert (rows, len(records)) == (3000, 9000)
    a.assert_same(results, fi.analyze(records))


def test_a_full_disk(folder, out, small_blocks, monkeypatch):
    a.one_file(a.fleet(), folder)
    count = itertools.count()

    def sync(descriptor):
        if next(count) > 12:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match=r"cannot write .*No space left.*try again"):
            fi.analyze_archive(folder, out)
    assert not list(out.rglob("*.tmp"))
    a.assert_same(fi.analyze_archive(folder, out), fi.analyze(a.fleet()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_real_signals_and_a_second_run_meanwhile(folder, out, small_blocks):
    records = a.fleet(30, 10)
    a.one_file(records, folder)
    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        goal = a.manifests(out) + 5
        with a.start_command("analyze", folder, "--out", out, block_rows=1000) as process:
            try:
                a.wait_for(lambda goal=goal: a.manifests(out) >= goal, process)
                process.send_signal(signal.SIGSTOP)
                with pytest.raises(fi.InputError, match="another run is writing"):
                    fi.analyze_archive(folder, out)
            finally:
                process.send_signal(stop)
                process.send_signal(signal.SIGCONT)
            _, errors = process.communicate()
        if stop == signal.SIGINT:
            assert errors == "interrupted; run the same command again to resume\n"
            assert process.returncode == 130
    results, rows = a.rows_read(folder, out)
    assert rows < len(records)
    a.assert_same(results, fi.analyze(records))
