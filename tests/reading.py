"""A small cycling log with a known truth, and ways to save it, for the reader's tests."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from fastica import InputError
from fastica.read import Input, ReadOptions, open_frame, open_input

MEASURED = ("time_s", "voltage_v", "current_a")


def cycling_log(cycles=2, rows=120, interval_s=30.0, current_a=1.5):
    """Rest, charge, rest and discharge. Each row's current has flowed since the row before."""
    way = np.tile(np.repeat([0, 1, 0, -1], [6, rows, 6, rows]), cycles)
    step = np.tile(np.repeat([1, 2, 3, 4], [6, rows, 6, rows]), cycles)
    charge = np.cumsum(way) / rows
    log = pl.DataFrame(
        {
            "cycle": np.repeat(np.arange(1, cycles + 1), 2 * rows + 12),
            "step": step,
            "time_s": np.arange(len(way)) * interval_s,
            "voltage_v": (3.3 + 0.8 * charge + 0.05 * np.sin(7 * charge) + 0.04 * way).round(5),
            "current_a": way * current_a,
            "capacity_ah": np.cumsum(way) * current_a * interval_s / 3600,
        }
    )
    run = pl.col("step").rle_id()
    count = pl.int_range(1, pl.len() + 1).over(run)
    step_ah = count * pl.col("current_a").abs() * interval_s / 3600
    return log.with_columns(
        step_s=(count - (run == 0)) * interval_s,
        step_ah=step_ah,
        charged_ah=step_ah * (pl.col("step") == 2),
        discharged_ah=step_ah * (pl.col("step") == 4),
    )


LOG = cycling_log()


def lines(header, template, log=LOG, **fields):
    """Write a log as text. ``fields`` are functions of a row, for the template to use."""
    rows = (
        template.format(n=n, **row, **{name: field(row) for name, field in fields.items()})
        for n, row in enumerate(log.iter_rows(named=True), start=1)
    )
    return "\n".join([header, *rows]) + "\n"


def clock(seconds):
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def date(row, start=datetime(2024, 5, 13, 22, 30)):
    return start + timedelta(seconds=row["time_s"])


def by_step(*labels):
    return lambda row: labels[row["step"] - 1]


def opened(source, **options):
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return open_frame(source, ReadOptions(**options))
    return open_input(Input.at(str(source)), ReadOptions(**options))


def kinds(reading):
    return {note.kind for note in reading.notes}


def assert_same(reading, *more, log=LOG, columns=MEASURED):
    """The records equal the log. Time and capacity may have another origin."""
    records = reading.records.collect()
    for name in (*columns, *more):
        found, wanted = records[name].to_numpy(), log[name].to_numpy()
        if name in ("time_s", "capacity_ah"):
            found, wanted = found - found[0], wanted - wanted[0]
        tolerance = 1e-3 if name == "time_s" else 1e-6
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance, err_msg=name)


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        opened(source, **options).records.collect()
    message = str(caught.value)
    assert "\n" not in message
    return message
