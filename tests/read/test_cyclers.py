"""One log in the layout of each cycler, and real exports where they are at hand."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from reading import LOG, assert_same, by_step, clock, date, kinds, lines, opened, refusal

FIELDS = {
    "date": date,
    "ms": lambda row: row["time_s"] * 1000,
    "minutes": lambda row: row["time_s"] / 60,
    "hours": lambda row: row["time_s"] / 3600,
    "total": lambda row: clock(row["time_s"]),
    "in_step": lambda row: clock(row["step_s"]),
    "mv": lambda row: row["voltage_v"] * 1000,
    "ma": lambda row: row["current_a"] * 1000,
    "amps": lambda row: abs(row["current_a"]),
    "step_mah": lambda row: row["step_ah"] * 1000,
    "net_mah": lambda row: row["capacity_ah"] * 1000,
    "md": by_step("R", "C", "R", "D"),
    "status": by_step("PAU", "CHA", "PAU", "DCH"),
    "german": by_step("PAU", "LAD", "PAU", "ELA"),
    "landt": by_step("R", "C_CC", "R", "D_CC"),
    "neware": by_step("Rest", "CC Chg", "Rest", "CC DChg"),
    "chinese": by_step("搁置", "恒流充电", "搁置", "恒流放电"),
}
FULL = ("cycle", "step", "capacity_ah")

EXPORTS = {
    "labels.bdf.csv": (
        "Test Time / s,Voltage / V,Current / A,Cycle Count / 1,Step Index / 1,Net Capacity / Ah",
        "{time_s},{voltage_v},{current_a},{cycle},{step},{capacity_ah}",
        FULL,
    ),
    "machine.bdf": (
        "test_time_second,voltage_volt,current_ampere,cycle_count,step_id,step_charging_capacity_ah,"
        "step_discharging_capacity_ah",
        "{time_s},{voltage_v},{current_a},{cycle},{step},{charged_ah},{discharged_ah}",
        FULL,
    ),
    "older.bdf.csv": (
        "test_time_millisecond,voltage_volt,current_ampere,cycle_dimensionless,step_index,"
        "step_capacity_ah",
        "{ms},{voltage_v},{current_a},{cycle},{step},{step_ah}",
        FULL,
    ),
    "arbin.csv": (
        "Data_Point,Step_Time(s),Test_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
        "Charge_Capacity(Ah),Discharge_Capacity(Ah),dV/dt(V/s),Aux_Voltage_1(V)",
        "{n},{step_s},{time_s},{step},{cycle},{current_a},{voltage_v},{charged_ah},{discharged_ah},0,1",
        FULL,
    ),
    "maccor.053": (
        "Today's Date\t05/14/2024\nCh. max. V\t6.00 V\n\n"
        "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\tES",
        "{n}\t{cycle}\t{step}\t  0d {total}.00\t  0d {in_step}.00\t{step_ah}\t{amps}\t{voltage_v}"
        "\t{md}\t1\t",
        FULL,
    ),
    "maccor_minutes.txt": (
        "Rec\tCycle P\tCycle C\tStep\tTestTime\tCap. [Ah]\tCurrent [A]\tVoltage [V]\tMd\n",
        "{n}\t0\t{cycle}\t{step}\t{minutes}\t{step_ah}\t{amps}\t{voltage_v}\t{md}",
        FULL,
    ),
    "maccor_units.txt": (
        "Rec#\tCyc#\tStep\tTest (Min)\tStep (Min)\tmAmp-hr\tAmps\tVolts\tState",
        "{n}\t{cycle}\t{step}\t{minutes}\t0\t{step_mah}\t{amps}\t{voltage_v}\t{md}",
        FULL,
    ),
    "digatron_german.csv": (
        "Schritt;Zustand;Schrittdauer;Programmdauer;Zyklus;Spannung;Strom;AhAkku",
        "{step};{german};{in_step};{total};{cycle};{voltage_v};{amps};{capacity_ah}",
        FULL,
    ),
    "landt_states.csv": (
        "TestTime/Sec,Current/A,Voltage/V,State",
        "{time_s},{amps},{voltage_v},{landt}",
        (),
    ),
    "pec.csv": (
        "Test,Total Time (Hours in hh:mm:ss.xxx),Voltage (mV),Current (mA)",
        "77,{total}.000,{mv},{ma}",
        (),
    ),
    "neware_flat.csv": (
        "DataPoint,Cycle Index,Step Index,Step Type,Time,Total Time,Current(mA),Voltage(V),"
        "Capacity(mAh),Date",
        "{n},{cycle},{step},{neware},{in_step},{total},{ma},{voltage_v},{step_mah},{date}",
        FULL,
    ),
    "neware_chinese.csv": (
        "数据序号,循环号,工步号,工步类型,时间,总时间,电流(A),电压(mV),容量(mAh)",
        "{n},{cycle},{step},{chinese},{in_step},{total},{amps},{mv},{step_mah}",
        FULL,
    ),
    "biologic.mpt": (
        "EC-Lab ASCII FILE\nNb header lines : 6\nEwe ctrl range : min = 0 V\nI Range\t1 A\t1 A\n\n"
        "mode\tNs\ttime/s\tcontrol/V/mA\tEwe/V\t<I>/mA\t(Q-Qo)/mA.h\tcycle number\tEce/V\t",
        "1\t{step}\t{time_s:.9E}\t0\t{voltage_v:.7E}\t{ma:.7E}\t{net_mah:.12E}\t{cycle:.3E}\t0.1",
        FULL,
    ),
    "basytec.txt": (
        "~Resultfile from Basytec Battery Test System\n~\n"
        "~Time[h]\tt-Step[h]\tLine\tU[V]\tI[A]\tAh[Ah]\tAh-Step\tCyc-Count\tState",
        "{hours}\t0\t{step}\t{voltage_v}\t{current_a}\t{capacity_ah}\t{step_ah}\t{cycle}\t1",
        FULL,
    ),
    "novonix.csv": (
        '[Summary]\nCell: 7\n[Data]\n"Date and Time,Cycle Number,Step Number,Run Time (h),'
        'Current (A),Potential (V),Capacity (Ah)"',
        '"{date},{cycle},{step},{hours},{current_a},{voltage_v},{capacity_ah}"',
        FULL,
    ),
    "digatron.csv": (
        "\nNominal Voltage, 3.7\nNominal Current, 3\n\0\n"
        "Time Stamp,Step,Status,Prog Time,Cycle,Voltage,Current,Capacity,\n,,,,,[V],[mA],[mAh],",
        "{date:%m/%d/%Y %I:%M:%S %p},{step},{status},{total}.000,"
        "{cycle},{voltage_v},{ma},{net_mah},",
        FULL,
    ),
    "landt.csv": (
        "cell id: ,,,,,,\nchannel_index,cycle_index,step_index,test_time_s,current_A,voltage_V,"
        "discharge_capacity_Ah,charge_capacity_Ah",
        "{n},{cycle},{step},{time_s},{current_a},{voltage_v},{discharged_ah},{charged_ah},",
        FULL,
    ),
    "battery_archive.csv": (
        "Date_Time,Test_Time (s),Cycle_Index,Current (A),Voltage (V),Cell_Temperature (C)",
        "{date},{time_s},{cycle}.0,{current_a},{voltage_v},",
        ("cycle",),
    ),
    "nasa.csv": (
        "Voltage_measured,Current_measured,Temperature_measured,Current_charge,Voltage_charge,Time",
        "{voltage_v},{current_a},24.5,1.5,4.9,{time_s}",
        (),
    ),
    "german.csv": ("Zeit in s;Spannung in mV;Strom in mA", "{time_s};{mv};{ma}", ()),
    "terse.tsv": ("t\tV\tI\tT", "{time_s}\t{voltage_v}\t{current_a}\t25", ()),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_export_reads_as_the_log(save, name):
    header, template, more = EXPORTS[name]
    reading = opened(save(lines(header, template, **FIELDS), name))
    assert_same(reading, *more)
    assert "cell" not in reading.columns


def three_levels():
    rows = [
        ["Cycle Index", "Chg. Cap.(Ah)", "Chg. Time"],
        [None, "Step Index", "Step Type", "Step Time", "End Voltage(V)"],
        [None, None, "DataPoint", "Time", "Current(A)", "Voltage(V)", "Capacity(Ah)"],
    ]
    for (cycle, step), part in LOG.group_by("cycle", "step", maintain_order=True):
        summary = [step, FIELDS["neware"]({"step": step}), "1:00:00", 4.1]
        if step == 1 and cycle > 1:
            rows.append([cycle, 1.5, "1:00:00"])
        rows.append(
            [cycle, 1.5, "1:00:00", *summary] if (cycle, step) == (1, 1) else [None, *summary]
        )
        rows += [
            [
                None,
                None,
                1,
                clock(row["step_s"]),
                abs(row["current_a"]),
                row["voltage_v"],
                row["step_ah"],
            ]
            for row in part.iter_rows(named=True)
        ]
    return rows


def test_three_level_neware_text(save):
    text = "".join(
        ",".join("" if v is None else str(v) for v in row) + "\n" for row in three_levels()
    )
    reading = opened(save(text))
    assert_same(reading, *FULL)
    assert {"step_time", "current_signed"} <= kinds(reading)


def test_pyprobe_parquet(tmp_path):
    names = {"time_s": "Time [s]", "current_a": "Current [A]", "voltage_v": "Voltage [V]"}
    names |= {"capacity_ah": "Capacity [Ah]", "step": "Step"}
    table = LOG.select(
        *names, Event=pl.col("step").rle_id(), Date=pl.from_epoch(pl.col("time_s").cast(int))
    )
    table.rename(names).write_parquet(tmp_path / "a.parquet")
    assert_same(opened(tmp_path / "a.parquet"), "step", "capacity_ah")


@pytest.fixture
def workbook(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    pytest.importorskip("fastexcel")

    def write(sheets, top=0, left=0):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path) as book:
            elapsed = book.add_format({"num_format": "[h]:mm:ss"})
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for i, row in enumerate(rows):
                    for j, value in enumerate(row):
                        style = elapsed if isinstance(value, timedelta) else None
                        sheet.write(top + i, left + j, value, style)
        return path

    return write


ARBIN = ["Test_Time(s)", "Voltage(V)", "Current(A)"]
RECORDS = LOG.select("time_s", "voltage_v", "current_a").rows()


@pytest.mark.parametrize(("top", "left"), [(0, 0), (3, 2)])
def test_workbook_among_other_sheets(workbook, top, left):
    sheets = {
        "Info": [["Test report"], [1, 2]],
        "Empty": [],
        "Channel_1": [["A title"], [], ARBIN, *RECORDS[:300]],
        "Channel_1_2": [ARBIN, *RECORDS[300:]],
        "Statistics": [["Cycle_Index", *ARBIN], [1, *RECORDS[200]], [2, *RECORDS[-1]]],
    }
    assert_same(opened(workbook(sheets, top, left)))


def test_workbook_with_durations_units_and_a_remark(workbook):
    rows = [(timedelta(seconds=t), v, i * 1000) for t, v, i in RECORDS]
    sheet = [
        ["Total Time", "Voltage", "Current"],
        [None, "V", "mA"],
        *rows,
        [],
        ["end", "of", "test"],
    ]
    assert_same(opened(workbook({"record": sheet[:-2]})))
    assert_same(opened(workbook({"record": sheet})))


def test_three_level_workbook(workbook):
    assert_same(opened(workbook({"record": three_levels()})), *FULL)


def test_workbook_of_several_cells_asks_for_the_sheet(workbook):
    path = workbook({"Cell1": [ARBIN, *RECORDS[:99]], "Cell10": [ARBIN, *RECORDS]})
    assert "--sheet" in refusal(path)
    assert "no sheet 'x'" in refusal(path, sheet="x")
    assert_same(opened(path, sheet="Cell10"))


def test_real_exports(data):
    for module in ("fastexcel", "fastnda", "galvani"):
        pytest.importorskip(module)
    files = json.loads((data / "cyclers" / "expected.json").read_text(encoding="utf-8"))["files"]
    for name, facts in files.items():
        # Where a test was restarted, the facts are those of its last block.
        records = opened(data / "cyclers" / name).records.collect().tail(facts["rows"])
        voltage = records["voltage_v"]
        assert len(records) == facts["rows"], name
        assert [voltage.min(), voltage.max()] == pytest.approx(facts["voltage_range_v"]), name
        if segment := facts["segment"]:
            rows = records[segment["first_row"] : segment["last_row"] + 1]
            current = rows["current_a"].to_numpy()
            charge = (current[1:] + current[:-1]) @ np.diff(rows["time_s"]) / 7200
            wanted = segment["reported_ah"] or segment["integrated_ah"]
            wanted *= 1 if segment["direction"] == "charge" else -1
            tick = 0.001 if name.startswith("batteryarchive") else 0  # its counter's last digit
            assert charge == pytest.approx(wanted, rel=0.005, abs=tick), name


def test_real_tables_are_taken_as_they_are(data):
    for path in [*data.glob("ageing/*.parquet"), *data.glob("simulated/*.parquet")]:
        reading = opened(path)
        if "time_s" in reading.columns:
            columns = ["cell", "cycle", "time_s", "voltage_v", "current_a"]
            assert reading.records.select(columns).collect().equals(pl.read_parquet(path)[columns])
            assert not reading.notes, path
    for path in data.glob("ageing/*.capacity.csv"):
        assert "summary by cycle" in refusal(path)
