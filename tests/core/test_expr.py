import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastica as fi
from fastica import expr

RECORDS = fi.simulate.fleet(3, 20, samples=400, discharge=False).records
FLOW = {"time": "time_s", "current": "current_a"}
KEYS = ["cell", "cycle"]


def as_lists():
    return RECORDS.group_by(KEYS, maintain_order=True).agg(pl.all())


@pytest.mark.parametrize("method", [None, fi.Lean(0.01, "binomial")])
def test_groups_and_lists_equal_analyze(method):
    expected = fi.analyze(RECORDS, method)
    wanted = [make("voltage_v", **FLOW, method=method) for make in (expr.ica, expr.peaks)]
    grouped = RECORDS.lazy().group_by(KEYS).agg(wanted).sort(KEYS).collect()
    wanted = [make("voltage_v", **FLOW, method=method) for make in (expr.list_ica, expr.list_peaks)]
    assert_frame_equal(grouped, as_lists().select(*KEYS, *wanted))
    curves = grouped["curve"].struct.unnest()
    assert_frame_equal(curves["start_v", "step_v", "dqdv"], expected.curves.drop("segment"))
    peaks = pl.concat(found.struct.unnest() for found in grouped["peaks"])
    assert_frame_equal(peaks, expected.peaks.select(peaks.columns))


def test_many_groups_cross_into_rust_together(monkeypatch):
    sizes, original = [], fi._core.ica_of_groups

    def counted(columns, lengths, method):
        sizes.append(len(lengths))
        return original(columns, lengths, method)

    monkeypatch.setattr(fi._core, "ica_of_groups", counted)
    RECORDS.lazy().group_by(KEYS).agg(expr.ica("voltage_v", **FLOW)).collect()
    assert sum(sizes) == 60
    assert len(sizes) <= 2 * pl.thread_pool_size()


def test_a_bad_row_gets_a_reason_and_the_rest_go_on():
    ramp = np.linspace(3, 4, 50).tolist()
    rows = pl.DataFrame({"v": [ramp, None, [3.7] * 50, ramp[1:], [], ramp], "q": [ramp] * 6})
    curves = rows.select(expr.list_ica("v", "q")).unnest("curve")
    assert curves["dqdv"].is_null().to_list() == [False, True, True, True, True, False]
    assert "constant" in curves["problem"][2]
    assert "different lengths" in curves["problem"][3]
    with pytest.warns(fi.FasticaWarning, match="gave no curve"):
        peaks = rows.select(expr.list_peaks("v", "q"))
    assert peaks["peaks"].to_list() == [[], None, None, None, None, []]


def test_no_rows_give_no_curves():
    assert as_lists().clear().select(expr.list_ica("voltage_v", **FLOW)).is_empty()


def test_wrong_arguments_are_refused():
    with pytest.raises(fi.InputError, match="either capacity"):
        expr.ica("voltage_v", time="time_s")
    with pytest.raises(Exception, match="list columns"):
        RECORDS.select(expr.list_ica("voltage_v", **FLOW))
