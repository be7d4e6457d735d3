import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastica as fi
from logs import NMC, Cycler, sampled


def assert_same(curve, batch):
    assert curve.direction == batch.direction
    np.testing.assert_allclose(curve.voltage, batch.voltage, atol=1e-7)
    np.testing.assert_allclose(curve.dqdv, batch.dqdv, rtol=1e-7, atol=1e-9)


@settings(max_examples=60)
@given(
    cuts=st.lists(st.integers(0, 6000), max_size=6),
    resolution=st.sampled_from([0, 1e-3, 1.6e-4]),
    bucket=st.sampled_from([0.002, 0.0035]),
    filter=st.sampled_from([None, "gauss5"]),
    step=st.sampled_from([1, -1]),
)
def test_any_chunking_equals_the_batch(cuts, resolution, bucket, filter, step):
    voltage, capacity = sampled(NMC, 6000, resolution, 3e-4)
    voltage = voltage[::step]
    counter = fi.LeanCounter(bucket, filter)
    for rows in np.split(np.arange(6000), sorted(cuts)):
        counter = pickle.loads(pickle.dumps(counter.update(voltage[rows], capacity[rows])))
    assert_same(counter.curve(), fi.ica(voltage, capacity, method=fi.Lean(bucket, filter)))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_parts_merge_in_any_order(order):
    voltage, capacity = sampled(NMC, 9000, noise=5e-4)
    time = 3600 * capacity
    parts = [
        fi.LeanCounter(0.002).update(voltage[rows], time=time[rows], current=1.0)
        for rows in np.split(np.arange(9000), [300, 5000])
    ]
    merged = parts[order[0]].merge(parts[order[1]]).merge(parts[order[2]])
    assert_same(merged.curve(), fi.ica(voltage, capacity, method=fi.Lean(0.002, None)))


def test_memory_does_not_grow_with_the_samples():
    few, many = (fi.LeanCounter(0.002).update(*sampled(NMC, n)) for n in (10_000, 1_000_000))
    assert len(pickle.dumps(many)) < 1.1 * len(pickle.dumps(few))


@pytest.mark.parametrize("bad", [[3.5, np.nan], [3.5, 1e6]])
def test_a_refused_update_changes_nothing(bad):
    counter = fi.LeanCounter(0.002).update(*sampled(NMC, 3000))
    before = pickle.dumps(counter)
    with pytest.raises(fi.InputError):
        counter.update(bad, [1.1, 1.2])
    assert pickle.dumps(counter) == before


def test_a_curve_that_underflows_is_refused():
    voltage, capacity = sampled(NMC, 100)
    with pytest.raises(fi.InputError, match="floating point"):
        fi.LeanCounter(1e29).update(voltage, 1e-300 * capacity).curve()


@pytest.mark.parametrize(
    ("cycler", "outcome"),
    [
        (Cycler().constant(1, 1).hold(), pytest.warns(fi.FasticaWarning, match="hold")),
        (Cycler().constant(1, 0.5).constant(-1, 0.2), pytest.raises(fi.InputError, match="both")),
    ],
)
def test_what_it_cannot_repair_it_reports(cycler, outcome):
    time, voltage, current = cycler.records()
    counter = fi.LeanCounter().update(voltage, time=time, current=current)
    with outcome:
        counter.curve()
