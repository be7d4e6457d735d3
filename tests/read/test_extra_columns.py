"""Energy, state of charge, temperatures, specific units, the active mass, and small tables."""

import numpy as np
import polars as pl
import pytest

from fastica import InputError
from fastica.read.small_tables import read_table
from reading import LOG, assert_same, kinds, lines, opened

MOVED_WH = pl.col("capacity_ah").diff().fill_null(0) * pl.col("voltage_v")
STEP_WH = pl.col("moved_wh").abs().cum_sum().over(pl.col("step").rle_id())
FULL = LOG.with_columns(moved_wh=MOVED_WH).with_columns(
    energy_wh=MOVED_WH.cum_sum(), step_wh=STEP_WH
)
BASE = {"Time (s)": "time_s", "Voltage (V)": "voltage_v", "Current (A)": "current_a"}


def having(columns, base=BASE):
    return opened(FULL.select(**base, **columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"energy_wh": "energy_wh"},
        {"Watt-hr": "step_wh"},
        {"Energy (mWh)": pl.col("step_wh") * 1e3},
        {"Energy": pl.col("step_wh") * 1e3},
        {"Energy (Wh)": pl.col("step_wh") * 3600},
        {
            "Charge_Energy(Wh)": MOVED_WH.clip(0).cum_sum(),
            "Discharge_Energy(Wh)": -MOVED_WH.clip(None, 0).cum_sum(),
        },
    ],
)
@pytest.mark.parametrize("base", [BASE, {"U": "voltage_v", "Q (Ah)": "capacity_ah"}])
def test_energy_is_a_net_counter_in_wh(columns, base):
    assert_same(having(columns, base), log=FULL, columns=["energy_wh"])


def test_energy_that_fits_no_unit_is_left_out():
    reading = having({"Energy (Wh)": pl.col("step_wh") * 40})
    assert "energy_wh" not in reading.columns
    assert kinds(reading) == {"column_ignored"}


@pytest.mark.parametrize(
    ("header", "scale"),
    [("SOC (%)", 100), ("soc_percent", 1), ("State of Charge", 1), ("vehBMSPackSOC", 100)],
)
def test_state_of_charge_is_in_percent(header, scale):
    soc = having({header: pl.col("capacity_ah") / 1.5 * scale}).records.collect()["soc_percent"]
    np.testing.assert_allclose(soc, LOG["capacity_ah"] / 1.5 * 100, atol=1e-9)


@pytest.mark.parametrize(
    "header",
    [
        "Temperature Cell [°C]",
        "Temperature T2 / degC",
        "aux2_temperature_degC",
        "Battery_Temp_degC",
        "T3 [°C]",
    ],
)
def test_temperature_names(header):
    reading = having({"Temperature T1 / degC": 0.0, "Set temperature (°C)": 20.0, header: 31.0})
    assert reading.columns["temperature_c"] == header


def test_celsius_under_a_header_in_kelvin():
    assert having({"Temperature (K)": 25.0}).records.collect()["temperature_c"][0] == pytest.approx(
        25
    )


@pytest.mark.parametrize(
    ("header", "unit", "size"),
    [
        ("Capacity (mAh g-1)", "mAh/g", (1000, None)),
        ("Specific capacity / mAh g⁻¹", "mAh/g", (1000, None)),
        ("Q/mA.h/g", "mAh/g", (1000, None)),
        ("Areal capacity [mAh/cm²]", "mAh/cm2", (None, 1000)),
        ("Capacity (Ah/g)", "Ah/g", (1, None)),
        ("Current (mA/g)", "mAh/g", (1000, None)),
        ("Current density (µA cm-2)", "uAh/cm2", (None, 1e6)),
    ],
)
def test_specific_units_keep_their_numbers(header, unit, size):
    role = "current_a" if "Current" in header else "capacity_ah"
    reading = having({header: role}, {"Time (s)": "time_s", "U": "voltage_v"})
    assert_same(reading, role)
    assert (reading.capacity_unit, reading.mass_g, reading.area_cm2) == (unit, *size)
    assert "relative_capacity" in kinds(reading)


def test_absolute_capacity_is_preferred_and_gives_the_mass():
    columns = {"Spec. Cap.(mAh/g)": pl.col("step_ah") * 1e3 / 8.5, "Capacity(Ah)": "step_ah"}
    reading = having(columns)
    assert_same(reading, "capacity_ah")
    assert (reading.capacity_unit, reading.mass_g) == ("Ah", pytest.approx(8.5))


@pytest.mark.parametrize(
    ("preamble", "mass_g", "area_cm2"),
    [
        ("Mass of active material : 12,5 mg\nElectrode surface area : 1,54 cm²", 0.0125, 1.54),
        ("Mass (g): 2.5\nArea (cm^2): 1.000", 2.5, None),
        ("Active material\t23.55mg\tNominal capacity\t-", 0.02355, None),
        ("Channel\tMASS(g)\nfirst\t0.004", 0.004, None),
        ("Mass of active material : 0,001 mg\nMolecular weight : 97,9 g/mol", None, None),
        ("Weight: 12", None, None),
    ],
)
def test_mass_and_area_of_the_preamble(save, preamble, mass_g, area_cm2):
    reading = opened(save(lines(f"{preamble}\nt\tU\tI", "{time_s}\t{voltage_v}\t{current_a}")))
    assert (reading.mass_g, reading.area_cm2) == pytest.approx((mass_g, area_cm2))


LABELS = pl.DataFrame(
    {"cell": ["007", "007", "B"], "cycle": [1, 200, 1], "capacity_ah": [1.125, 1.05, 2.0]}
)
LABEL_FILES = {
    "semicolons": ("Cell;Cycle;Capacity (Ah)\n007;1;1,125\n007;200;1,05\nB;1;2\n", "utf-8-sig"),
    "tabs": (
        "Battery ID\tCycle Index\tDischarge Capacity (mAh)\r\n"
        "007\t1\t1125\r\n007\t200\t1050\r\nB\t1\t2000",
        "utf-16",
    ),
    "title and units": (
        "Prüfung 3\n\ncell,cycle,capacity\n,,mAh\n007 ,1,1125\n\n007,200.0,1050\nB,1,2000\n,,\n",
        "cp1252",
    ),
    "three decimals": ("cell;cycle;capacity\n007;1;1,125\n007;200;1,050\nB;1;2,000\n", "utf-8"),
    "units and a total": (
        "cell,cycle,Capacity (Ah)\n007,1,1.125 Ah\n007,200,1.05 Ah\nB,1,2 Ah\n  \nTotal,,4.175\n",
        "utf-8",
    ),
    "both capacities": (
        "cell,cycle,Charge_Ah,capacity_ah\n007,1,9,1.125\n007,200,9,1.05\nB,1,9,2\n",
        "utf-8",
    ),
}


@pytest.mark.parametrize("name", LABEL_FILES)
def test_labels_as_people_save_them(save, name):
    text, encoding = LABEL_FILES[name]
    assert read_table("labels", save(text, encoding=encoding), LABELS.schema).equals(LABELS)


def test_labels_in_a_workbook(tmp_path):
    numbered = LABELS.with_columns(cell=pl.Series([101, 101, 102]))
    numbered.rename({"capacity_ah": "Capacity (Ah)"}).write_excel(
        tmp_path / "a.xlsx", position="B3"
    )
    assert read_table("labels", tmp_path / "a.xlsx", LABELS.schema).equals(
        numbered.cast(LABELS.schema)
    )


@pytest.mark.parametrize(
    "text",
    [
        "normalizedCapacity;voltage\n0;0,9\n0,5;0,125\n1;0,05\n",
        "OCP (mV)\tLithiation (%)\n900\t0\n125\t50\n50\t100\n",
        "x,Potential vs. Li/Li+ (V)\n0,0.9\n0.5,0.125\n1,0.05\n",
    ],
)
def test_half_cells_as_people_save_them(save, text):
    table = read_table(
        "negative", save(text), {"lithiation": pl.Float64(), "voltage_v": pl.Float64()}
    )
    np.testing.assert_allclose(table, [[0, 0.9], [0.5, 0.125], [1, 0.05]])


def test_masses_need_a_unit(save):
    schema = {"cell": pl.String(), "mass_g": pl.Float64(), "area_cm2": pl.Float64()}
    optional = ("mass_g", "area_cm2")
    table = read_table("masses", save("Sample,Mass (mg)\na,12.5\n"), schema, optional=optional)
    assert table.to_dicts() == [{"cell": "a", "mass_g": 0.0125}]
    with pytest.raises(InputError, match="has no unit"):
        read_table("masses", save("Sample,Mass\na,12.5\n"), schema, optional=optional)


def test_small_table_without_a_needed_column_says_so(save):
    with pytest.raises(InputError, match="no column 'cycle' among 'cell', 'Capacity'"):
        read_table("labels", save("cell;Capacity\na;1,5\nb;1,4\n"), LABELS.schema)
