"""Columns, units, the sign of the current and counters, checked against physics."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastica import InputError
from fastica.read import names
from fastica.read.units import UNITS
from reading import LOG, MEASURED, assert_same, cycling_log, kinds, opened, refusal

TIME, VOLTAGE, CURRENT = map(pl.col, MEASURED)
NET = pl.col("capacity_ah")
PLAIN = LOG.select(MEASURED)


def table(**columns):
    return LOG.select(**{name.replace("__", "/"): values for name, values in columns.items()})


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600), ("ms", 1e-3)])
@pytest.mark.parametrize("header", ["Time", "Time__s"])
def test_unit_of_time_from_the_counter(header, unit, seconds):
    source = table(**{header: TIME / seconds}, U__V=VOLTAGE, I__A=CURRENT, Q__Ah="step_ah")
    reading = opened(source)
    assert_same(reading, "capacity_ah")
    assert reading.units["time_s"] == unit
    assert any(note.surprising for note in reading.notes) == (header != "Time")


def test_unit_of_time_from_the_dates():
    assert_same(opened(table(Time=TIME / 60, Timestamp=TIME + 1.7e9, U=VOLTAGE, I=CURRENT)))


def test_units_of_current_and_counter_from_each_other():
    assert_same(opened(table(t__s=TIME, U=VOLTAGE, I=CURRENT * 1e3, Q__Ah=NET)), "capacity_ah")
    assert_same(opened(table(t__s=TIME, U=VOLTAGE, I__A=CURRENT, Q=NET * 1e3)), "capacity_ah")


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"t": TIME / 3600, "I": CURRENT}, {"time": "h"}),
        ({"t": TIME * 1000, "I": CURRENT}, {"time": "ms"}),
        ({"t": TIME / 86400, "I": CURRENT}, {"time": "d"}),
        ({"t": TIME, "I": CURRENT * 1000}, {"current": "mA"}),
        ({"t": TIME, "I": CURRENT * 1e6}, {"current": "uA"}),
        ({"t": TIME / 3600, "I__A": CURRENT, "Q": NET}, None),
    ],
)
def test_unit_that_no_battery_bears_out(columns, units):
    log = cycling_log(interval_s=37.0)  # an interval that gives no hint of the unit
    source = log.select(U=VOLTAGE, **columns)
    if units:
        assert "--unit {}={}".format(*next(iter(units.items()))) in refusal(source)
    assert_same(opened(source, units=units), log=log)


@pytest.mark.parametrize("seconds", [1e-3, 3600, 86400])
def test_impossible_seconds_take_the_unit_that_gives_a_usual_interval(seconds):
    reading = opened(table(t=TIME / seconds, U=VOLTAGE, I__A=CURRENT))
    assert_same(reading)
    assert [note.surprising for note in reading.notes if "every 30 s" in note.message] == [True]


def test_unit_that_either_of_two_columns_could_hide():
    log = cycling_log(interval_s=2000.0)
    source = log.select(t=TIME, U=VOLTAGE, I=CURRENT * 1e3, **{"Q/Ah": NET})
    message = refusal(source)
    assert "--unit time=ms" in message
    assert "--unit current=mA" in message


def test_counter_of_something_else_changes_no_unit():
    reading = opened(table(t=TIME, U=VOLTAGE, I=CURRENT, Capacity=NET * 23))
    assert_same(reading)
    assert "counter_disagrees" in kinds(reading)


def test_state_of_charge_named_capacity_changes_no_unit():
    """On a cell of 1.67 Ah, per cent move 60 times as far as Ah, as if time were in minutes."""
    assert_same(opened(table(t=TIME, U=VOLTAGE, I=CURRENT, Capacity=NET * 60 + 8)))


def test_volts_under_a_header_of_millivolts():
    assert "--unit voltage=V" in refusal(table(t=TIME, U__mV=VOLTAGE, I=CURRENT))


def test_no_listed_name_runs_into_a_unit():
    """Were "Im" listed, "I/mA" would be that name in amperes."""
    for role, quantity in names.QUANTITY.items():
        for name, unit in product(names._RANKS[role], UNITS[quantity]):
            found = {m.role: m.unit for m in names.matches(f"{name} ({unit.symbol})")}
            assert found.get(role) == unit, (name, unit)


def test_millivolts_and_kelvins():
    reading = opened(table(t=TIME, Volts=VOLTAGE * 1000, I=CURRENT, Temp=298.15))
    assert_same(reading)
    assert reading.records.collect()["temperature_c"][0] == pytest.approx(25)
    stated = opened(PLAIN.with_columns(pl.lit(77).alias("Temperature (°F)")))
    assert stated.records.collect()["temperature_c"][0] == pytest.approx(25)


def test_half_cell_in_millivolts_and_a_pack_in_volts():
    half = LOG.with_columns(((VOLTAGE - 3.25) ** 2).alias("voltage_v"))
    assert_same(opened(half.select(t=TIME, E=VOLTAGE * 1000, I=CURRENT)), log=half)
    pack = LOG.with_columns(VOLTAGE * 192)
    assert_same(opened(pack.select(t=TIME, E=VOLTAGE, I=CURRENT)), log=pack)


@pytest.mark.parametrize("rows", [slice(None), slice(10, 100), slice(140, 240)])
def test_current_positive_on_discharge(rows):
    source = PLAIN.with_columns(-CURRENT)[rows]
    reading = opened(source)
    assert_same(reading, log=LOG[rows])
    assert kinds(reading) == {"current_flipped"}
    assert_same(opened(source, current_sign="discharge"), log=LOG[rows])
    assert_same(opened(source, current_sign="charge"), log=source)


@pytest.mark.parametrize("sign", [1, -1])
def test_drive_cycle_is_judged_by_its_jumps(sign):
    current = np.random.default_rng(0).normal(-20, 60, 2000)
    voltage = 360 + 0.1 * current + np.cumsum(current) * 1e-4
    log = pl.DataFrame({"time_s": np.arange(2000.0), "voltage_v": voltage, "current_a": current})
    assert_same(opened(log.with_columns(CURRENT * sign)), log=log)


def test_weak_evidence_flips_nothing():
    time = np.arange(200.0)
    relaxing = pl.DataFrame({"time_s": time, "voltage_v": 3.7 + 0.05 * np.exp(-time / 40)})
    log = relaxing.with_columns(current_a=0.1)
    reading = opened(log)
    assert_same(reading, log=log)
    assert kinds(reading) == {"sign_doubtful"}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "witness",
    [
        {
            "Mode": pl.col("step").replace_strict(
                [1, 2, 3, 4], ["Pause", "Laden", "Pause", "Entladen"]
            )
        },
        {"Qc": "charged_ah", "Qd": "discharged_ah"},
        {"Q": NET},
    ],
)
def test_unsigned_current(witness, sign):
    assert_same(opened(table(t=TIME, U=VOLTAGE, I=sign * CURRENT.abs(), **witness)))


def test_not_charging_is_no_charge():
    log = LOG[140:240].select(MEASURED)
    assert_same(opened(log.with_columns(Status=pl.lit("Not charging"))), log=log)


@pytest.mark.parametrize("flag", [CURRENT > 0, CURRENT.sign()])
def test_unsigned_current_with_a_named_flag(flag):
    assert_same(opened(PLAIN.with_columns(CURRENT.abs(), on=flag), columns={"state": "on"}))


def test_sign_of_a_long_file_that_opens_with_a_rest(tmp_path):
    log = cycling_log(1, rows=40_000, interval_s=1.0).select(MEASURED)
    rest = log.select(TIME - len(log), voltage_v=3.3, current_a=0.0)
    log = pl.concat([rest, log])
    log.select(t=TIME, U=VOLTAGE, I=-CURRENT).write_ipc(tmp_path / "a.arrow")
    assert_same(opened(tmp_path / "a.arrow"), log=log)


def test_channel_names_the_cell_only_where_a_file_has_several():
    assert "cell" not in opened(PLAIN.with_columns(Channel=3)).columns
    both = pl.concat(PLAIN.with_columns(Channel=channel) for channel in (3, 4))
    assert opened(both).columns["cell"] == "Channel"


@pytest.mark.parametrize("sign", [1, -1])
def test_unsigned_current_without_a_witness(sign):
    assert "--column state" in refusal(PLAIN.with_columns(CURRENT.abs() * sign))


COUNTERS = {
    "net with an offset": NET + 5,
    "net through zero": NET - 0.7,
    "by step": pl.col("step_ah"),
    "signed by step": pl.col("step_ah") * CURRENT.sign(),
    "throughput": NET.diff().abs().fill_null(0).cum_sum(),
    "throughput by cycle": (CURRENT.abs() / 120).cum_sum().over("cycle"),
    "depth of discharge": 2 - NET,
}


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize(
    "others", [MEASURED, ("voltage_v", "step"), ("voltage_v", "step", "time_s")]
)
def test_counters_become_net(counter, others):
    reading = opened(LOG.select(*others, "cycle", capacity_ah=COUNTERS[counter]))
    assert_same(reading, "capacity_ah", columns=MEASURED if "time_s" in others else ())
    assert ("time_s" in reading.columns) == ("current_a" in reading.columns)


def test_voltage_and_capacity_alone():
    moving = LOG.filter(CURRENT != 0)
    assert_same(
        opened(moving.select(V=VOLTAGE, Q="step_ah")), "capacity_ah", log=moving, columns=()
    )
    throughput = moving.select(V=VOLTAGE, Q=pl.int_range(pl.len()) / 80)
    assert "--column state" in refusal(throughput)


def test_shuffled_voltage_and_capacity_are_refused():
    assert "out of order" in refusal(
        LOG.select(VOLTAGE, NET).sample(fraction=1, shuffle=True, seed=0)
    )


def test_rounded_counter_stands_alone_and_unchanged():
    source = cycling_log(rows=600, interval_s=1.0).select(TIME, VOLTAGE, NET.round(3))
    reading = opened(source)
    assert reading.records.collect().equals(source)
    assert not reading.notes


def test_current_rounded_to_nothing_comes_from_the_counter():
    log = cycling_log(current_a=1 / 7000)
    assert_same(opened(log.select(TIME, VOLTAGE, CURRENT.round(3), NET)), log=log)


def test_unsigned_counter_whose_first_discharge_is_out_of_view():
    log = cycling_log(1, rows=70_000, interval_s=1.0)
    state = pl.when(CURRENT < 0).then(pl.lit("D")).otherwise(pl.lit("C"))
    source = log.lazy().select(t=TIME, U=VOLTAGE, I=CURRENT.abs(), Md=state, Q="step_ah")
    assert_same(opened(source), "capacity_ah", log=log)


def test_coarse_current_is_refined_by_the_counter():
    log = cycling_log(current_a=0.0176)
    reading = opened(log.select(TIME, VOLTAGE, CURRENT.round(2), NET))
    assert_same(reading, log=log)
    assert kinds(reading) == {"current_refined"}


def test_several_voltage_columns():
    pack = table(t=TIME, I=CURRENT, cell_voltage_max_v=VOLTAGE, cell_voltage_min_v=VOLTAGE - 0.1)
    assert "'cell_voltage_max_v', 'cell_voltage_min_v'" in refusal(pack)
    pack = pack.with_columns(voltage_v=pl.col("cell_voltage_max_v") * 96)
    assert opened(pack).columns["voltage_v"] == "voltage_v"
    for source in (pack, pack.lazy()):
        reading = opened(source, columns={"voltage_v": "cell_voltage_max_v"})
        assert_same(reading)
        assert {"source_voltage_v", "cell_voltage_min_v"} < set(reading.records.collect_schema())


def test_unlisted_name_is_a_noted_guess_and_an_unknown_unit_is_not():
    reading = opened(LOG.select(Laufzeit=TIME, **{"Klemme [V]": VOLTAGE, "bms_current": CURRENT}))
    assert_same(reading)
    assert "column_guessed" in kinds(reading)
    assert "--column current" in refusal(table(t=TIME, U=VOLTAGE, **{"Current (C-rate)": CURRENT}))


def test_cycle_that_is_no_whole_number_is_set_aside():
    reading = opened(PLAIN.with_columns(cycle=6.28))
    assert reading.records.collect_schema().names() == [*MEASURED, "source_cycle"]
    assert kinds(reading) == {"column_ignored"}


VALUES = st.sampled_from([None, 0.0, 1.0, 2.0, -1.0, 3.7, 1e308, 5e-324, np.nan, np.inf])


@settings(max_examples=150)
@given(
    st.sets(
        st.sampled_from(
            ["time_s", "current_a", "capacity_ah", "cell", "cycle", "step", "t", "I", "Qc", "Qd"]
        )
    ),
    st.lists(st.lists(VALUES, min_size=11, max_size=11), max_size=25),
)
def test_wild_values_are_read_or_refused_on_purpose(names, rows):
    names = ["voltage_v", *sorted(names)]
    schema = dict.fromkeys(names, pl.Float64)
    source = pl.DataFrame([row[: len(names)] for row in rows], schema, orient="row")
    try:
        cause, height = None, len(opened(source).records.collect())
    except InputError as error:
        cause, height = error.__cause__, len(rows)
    assert cause is None
    assert height == len(rows)


def test_milliamperes_under_a_header_in_amperes_are_doubted():
    source = table(t__s=TIME, U__V=VOLTAGE, I__A=CURRENT * 2000)
    (note,) = opened(source).notes
    assert (note.kind, note.surprising) == ("unit_doubtful", True)
    assert "--unit current=mA" in note.message
    # The plateau of a large LFP cell takes as much charge per volt.
    assert not opened(table(t__s=TIME, U__V=VOLTAGE / 4 + 2.4, I__A=CURRENT * 400)).notes


def driving(lag):
    """A car's log with relaxation, whose voltage is logged ``lag`` rows after its current."""
    rng = np.random.default_rng(1)
    current = np.repeat(rng.normal(-30, 60, 400), rng.integers(1, 9, 400))
    slow = np.convolve(current, 0.9 ** np.arange(40))[: len(current)]
    voltage = 370 + np.cumsum(current) * 1e-4 + 0.08 * np.roll(current, lag) + 0.002 * slow
    time = np.arange(len(current)) * 10.0
    return pl.DataFrame({"time_s": time, "voltage_v": voltage.round(), "current_a": current})


@pytest.mark.parametrize("lag", [0, 1, -1])
def test_sign_of_driving_comes_from_the_steps_of_the_current(lag):
    log = driving(lag)
    assert not opened(log).notes
    reading = opened(log.with_columns(-CURRENT))
    assert_same(reading, log=log)
    assert kinds(reading) == {"current_flipped"}


def test_coarse_stepped_charges_keep_their_sign():
    """Between two rows the voltage rises by more than each step down of the current takes off."""
    current = np.tile(np.repeat([3.0, 2.0, 1.0], 8), 40)
    voltage = np.tile(np.linspace(3.2, 4.1, 24), 40)
    time = np.arange(960) * 300.0 + np.arange(960) // 24 * 1e5
    log = pl.DataFrame({"time_s": time, "voltage_v": voltage, "current_a": current})
    assert_same(opened(log), log=log)


def test_net_counter_that_stalls_does_not_reset_at_zero():
    stalling = pl.when(pl.int_range(pl.len()) % 3 == 0).then(NET - 0.71).forward_fill()
    log = LOG.with_columns(capacity_ah=stalling)
    reading = opened(log.select(*PLAIN.columns, "capacity_ah"))
    assert_same(reading, "capacity_ah", log=log)
    assert "counter_rebuilt" not in kinds(reading)
