import multiprocessing
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from logs import NMC, sampled

VOLTAGE, CAPACITY = sampled(NMC, 1000)


@pytest.mark.parametrize(
    ("voltage", "capacity", "cause"),
    [
        ([], [], "too few samples: 0"),
        ([3.5], [0.0], "too few samples: 1"),
        (np.full(1000, 3.7), CAPACITY, "voltage is constant"),
        (np.full(1000, np.nan), CAPACITY, "voltage has no usable value"),
        (VOLTAGE, np.full(1000, np.nan), "capacity has no usable value"),
        (VOLTAGE, np.ones(1000), "no charge flows"),
        (VOLTAGE, CAPACITY[:-1], "different lengths"),
        (VOLTAGE, None, "either capacity"),
        (["a"] * 1000, CAPACITY, "real numbers"),
        (VOLTAGE.reshape(2, -1), CAPACITY, "one-dimensional"),
        (np.r_[VOLTAGE, VOLTAGE[::-1]], np.r_[CAPACITY, CAPACITY[::-1]], "2 separate"),
        (np.r_[VOLTAGE, VOLTAGE[::-1]], np.r_[CAPACITY, 1 + CAPACITY], "both rises and falls"),
        (np.random.default_rng(0).permutation(VOLTAGE), CAPACITY, "in order"),
    ],
)
def test_bad_data_gets_one_clear_error(voltage, capacity, cause):
    with pytest.raises(fi.InputError, match=cause):
        fi.ica(voltage, capacity)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bucket": 0}, "bucket must be positive"),
        ({"bucket": np.nan}, "bucket must be finite"),
        ({"bucket": "5 mV"}, "bucket must be a number"),
        ({"bucket": 1e-9}, "too many buckets"),
        ({"filter": "boxcar"}, "gauss5"),
        ({"filter": [1, 1]}, "odd"),
        ({"filter": [1, -3, 1]}, "not negative"),
        ({"filter": None, "width": 0.01}, "width"),
        ({"average": 500}, "too few samples"),
    ],
)
def test_bad_settings_get_one_clear_error(settings, cause):
    with pytest.raises(ValueError, match=cause):
        fi.ica(VOLTAGE, CAPACITY, method=fi.Lean(**settings))


def test_a_repair_of_one_curve_is_a_warning():
    with pytest.warns(fi.FasticaWarning, match="1 row with a null"):
        curve = fi.ica(pl.Series(VOLTAGE).scatter(500, None), CAPACITY)
    assert curve.area() == pytest.approx(1)


@pytest.mark.parametrize(
    "convert",
    [list, pl.Series, pd.Series, np.float32, lambda values: np.repeat(values, 2)[::2]],
)
def test_any_array_will_do(convert):
    curve = fi.ica(convert(VOLTAGE), convert(CAPACITY))
    np.testing.assert_allclose(curve.dqdv, fi.ica(VOLTAGE, CAPACITY).dqdv, rtol=1e-3)


def test_integers_will_do():
    curve = fi.ica(np.rint(1000 * VOLTAGE).astype(np.int16), np.arange(1000))
    np.testing.assert_allclose(curve.dqdv, 0.999 * fi.ica(VOLTAGE, CAPACITY).dqdv, rtol=1e-3)


def test_rows_from_latest_to_earliest_give_the_same_curve():
    forward = fi.ica(VOLTAGE, time=3600 * CAPACITY, current=1.0)
    backward = fi.ica(VOLTAGE[::-1], time=3600 * CAPACITY[::-1], current=1.0)
    assert backward.direction == "charge"
    np.testing.assert_array_equal(backward.dqdv, forward.dqdv)


@pytest.mark.parametrize("seed", range(20))
def test_missing_times_do_not_turn_the_rows_round(seed):
    is_missing = np.random.default_rng(seed).random(len(VOLTAGE)) < 0.6
    with pytest.warns(fi.FasticaWarning, match="left out"):
        curve = fi.ica(VOLTAGE, time=np.where(is_missing, np.nan, 3600 * CAPACITY), current=1.0)
    assert curve.direction == "charge"
    assert curve.area() == pytest.approx(np.ptp(CAPACITY), rel=0.05)


def test_a_missing_column_is_named():
    with pytest.raises(fi.InputError, match="voltage"):
        fi.analyze(fi.simulate.fleet(1, 1).records.drop("voltage_v"))


def test_one_curve_equals_its_segment_of_a_batch():
    records = fi.simulate.fleet(2, 3).records
    rows = records.filter(pl.col("current_a") < 0, cell="cell_001", cycle=2)
    alone = fi.ica(rows["voltage_v"], time=rows["time_s"], current=rows["current_a"])
    in_batch = pickle.loads(pickle.dumps(fi.analyze(records).curve(11)))
    assert (in_batch.method, in_batch.direction) == (alone.method, "discharge")
    np.testing.assert_allclose(in_batch.dqdv, alone.dqdv, rtol=1e-8)
    np.testing.assert_allclose(in_batch.stderr, alone.stderr, rtol=1e-6)
    assert_frame_equal(in_batch.peaks(), alone.peaks())


def count_segments():
    voltage, capacity = sampled(NMC, 1000)
    columns = (voltage, 3600 * capacity, np.ones(1000), None, None)
    stream = fi._core.Stream(fi.Lean()._compiled, False, 2)
    batch = stream.push([(columns, None, [(0, 1000)])], [0])
    return len(fi.ica(voltage, capacity).dqdv), batch.bytes()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_call_too():
    in_parent = count_segments()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_segments).get(timeout=60) == in_parent


def analysed_or_refused(records):
    try:
        return len(fi.analyze(records).segments)
    except fi.FasticaError as error:
        return str(error)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_batch_in_a_forked_child_does_not_hang():
    records = fi.simulate.fleet(1, 2).records
    context = multiprocessing.get_context("fork")
    outcomes = context.Queue()
    child = context.Process(target=lambda: outcomes.put(analysed_or_refused(records)))
    fi.analyze(records)
    child.start()
    try:
        outcome = outcomes.get(timeout=60)
    finally:
        child.kill()
    assert outcome == 4 or "spawn" in outcome
