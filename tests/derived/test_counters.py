"""The table of cycles against the cyclers' own counters, read here without fastica's reader."""

import numpy as np
import polars as pl
import pytest

import fastica as fi

ARBIN = [
    "Charge_Capacity(Ah)",
    "Discharge_Capacity(Ah)",
    "Charge_Energy(Wh)",
    "Discharge_Energy(Wh)",
]
NEWARE = ["Chg. Cap.(Ah)", "DChg. Cap.(Ah)", "Chg. Energy(Wh)", "DChg. Energy(Wh)"]
OURS = ["charge_ah", "discharge_ah", "charge_wh", "discharge_wh"]


def table(path, skip=0, separator=","):
    options = {"encoding": "utf8-lossy", "truncate_ragged_lines": True, "infer_schema_length": None}
    return pl.read_csv(path, skip_rows=skip, separator=separator, **options)


def by_cycle(rows, cycle, counters):
    """Add up what each counter gained in each cycle. A counter that falls has been reset."""
    gains = [pl.when(c.diff() < 0).then(c).otherwise(c.diff()) for c in counters]
    named = rows.select(cycle=cycle, **dict(zip(OURS, gains, strict=True)))
    return named.group_by("cycle", maintain_order=True).sum()


def arbin(path):
    return by_cycle(table(path), "Cycle_Index", map(pl.col, ARBIN))


def neware(path):
    steps = table(path).group_by("Cycle Index", pl.col("Step Index").rle_id(), maintain_order=True)
    by_step = steps.agg(pl.col(NEWARE).max())
    return (
        by_step.group_by("Cycle Index", maintain_order=True)
        .agg(pl.col(NEWARE).sum())
        .rename(dict(zip(NEWARE, OURS, strict=True)))
    )


def neware_summary(path):
    lines = path.read_text("latin-1").splitlines()
    rows = [
        [float(line.split(",")[k]) for k in (1, 2, 4, 5)] for line in lines if line[0].isdigit()
    ]
    return pl.DataFrame(rows, OURS, orient="row")


def maccor(path):
    rows = table(path, skip=1, separator="\t")
    counters = [
        pl.col(name) * (pl.col("State") == way) for name in ("Amp-hr", "Watt-hr") for way in "CD"
    ]
    return by_cycle(rows, "Cyc#", counters)


def biologic(path):
    names = ["Q charge/mA.h", "Q discharge/mA.h", "Energy charge/W.h", "Energy discharge/W.h"]
    counters = [pl.col(name).abs() / (1000 if "mA" in name else 1) for name in names]
    return by_cycle(table(path, skip=2, separator="\t"), "half cycle", counters)


FILES = {
    "exports/arbin/CS2_33_1_28_11.csv": arbin,
    "exports/neware/neware_uio.csv": neware,
    "cyclers/neware/nw_regular_export_ife_example.csv": neware_summary,
    "exports/maccor/xTESLADIAG_000019_CH70.070": maccor,
    "exports/biologic/gcpl.pr_182.2.mpt": biologic,
}


def assert_match(cycles, theirs, tolerance, columns=OURS):
    for name in columns:
        ours, truth = (
            one[name].filter(one[name] > 1e-3 * theirs[name].max()) for one in (cycles, theirs)
        )
        np.testing.assert_allclose(ours, truth, rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", FILES)
def test_charge_and_energy_match_the_counters(data, name):
    assert_match(fi.analyze(data / name).cycles(), FILES[name](data / name), 1e-3)


# The Arbin file logs its holds too coarsely; docs/cycles.md gives its error.
@pytest.mark.parametrize("name", list(FILES)[1:])
def test_integrals_come_close_to_the_counters(data, name):
    records = fi.read(data / name).select("cycle", "time_s", "voltage_v", "current_a")
    # BioLogic's energy takes the voltage at the end of each interval, which is itself 1 % off here.
    columns = OURS[:2] if "biologic" in name else OURS
    assert_match(fi.analyze(records).cycles(), FILES[name](data / name), 5e-3, columns)
