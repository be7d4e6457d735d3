import numpy as np
import polars as pl
import pytest

import fastica as fi

TIME = np.arange(7200.0)
CELL = fi.simulate.cell("nmc")
CHARGE = CELL.voltage(TIME / 7200)


def temperature(time):
    """It rises, turns round, falls and turns again."""
    return 25 + 3 * np.sin(time / 1300)


def true_rate(time):
    return 3 / 1300 * np.cos(time / 1300)


def error(values, truth, voltage):
    inside = (voltage > 3.4) & (voltage < 4.08)
    return np.sqrt(np.mean((values - truth)[inside] ** 2) / np.mean(truth[inside] ** 2))


def rate_error(curve):
    return error(curve.dtdt, true_rate(7200 * CELL.charge(curve.voltage)), curve.voltage)


@pytest.mark.parametrize("sign", [1, -1])
def test_both_curves_keep_their_sign_when_the_temperature_turns(sign):
    curve = fi.dtv(CHARGE[::sign], temperature(TIME), time=TIME)
    when = 7200 * CELL.charge(curve.voltage)
    rate = true_rate(when if sign > 0 else 7200 - when)
    assert curve.direction == ("charge" if sign > 0 else "discharge")
    assert error(curve.dtdt, rate, curve.voltage) < 0.005
    assert error(curve.dtdv, sign * rate * 7200 * CELL.dqdv(curve.voltage), curve.voltage) < 0.01


@pytest.mark.parametrize(
    ("noise", "rounding", "within"), [(0.01, 0, 0.03), (0.2, 0, 0.06), (0, 0.1, 0.05), (0, 1, 0.3)]
)
def test_smoothing_follows_the_sensor(noise, rounding, within):
    rng = np.random.default_rng(0)
    logged = temperature(TIME) + rng.normal(0, noise, len(TIME))
    logged = np.round(logged / rounding) * rounding if rounding else logged
    voltage = (CHARGE + rng.normal(0, 0.001, len(TIME))).round(3)
    assert rate_error(fi.dtv(voltage, logged, time=TIME)) < within


def test_uneven_and_sparse_sampling():
    rows = np.cumsum(np.random.default_rng(0).integers(3, 40, 400))
    rows = rows[rows < len(TIME)]
    assert rate_error(fi.dtv(CHARGE[rows], temperature(TIME[rows]), time=TIME[rows])) < 0.02


def test_faults_of_the_sensor_are_left_out_with_a_warning():
    logged = temperature(TIME)
    logged[[500, 1500, 2500, 3500, 4500]] = np.nan, 255, -40, 45, 1e308
    logged[5000:5040] = 0
    with pytest.warns(fi.FasticaWarning, match="left out 45 of the temperatures"):
        assert rate_error(fi.dtv(CHARGE, logged, time=TIME)) < 0.005


@pytest.mark.parametrize("shift", [273.15, -65.0, 230.0], ids=["kelvin", "to -40", "to 255"])
def test_a_shift_of_the_temperature_changes_nothing(shift):
    logged = temperature(TIME).round(1)
    usual, shifted = (fi.dtv(CHARGE, logged + one, time=TIME) for one in (0, shift))
    np.testing.assert_allclose(shifted.dtdv, usual.dtdv, atol=1e-9)


def test_a_long_dropout_is_unknown_and_not_flat():
    logged = np.where((TIME > 3000) & (TIME < 5000), np.nan, temperature(TIME))
    with pytest.warns(fi.FasticaWarning):
        curve = fi.dtv(CHARGE, logged, time=TIME)
    when = 7200 * CELL.charge(curve.voltage)
    assert np.isnan(curve.dtdv[(when > 3100) & (when < 4900)]).all()
    assert np.isfinite(curve.dtdt[(when < 2900) | (when > 5100)]).all()


def test_cooling_in_a_rest_is_not_counted():
    rest = np.arange(600)
    voltage = np.insert(CHARGE, 3600, np.full(600, CHARGE[3600] - 0.01))
    current = np.insert(np.ones(7200), 3600, np.zeros(600))
    logged = np.insert(25 + TIME / 1000 - 0.15 * (TIME >= 3600), 3600, 28.6 - rest / 4000)
    curve = fi.dtv(voltage, logged, time=np.arange(7800), current=current)
    np.testing.assert_allclose(curve.dtdt, 0.001, rtol=0.01)


def test_a_hold_without_a_current_is_warned_of():
    voltage = np.minimum(CHARGE, 3.9)
    with pytest.warns(fi.FasticaWarning, match="pass current"):
        fi.dtv(voltage, temperature(TIME), time=TIME)


def test_without_time_there_is_only_dtdv():
    curve, timed = fi.dtv(CHARGE, temperature(TIME)), fi.dtv(CHARGE, temperature(TIME), time=TIME)
    assert curve.to_polars()["dtdt"].count() == 0
    np.testing.assert_allclose(curve.dtdv, timed.dtdv, atol=0.05)


def test_a_batch_gives_the_same_curves_and_nulls_where_there_is_no_temperature():
    good = pl.DataFrame({"time_s": TIME, "voltage_v": CHARGE, "temperature_c": temperature(TIME)})
    both = [good.with_columns(cycle=0), good.with_columns(temperature_c=255.0, cycle=1)]
    curves = fi.analyze(pl.concat(both).with_columns(current_a=1.0), thermal=True).curves
    alone = fi.dtv(CHARGE, temperature(TIME), time=TIME)
    np.testing.assert_array_equal(curves["dtdv"][0], alone.dtdv)
    np.testing.assert_array_equal(curves["dtdt"][0], alone.dtdt)
    assert curves["dtdt"][1].count() == 0


@pytest.mark.parametrize(
    ("logged", "options", "message"),
    [
        (np.full(7200, np.nan), {"time": TIME}, "temperature has no usable value"),
        (np.full(7200, 255), {}, "temperature has no usable value"),
        (np.full(7200, np.inf), {}, "temperature has no usable value"),
        (np.zeros(10), {}, "different lengths"),
        (temperature(TIME), {"current": 1.0}, "current needs time"),
    ],
)
def test_bad_input(logged, options, message):
    with pytest.raises(fi.InputError, match=message):
        fi.dtv(CHARGE, logged, **options)


def test_on_a_real_charge_dtdv_adds_up_to_the_rise(data):
    log = pl.read_parquet(data / "ageing/nasa_charge.parquet").filter(cell="B0005", cycle=100)
    curve = fi.dtv(
        log["voltage_v"], log["temperature_c"], time=log["time_s"], current=log["current_a"]
    )
    under_load = log.filter(pl.col("current_a") > 1.49)["temperature_c"]
    rise = np.sum(curve.dtdv) * (curve.voltage[1] - curve.voltage[0])
    assert rise == pytest.approx(under_load[-1] - under_load[0], abs=0.1)


def test_a_log_without_a_temperature_says_so():
    result = fi.analyze(fi.simulate.fleet(1, 1).records, thermal=True)
    assert result.problems["kind"].to_list() == ["no_temperature"]
