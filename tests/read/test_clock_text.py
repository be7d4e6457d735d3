"""Dates and durations as text, against Python's own calendar."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest

from fastica.read.clocks import parse_time

LAYOUTS = {
    "%Y-%m-%d %H:%M:%S": "ymd",
    "%Y-%m-%dT%H:%M:%S.%fZ": "ymd",
    "%Y%m%dT%H%M%S": "ymd",
    "%Y年%m月%d日 %H:%M:%S": "ymd",
    "%d.%m.%y %H.%M.%S": "dmy",
    "%a, %d %b %Y %H:%M:%S GMT": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    '"%A %B %d, %Y at %I:%M:%S %p PST"': "mdy",
}


def parsed(values, layout):
    return pl.select(parse_time(pl.lit(pl.Series(values, dtype=pl.String)), layout)).to_series()


@pytest.fixture(scope="module")
def seconds():
    return np.random.default_rng(0).integers(946_684_800, 4_102_000_000, 400).tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_dates(seconds, layout):
    text = [datetime.fromtimestamp(one, UTC).strftime(layout) for one in seconds]
    assert parsed(text, LAYOUTS[layout]).to_list() == seconds


@pytest.mark.parametrize("layout", ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M%z", None])
def test_offsets_from_utc(seconds, layout):
    zones = [timezone(timedelta(minutes=15 * (k % 90 - 45))) for k in range(len(seconds))]
    seconds = [one // 60 * 60 for one in seconds]
    dates = map(datetime.fromtimestamp, seconds, zones)
    text = [date.strftime(layout) if layout else date.isoformat() for date in dates]
    assert parsed(text, "ymd").to_list() == seconds


def test_durations(seconds):
    durations = [timedelta(milliseconds=one // 10 ** (k % 4)) for k, one in enumerate(seconds)]
    expected = [one.total_seconds() for one in durations]
    assert parsed(list(map(str, durations)), "duration").to_list() == pytest.approx(expected)
    others = {"1:02:03:04": 93_784, "100:02:03:040": 360_123.04, "2.03:00:00": 183_600, "5:07": 307}
    assert parsed(list(others), "duration").to_list() == list(others.values())


def test_what_is_no_date_is_null():
    text = [None, "", "2023-02-29 10:00", "2024-13-01 10:00", "2024-01-01", "2024-01-01 10:00 x"]
    assert parsed([*text, "9" * 400, "mar-jan-24 1:00", "é" * 9], "ymd").count() == 0
