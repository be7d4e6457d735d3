"""The tables derived from the results, against what a user would write with NumPy and SciPy."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import fastica as fi

VOLTAGE = np.linspace(3.0, 4.2, 601)


@pytest.fixture(scope="module")
def result():
    return fi.analyze(fi.simulate.fleet(cells=20, cycles=250).records)


def each_curve(result):
    for start, step, values in zip(*result.curves["start_v", "step_v", "dqdv"], strict=True):
        yield start, step, values.to_numpy()


def test_grid(race, result):
    def with_numpy():
        edges, rows = np.r_[VOLTAGE - 0.001, VOLTAGE[-1] + 0.001], []
        for start, step, dqdv in each_curve(result):
            own_edges = start + step * (np.arange(len(dqdv) + 1) - 0.5)
            rows.append(
                np.diff(np.interp(edges, own_edges, np.r_[0, dqdv.cumsum() * step])) / 0.002
            )
        return np.array(rows)

    ours, theirs = race(lambda: result.grid(3.0, 4.2, 0.002), with_numpy, against="numpy.interp")
    np.testing.assert_allclose(np.nan_to_num(ours["dqdv"].to_numpy()), theirs, atol=1e-5)


def test_dva_peaks(race, result):
    def with_scipy():
        return [
            start + step * find_peaks(-dqdv, prominence=0.015 * dqdv.max(), width=0)[0]
            for start, step, dqdv in each_curve(result)
        ]

    ours, theirs = race(result.dva_peaks, with_scipy, against="scipy.signal.find_peaks")
    for voltage in theirs[0]:
        assert (ours.filter(segment=0)["voltage_v"] - voltage).abs().min() < 0.005
