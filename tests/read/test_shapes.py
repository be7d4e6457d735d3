"""Tables that are not one named column for each quantity: wide, headerless, long and nested."""

import re

import numpy as np
import polars as pl
import pytest

import fastica as fi
from reading import LOG, assert_same, cycling_log, kinds, lines, opened, refusal

PLAIN = LOG.select("time_s", "voltage_v", "current_a")
# Each curve: its capacity in mAh, its direction and its number of rows.
CURVES = [
    (200.0, "charge", 80),
    (190.0, "discharge", 120),
    (170.0, "charge", 60),
    (160.0, "discharge", 70),
]
WANTED = [(direction, pytest.approx(mah / 1e3, rel=1e-3)) for mah, direction, _ in CURVES]


def curve(mah, direction, rows):
    share = np.linspace(0, 1, rows)
    level = share if direction == "charge" else 1 - share
    return mah * share, 3.2 + 0.9 * level + 0.05 * np.sin(7 * level)


def side_by_side(headers, columns, separator=",", mark="."):
    rows = (
        separator.join(f"{c[k]:.6f}".replace(".", mark) if k < len(c) else "" for c in columns)
        for k in range(max(map(len, columns)))
    )
    return "\n".join([*headers, *rows]) + "\n"


def half_cycles(source, **options):
    return fi.analyze(source, **options).segments.select("direction", "capacity_ah").rows()


PAIRS = [column for one in CURVES for column in curve(*one)]
LABELS = ["1 charge", "1 discharge", "50 charge", "50 discharge"]
HEADERS = {
    "repeated": (["Capacity (mAh),Voltage (V)," * 4], [1, 1, 2, 2]),
    "pandas": ([",".join(f"Q/mAh{s},Ewe/V{s}" for s in ("", ".1", ".2", ".3"))], [1, 1, 2, 2]),
    "numbered": ([",".join(f"Capacity {s} (mAh),Voltage {s} (V)" for s in LABELS)], [1, 1, 50, 50]),
    "ordinals": (
        [
            ",".join(
                f"{s} capacity (mAh),{s} voltage"
                for s in ("1st charge", "1st discharge", "5th charge", "5th discharge")
            )
        ],
        [1, 1, 5, 5],
    ),
    "rates": (
        [",".join(f"{s} (mAh),{s} (V)" for s in ("0.1C a", "0.1C b", "2C a", "2C b"))],
        [1, 1, 2, 2],
    ),
    "origin": (
        ["Capacity,Voltage," * 4, "mAh,V," * 4, ",".join(f",Cycle {s}" for s in LABELS)],
        [1, 1, 50, 50],
    ),
    "merged cells": (["Cycle 3,,,,Cycle 9,,,", "Capacity (mAh),Voltage (V)," * 4], [3, 3, 9, 9]),
}


@pytest.mark.parametrize("name", HEADERS)
def test_every_curve_of_a_wide_table(save, name):
    headers, cycles = HEADERS[name]
    result = fi.analyze(save(side_by_side(headers, PAIRS)))
    assert result.segments.select("direction", "capacity_ah").rows() == WANTED
    assert result.segments["cycle"].to_list() == cycles
    assert "wide_table" in result.problems["kind"]


def test_many_pairs_with_decimal_commas(save):
    text = side_by_side(["Capacity (mAh);Voltage (V);" * 12], PAIRS * 3, ";", ",")
    assert half_cycles(save(text)) == WANTED * 3


def test_text_among_the_numbers_of_a_wide_table_is_not_dropped_in_silence(save):
    text = side_by_side(HEADERS["repeated"][0], PAIRS)
    assert "unreadable_values" in kinds(opened(save(text.replace("200.000000", "#REF!"))))
    assert "cannot be read" in refusal(save(re.sub(r"(?m)^(\d)", r"about \1", text)))


def test_wide_frame_in_blocks_and_mixed_units():
    (q1, v1), (q2, v2) = curve(200, "charge", 80), curve(190, "discharge", 80)
    frame = {"V1": v1, "V2": v2, "Q1 (mAh)": q1, "Q2 (Ah)": q2 / 1e3}
    assert half_cycles(frame) == WANTED[:2]


def test_columns_are_paired_by_their_words_before_their_places():
    (q1, v1), (q2, v2) = curve(200, "charge", 80), curve(190, "discharge", 80)
    frame = {"Charge Q (mAh)": q1, "Discharge Q (mAh)": q2, "Discharge U": v2, "Charge U": v1}
    assert sorted(half_cycles(frame), key=lambda row: row[0]) == WANTED[:2]


def test_cells_of_a_pack_beside_one_capacity_are_all_read():
    capacity, voltage = curve(200, "charge", 80)
    frame = {"Q (mAh)": capacity, "V1": voltage, "V2": voltage + 0.01}
    assert half_cycles(frame, pack=fi.Pack("V*")) == WANTED[:1] * 2


def test_pandas_frame_with_repeated_headers():
    columns = np.column_stack([*curve(200, "charge", 80), *curve(190, "discharge", 80)])
    frame = pytest.importorskip("pandas").DataFrame(columns, columns=["Q (mAh)", "U (V)"] * 2)
    assert half_cycles(frame) == WANTED[:2]


@pytest.mark.parametrize("cells", [["1", "2"], ["c1", "c2"], ["Cell 1 (V)", "Cell 2 (V)"]])
@pytest.mark.parametrize("others", ["", ",Max voltage,Min voltage"])
def test_cells_of_a_pack_need_no_pack_voltage(save, cells, others):
    template = "{time_s},{current_a}" + ",{voltage_v}" * (4 if others else 2)
    path = save(lines(f"Time,Current,{','.join(cells)}{others}", template))
    assert fi.analyze(path, pack=fi.Pack(cells)).segments["cell"].n_unique() == 2


def test_advice_to_read_one_curve_pairs_it_with_its_own_capacity(save):
    path = save(side_by_side(HEADERS["repeated"][0], PAIRS))
    assert "--column voltage=NAME" in opened(path).notes[0].message
    assert half_cycles(path, columns={"voltage": "Voltage (V)'"}) == WANTED[1:2]


@pytest.mark.parametrize("order", [1, -1])
def test_curves_on_a_shared_voltage_grid(order):
    capacity, voltage = curve(200, "discharge", 100)
    frame = pl.DataFrame(
        {"Voltage (V)": voltage, "Cycle 10 (mAh)": capacity, "Cycle 100 (mAh)": capacity * 0.8}
    )
    segments = fi.analyze(frame[::order]).segments
    assert segments.select("cycle", "direction").rows() == [(10, "discharge"), (100, "discharge")]
    assert segments["capacity_ah"].to_list() == pytest.approx([0.2, 0.16], rel=1e-3)


def test_channels_that_share_a_clock_are_cells():
    frame = PLAIN.select(
        **{"Time (s)": "time_s", "Voltage 1 (V)": "voltage_v", "Current 1 (A)": "current_a"},
        **{"Voltage 2 (V)": "voltage_v", "Current 2 (A)": pl.col("current_a") * 2},
    )
    largest = fi.read(frame).group_by("cell").agg(pl.col("current_a").max()).sort("cell")
    assert largest.rows() == [("1", 1.5), ("2", 3.0)]


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Voltage": "voltage_v",
            "Charge Capacity": "charged_ah",
            "Discharge Capacity": "discharged_ah",
        },
        {"Voltage": "voltage_v", "Net Capacity": "capacity_ah", "Capacity": "step_ah"},
        {
            "Time": "time_s",
            "Voltage_measured": "voltage_v",
            "Current_measured": "current_a",
            "Voltage_charge": "voltage_v",
            "Current_charge": "current_a",
        },
    ],
)
@pytest.mark.parametrize("rows", [slice(None), slice(6, 120)])
def test_several_counters_of_one_test_are_no_wide_table(columns, rows):
    assert "wide_table" not in kinds(opened(LOG[rows].select(**columns)))


@pytest.mark.parametrize("direction", ["charge", "discharge"])
@pytest.mark.parametrize("order", [1, -1])
def test_named_direction_holds_in_either_row_order(direction, order):
    capacity, voltage = curve(200, direction, 100)
    frame = {
        f"{direction.title()} Capacity (mAh)": capacity[::order],
        "Voltage (V)": voltage[::order],
    }
    assert half_cycles(frame) == [(direction, pytest.approx(0.2, rel=1e-3))]


@pytest.mark.parametrize(
    "template",
    [
        "{time_s},{voltage_v},{current_a}",
        "{time_s},{voltage_v},{current_a},{step_ah}",
        "{current_a}\t{time_s}\t{voltage_v}",
        "{n},{cycle},{step},{time_s},{current_a},{voltage_v},25.{step}",
    ],
)
@pytest.mark.parametrize("rows", [slice(None), slice(10, 100), slice(140, 240)])
def test_table_without_a_header(save, template, rows):
    reading = opened(save(lines("", template, LOG[rows])))
    assert_same(reading, log=LOG[rows])
    assert "column_guessed" in kinds(reading)


def test_table_without_a_header_that_physics_cannot_tell_apart(save):
    path = save(
        lines(
            "", "{time_s},{voltage_v},{other},{current_a}", other=lambda row: row["voltage_v"] - 0.1
        )
    )
    assert "no header" in refusal(path)
    assert_same(opened(path, columns={"voltage": "column_2"}))


SHAPES = {
    "one signal": lambda: PLAIN.unpivot(index="time_s", variable_name="signal").sort("time_s"),
    "struct column": lambda: PLAIN.select("time_s", bms=pl.struct("voltage_v", "current_a")),
    "list of values": lambda: PLAIN.select(pl.all().implode()),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("cause", SHAPES)
def test_advice_for_other_shapes_gives_the_records(cause):
    frame = SHAPES[cause]()
    message = refusal(frame)
    assert cause in message
    assert_same(opened(eval(re.search(r"pass (frame\..*)", message)[1], {"frame": frame})))


def test_preamble_past_the_limit(save):
    table = lines("time_s,voltage_v,current_a", "{time_s},{voltage_v},{current_a}")
    assert "delete the text above" in refusal(save("remark, of the test\n" * 10_001 + table))
    assert_same(opened(save("remark, of the test\n" * 9000 + table)))


def test_unknown_capacity_column_is_asked_for_as_such():
    frame = cycling_log(1)[6:126].select(U="voltage_v", Stored="capacity_ah")
    assert "--column capacity" in refusal(frame)
    assert half_cycles(frame, columns={"capacity": "Stored"})[0][0] == "charge"


def test_curves_in_different_specific_units_are_refused():
    first = {"Capacity 1 (mAh/g)": [0, 50, 100], "Voltage 1 (V)": [4.1, 3.7, 3.0]}
    second = {"Capacity 2 (Ah/g)": [0.0, 0.05, 0.1], "Voltage 2 (V)": [4.1, 3.6, 3.0]}
    assert "different units" in refusal(pl.DataFrame(first | second))
