"""Every way to write time, clocks that jump, and rows out of order."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import fastica as fi
from reading import (
    LOG,
    MEASURED,
    assert_same,
    clock,
    cycling_log,
    date,
    kinds,
    lines,
    opened,
    refusal,
)

TIME = pl.col("time_s")


def with_time(spell, name="Time", log=LOG):
    times = [spell(row) for row in log.iter_rows(named=True)]
    return log.select(pl.Series(name, times), U="voltage_v", I="current_a")


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d_%H%M%S",
        "%Y%m%d%H%M%S",
        "%y%m%d%H%M%S",
        "%y-%m-%d %H:%M:%S",
        "%H%M%S",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %I:%M:%S %p",
        "%B %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S",
        "%I:%M:%S %p",
    ],
)
def test_dates_across_midnight(pattern):
    assert_same(opened(with_time(lambda row: date(row).strftime(pattern))))


SPELLINGS = {
    "h:mm:ss past a day": lambda row: clock(row["time_s"] + 80_000),
    "days": lambda row: str(timedelta(days=1, seconds=row["time_s"] + 80_000)),
    "d.hh:mm:ss": lambda row: "2." + clock(row["time_s"]),
    "colon before ms": lambda row: clock(row["time_s"]) + ":000",
    "mm:ss": lambda row: f"{row['time_s'] // 60:.0f}:{row['time_s'] % 60:04.1f}",
    "epoch s": lambda row: 1.7e9 + row["time_s"],
    "epoch ms": lambda row: int(1.7e12 + row["time_s"] * 1e3),
    "epoch ns": lambda row: int(1.7e18) + int(row["time_s"] * 1e9),
    "epoch of 100 ns": lambda row: int((1.7e9 + row["time_s"]) * 1e7),
    ".NET ticks": lambda row: int((6.385e10 + row["time_s"]) * 1e7),
    "digits": lambda row: int(f"{date(row):%Y%m%d%H%M%S}"),
    "spreadsheet days": lambda row: 45000.9 + row["time_s"] / 86400,
    "datetime": date,
    "zoned datetime": lambda row: date(row).replace(tzinfo=UTC),
    "duration": lambda row: timedelta(seconds=row["time_s"]),
    "time of day": lambda row: date(row).time(),
}


@pytest.mark.parametrize("name", ["Time", "Timestamp"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings(spelling, name):
    assert_same(opened(with_time(SPELLINGS[spelling], name)))


def test_digits_to_the_minute_and_of_no_known_pattern():
    log = cycling_log(interval_s=60.0)
    assert_same(opened(with_time(lambda row: f"{date(row):%Y%m%d%H%M}", log=log)), log=log)
    assert "look like a clock" in refusal(with_time(lambda row: int(f"{date(row):%d%H%M%S}")))


def test_round_seconds_are_not_taken_for_digits():
    log = LOG.head(60).with_columns(time_s=np.r_[0:60:10, 100:5500:100])
    assert_same(opened(log.select(t=TIME, U="voltage_v", I="current_a")), log=log)


def test_clock_that_stands_still():
    assert "the same value" in refusal(LOG.select(MEASURED).with_columns(time_s=30.0))


def test_dates_outrank_a_doubtful_name_for_time():
    assert_same(opened(with_time(date, "Timestamp").with_columns(T_min=21, T=22)))


def test_dates_without_a_time_of_day_are_no_clock():
    table = with_time(lambda row: f"{date(row):%Y-%m-%d}", "Date")
    assert "no time column" in refusal(table)
    assert_same(opened(table.with_columns(t=LOG["time_s"])))


def test_date_and_time_in_two_columns():
    log = LOG.with_columns(TIME + (pl.col("cycle") - 1) * 80_000)
    table = with_time(lambda row: f"{date(row):%H:%M:%S}", log=log)
    days = [f"{date(row):%d.%m.%Y}" for row in log.iter_rows(named=True)]
    assert_same(opened(table.with_columns(Date=pl.Series(days))), log=log)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_day_and_month_are_told_apart_at_midnight(pattern):
    table = with_time(lambda row: date(row, datetime(2024, 2, 3, 23)).strftime(pattern))
    assert_same(opened(table))


def test_one_damaged_year_does_not_put_the_year_first():
    table = with_time(lambda row: f"{date(row):%d/%m/%y %H:%M:%S}")
    table[5, "Time"] = table[5, "Time"].replace("/24", "/04")
    time = opened(table).records.collect()["time_s"]
    assert time[-1] - time[0] == LOG["time_s"][-1]


def test_day_and_month_that_cannot_be_told_apart():
    log = LOG.with_columns(TIME + (pl.col("cycle") - 1) * 31 * 86400)
    table = with_time(lambda row: f"{date(row, datetime(2024, 2, 3)):%d/%m/%Y %H:%M:%S}", log=log)
    assert "--date-order" in refusal(table)
    assert_same(opened(table, date_order="dmy"), log=log)


@pytest.mark.parametrize(
    ("day", "hours"), [(datetime(2024, 3, 31), 1), (datetime(2024, 10, 27), -1)]
)
def test_clock_change(day, hours):
    def local(row):
        return str(date(row, day) + timedelta(hours=hours * (row["time_s"] >= 7200)))

    reading = opened(with_time(local))
    assert_same(reading)
    assert "clock_change" in kinds(reading)


def test_a_pause_of_an_hour_by_day_is_kept():
    log = LOG.with_columns(TIME + 3600 * (TIME >= 7200))
    assert_same(
        opened(with_time(lambda row: date(row, datetime(2024, 3, 31, 9)), log=log)), log=log
    )


@pytest.mark.parametrize("labels", [("step",), ("step", "cycle"), ()])
def test_step_time_under_a_test_time_header(labels):
    assert_same(opened(LOG.select(*labels, "voltage_v", "current_a", time_s="step_s")))


def test_clock_that_resets_within_a_charge():
    reading = opened(LOG.select("cycle", TIME % 1800, "voltage_v", "current_a").head(250))
    assert_same(reading, log=LOG.head(250))
    assert kinds(reading) == {"clock_restart"}


RESTARTING = LOG.select("cycle", TIME - TIME.min().over("cycle"), "voltage_v", "current_a")
CHARGES = RESTARTING.filter(pl.col("current_a") > 0).select(TIME - 180, "voltage_v", "current_a")
BAD_STAMP = LOG.select(MEASURED).with_columns(TIME * (TIME != 3000))
LOOPS = LOG.select(*MEASURED, cycle=pl.col("step") // 3)


@pytest.mark.parametrize("log", [RESTARTING, CHARGES, BAD_STAMP, LOOPS])
def test_log_that_only_restarts_is_left_alone(log):
    reading = opened(log)
    assert_same(reading, log=log)
    assert not reading.notes


DISORDERS = {
    "shuffled": lambda log: log.sample(fraction=1, shuffle=True, seed=1),
    "reversed": lambda log: log.reverse(),
    "swapped": lambda log: pl.concat([log[300:], log[:300]]),
    "swapped inside": lambda log: pl.concat([log[:20], log[60:100], log[20:60], log[100:]]),
    "by voltage": lambda log: log.sort("voltage_v"),
}


@pytest.mark.parametrize("log", [LOG.select(MEASURED), LOG.select("cycle", *MEASURED), RESTARTING])
@pytest.mark.parametrize("disorder", DISORDERS)
def test_rows_out_of_order(log, disorder):
    reading = opened(DISORDERS[disorder](log))
    assert_same(reading, log=log)
    assert kinds(reading) == {"rows_sorted"}


def test_reversed_log_whose_clock_wraps():
    assert_same(opened(with_time(lambda row: date(row).time()).reverse()))
    assert_same(opened(LOG.select("step", *MEASURED[1:], time_s="step_s").reverse()))


def fleet(log):
    return pl.concat(
        log.with_columns(pl.col("voltage_v") + k / 10, cell=pl.lit(f"c{k}")) for k in range(3)
    )


@pytest.mark.parametrize("disorder", ["shuffled", "reversed"])
def test_large_file_out_of_order_is_noticed_from_a_sample(tmp_path, disorder):
    log = fleet(cycling_log(100).select("cycle", TIME - TIME.min().over("cycle"), *MEASURED[1:]))
    DISORDERS[disorder](log).write_ipc(tmp_path / "a.arrow")
    assert_same(opened(tmp_path / "a.arrow"), "cycle", log=log)


def test_block_that_was_written_twice():
    reading = opened(pl.concat([LOG[:100], LOG[60:]]))
    assert_same(reading)
    assert kinds(reading) == {"rows_skipped"}


def rewound(log, start, end):
    again = log[start:end].with_columns(TIME - 2, pl.col("voltage_v") + 0.001)
    return pl.concat([log[:end], again, log[end:]])


@pytest.mark.parametrize("log", [LOG.select(MEASURED), RESTARTING, fleet(RESTARTING)])
@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame])
def test_log_that_is_rewound_counts_once(log, kind):
    reading = opened(kind(rewound(rewound(log, 300, 400), 40, 70)))
    assert_same(reading, log=log)
    assert kinds(reading) == {"rows_skipped"}


def test_rewind_into_the_cycle_before():
    assert_same(opened(rewound(LOG, 200, 300)), "cycle")


def test_clock_that_is_set_back_loses_no_rows():
    log = LOG.select(MEASURED).with_columns(TIME - 900 * (TIME > 2000))
    assert_same(opened(log), log=log)


def test_signals_on_rows_of_their_own():
    rows = [LOG.select(TIME - 1, "current_a"), LOG.select(TIME, "voltage_v")]
    records = opened(pl.concat(rows, how="diagonal").sort(TIME)).records
    assert records.drop_nulls().collect().equals(LOG.select(MEASURED))


def test_cycles_dealt_into_each_other():
    assert_same(opened(RESTARTING.sort("time_s", "cycle")), log=RESTARTING)


def test_order_that_cannot_be_restored():
    assert "--column cycle" in refusal(DISORDERS["shuffled"](CHARGES))


def test_interleaved_cells_keep_their_order_and_are_repaired_apart():
    cells = fleet(LOG).sort("time_s", "cell")
    reading = opened(
        cells.select("cell", "step", "step_s", *MEASURED[1:], Capacity="step_ah").rename(
            {"step_s": "time_s"}
        )
    )
    assert_same(reading, "capacity_ah", log=cells)
    assert not opened(cells.select("cell", *MEASURED)).notes
    assert "--column cell" in refusal(cells.select(*MEASURED, rig="cell"))


@pytest.mark.parametrize("counter", [(), ("capacity_ah",)])
def test_coarse_stamps_are_spread(counter):
    log = cycling_log(interval_s=10.0)
    reading = opened(log.select(TIME // 60 * 60, *MEASURED[1:], *counter))
    assert_same(reading, log=log)
    assert kinds(reading) == {"time_spread"}
    assert np.all(np.diff(reading.records.collect()["time_s"]) > 0)


@pytest.mark.parametrize("copied", [0.3, 1])
def test_rows_that_are_written_twice_are_not_spread(copied):
    log = fi.simulate.fleet(1, 1, samples=300, discharge=False).records
    copies = log.sample(fraction=copied, seed=0)
    result, clean = fi.analyze(pl.concat([log, copies]).sort("time_s")), fi.analyze(log)
    assert "time_spread" not in result.problems["kind"]
    np.testing.assert_allclose(result.peaks["voltage_v"], clean.peaks["voltage_v"], atol=2e-3)


def with_headers(**columns):
    return LOG.select(**columns, **{"Voltage (V)": "voltage_v", "Current (A)": "current_a"})


SECONDS = pl.col("time_s")
DATES = pl.Series([date(row) for row in LOG.iter_rows(named=True)])


@pytest.mark.parametrize("header", ["Time (s)", "time_s"])
@pytest.mark.parametrize("factor", [1e3, 1e6, 1 / 60])
def test_stated_unit_is_checked_against_the_dates(header, factor):
    source = LOG.select("voltage_v", "current_a", **{header: SECONDS * factor}, Timestamp=DATES)
    reading = opened(source)
    assert_same(reading)
    assert [note.kind for note in reading.notes if note.surprising] == ["unit_inferred"]


@pytest.mark.parametrize("factor", [10**3, 10**9])
def test_epoch_under_a_header_in_seconds(factor):
    assert_same(opened(with_headers(time_in_s=(SECONDS.cast(pl.Int64) + 1_710_000_000) * factor)))


def test_long_test_time_in_ms_is_no_epoch():
    assert_same(opened(with_headers(**{"Time (ms)": SECONDS * 1e3 + 1.7e9})))


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "ms"), (1 / 3600, "h")])
def test_absurd_stated_unit_is_doubted_and_the_advice_is_right(factor, unit):
    source = with_headers(**{"Time (s)": SECONDS * factor})
    (note,) = opened(source).notes
    assert (note.kind, note.surprising) == ("unit_doubtful", True)
    assert f"--unit time={unit}" in note.message
    assert_same(opened(source, units={"time": unit}))


@pytest.mark.parametrize("header", ["Test (Sec)", "Duration (s)", "Logger time [s]"])
def test_fine_clock_beats_whole_second_dates(header):
    assert opened(with_headers(**{header: SECONDS, "DPt Time": DATES})).columns["time_s"] == header


@pytest.mark.parametrize("other", [{"Time (s)": SECONDS}, {"Timestamp": DATES}])
@pytest.mark.parametrize("header", ["Total Time (s)", "time_s"])
def test_constant_column_is_not_the_time(header, other):
    assert_same(opened(with_headers(**{header: 15090.0}, **other)))


@pytest.mark.parametrize(
    ("header", "suffix"), [("Timestamp", "Z"), ("Timestamp", "+01:00"), ("Timestamp (UTC)", "")]
)
def test_gap_of_an_hour_stays_in_dates_with_a_zone(header, suffix):
    log = LOG.with_columns(SECONDS + 3600 * (SECONDS >= 3600))
    start = datetime(2024, 3, 31, 1)
    stamps = pl.Series([date(row, start).isoformat() for row in log.iter_rows(named=True)])
    assert_same(opened(with_headers(**{header: stamps + suffix})), log=log)
    assert "clock_change" in kinds(opened(with_headers(Timestamp=stamps)))


@pytest.mark.parametrize(
    "start", [(2024, 4, 3, 12), (2024, 2, 29, 22), (2024, 10, 31, 22), (2023, 12, 31, 22)]
)
def test_digits_of_month_day_and_time(start):
    assert_same(opened(with_time(lambda row: int(f"{date(row, datetime(*start)):%m%d%H%M%S}"))))


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.dt.strftime("%d.%m.%Y %H:%M:%S"),
        DATES.dt.epoch("ms"),
        DATES.dt.epoch("s") / 86400 + 25569,
    ],
)
@pytest.mark.parametrize("beside", [{}, {"Time (s)": SECONDS}])
def test_date_of_each_record(dates, beside):
    reading = opened(with_headers(Timestamp=dates, **beside))
    found = reading.records.select(reading.dates).collect().to_series()
    assert (found - DATES.dt.epoch("s")).abs().max() < 1e-3


@pytest.mark.parametrize(("unit", "last_field_s"), [("s", 1), ("min", 1), ("h", 60)])
def test_header_over_times_with_one_colon_names_the_first_field(save, unit, last_field_s):
    log = cycling_log(interval_s=60.0)
    text = lines(
        f"Time ({unit}),Voltage (V),Current (A)",
        "{time},{voltage_v},{current_a}",
        log,
        time=lambda row: "{:.0f}:{:02.0f}".format(*divmod(row["time_s"] / last_field_s, 60)),
    )
    assert_same(opened(save(text)), log=log)
