"""Any input gives a valid result or a FasticaError, and enough inputs give a result."""

import os

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastica as fi
from logs import LFP, NMC, Cycler
from mutations import is_answered

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

# A longer search: FASTICA_FUZZ=20000 pytest tests/core/test_extremes.py
fuzz = settings(max_examples=int(os.environ.get("FASTICA_FUZZ", "120")))

WILD = [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 1e-300, 0.0, -1.0, 65535.0, 1e29, 1e-12]
wild = st.sampled_from(WILD)
sizes = st.sampled_from([1e-300, 1e-30, 1e-9, 1e-4, 1e-3, 0.02, 1.0, 1e9, 1e29, 1e300])
LOGS = [
    Cycler(NMC, 10).constant(1, 1).records(),
    Cycler(LFP, 5).rest(60).constant(1, 1).hold().rest(60).records(noise=1e-3, current_noise=0.003),
    Cycler(NMC, 9).constant(2, 0.4).rest(50).constant(1, 0.7).constant(0.5, 1).records(0),
    Cycler(LFP, 60, charge=1).constant(-1, 0).constant(1, 1).records(0.01),
]
methods = st.one_of(
    st.builds(
        fi.Lean,
        bucket=st.none() | sizes,
        filter=st.sampled_from(["auto", None, "gauss7", "average101"]),
        resolution=st.sampled_from([None, None, 0, 1e-3, 1e-8, 0.5]),
    ),
    st.builds(fi.Lean, width=st.none() | sizes, average=st.sampled_from([None, 1, 7, 2**62])),
    st.sampled_from(
        [
            *(kind() for kind in fi.Method._by_name.values() if kind is not fi.ShapePreserving),
            fi.ShapePreserving(LOGS[0]),
        ]
    ),
)


@st.composite
def damaged_logs(draw):
    log = draw(st.sampled_from(LOGS))
    log = log[:: draw(st.sampled_from([1, 1, 1, 7, 40, -1]))][draw(st.slices(400)).start or 0 :]
    columns = [column.to_numpy(writable=True) for column in log]
    for _ in range(draw(st.integers(0, 3))):
        column, rows = draw(st.sampled_from(columns)), draw(st.slices(len(log)))
        rng = np.random.default_rng(draw(st.integers(0, 9)))
        with np.errstate(all="ignore"):
            match draw(st.sampled_from(["set", "one", "scale", "shift", "shuffle", "round"])):
                case "set":
                    column[rows] = draw(wild)
                case "one":
                    column[rows][:1] = draw(wild)
                case "scale":
                    column *= draw(sizes)
                case "shift":
                    column[rows] += draw(sizes)
                case "shuffle":
                    rng.shuffle(column[rows])
                case "round":
                    column[:] = np.round(column, draw(st.integers(-3, 2)))
    return columns


def assert_sound(curve):
    assert np.isfinite(curve.voltage).all()
    assert np.isfinite(curve.dqdv).all()
    assert curve.dqdv.min() >= 0
    assert curve.area() > 0
    peaks = curve.peaks()
    assert np.isfinite(peaks.to_numpy()).all()
    assert peaks["voltage_v"].is_between(curve.voltage[0], curve.voltage[-1]).all()
    assert curve.stderr is None or not np.isnan(curve.stderr).any()
    assert isinstance(curve.method, fi.Method)


def share_answered(use, *strategies):
    """Call ``use`` on drawn arguments, and return the share of the calls that were not refused."""
    answered = []

    @fuzz
    @given(st.tuples(*strategies))
    def search(arguments):
        answered.append(is_answered(use, *arguments))

    search()
    return np.mean(answered)


@pytest.mark.parametrize("has_current", [True, False])
def test_one_curve(has_current):
    def use(log, method):
        time, voltage, current = log
        flow = {"time": time, "current": current} if has_current else {"capacity": time}
        curve = fi.ica(voltage, **flow, method=method)
        assert_sound(curve)
        assert np.isfinite(curve.rebuild([0.5 * curve.area()])).all()
        assert np.isfinite(fi.dva(voltage, **flow, method=method).dvdq).all()

    assert share_answered(use, damaged_logs(), methods) > 0.4


def test_a_batch():
    def use(log, method):
        records = pl.DataFrame(log, schema=LOGS[0].schema).with_columns(temperature_c=log[1])
        result = fi.analyze(records, method, thermal=True)
        if result.segments.is_empty():
            raise fi.InputError("no segment gave a curve")
        for segment in result.segments["segment"]:
            assert_sound(result.curve(segment))

    assert share_answered(use, damaged_logs(), methods) > 0.5


def test_the_counter():
    def use(log, bucket, cut):
        time, voltage, current = log
        first, second = (
            fi.LeanCounter(bucket).update(voltage[rows], time=time[rows], current=current[rows])
            for rows in (slice(cut), slice(cut, None))
        )
        assert_sound(second.merge(first).curve())

    assert share_answered(use, damaged_logs(), sizes, st.integers(0, 400)) > 0.12


def test_the_slope_of_a_signal():
    def use(log):
        time, voltage, _ = log
        assert np.isfinite(fi.differentiate(time, voltage).to_numpy()).all()

    assert share_answered(use, damaged_logs()) > 0.25


def test_thermal_curves():
    def use(log):
        time, voltage, current = log
        assert not np.isinf(fi.dtv(voltage, current, time=time).dtdv).any()

    assert share_answered(use, damaged_logs()) > 0.5


def test_a_comparison():
    def use(log):
        time, voltage, _ = log
        assert len(fi.compare(voltage, time, methods=[fi.Spline()]).table) == 1

    assert share_answered(use, damaged_logs()) > 0.5


def test_the_simulator():
    def use(name, value):
        records = fi.simulate.fleet(1, 2, samples=20, **{name: value}).records
        assert np.isfinite(records.drop("cell").to_numpy()).all()

    names = st.sampled_from(["capacity_ah", "c_rate", "resolution_v", "noise_v"])
    assert share_answered(use, names, wild | sizes) > 0.3
