"""Write cell7.csv for the tutorial: a simulated cell, with the columns of an Arbin export."""

from datetime import datetime

import polars as pl

import fastica as fi

records = fi.simulate.fleet(cells=1, cycles=101, samples=1200).records
seconds, amperes = pl.col("time_s"), pl.col("current_a")
passed_ah = (amperes * seconds.diff().fill_null(0) / 3600).abs()
export = records.select(
    (pl.int_range(pl.len()) + 1).alias("Data_Point"),
    seconds.round(3).alias("Test_Time(s)"),
    (datetime(2025, 3, 3, 9) + pl.duration(seconds=seconds.round())).alias("Date_Time"),
    (pl.col("cycle") + 1).alias("Cycle_Index"),
    amperes.round(5).alias("Current(A)"),
    pl.col("voltage_v").round(4).alias("Voltage(V)"),
    (passed_ah * (amperes > 0)).cum_sum().round(6).alias("Charge_Capacity(Ah)"),
    (passed_ah * (amperes < 0)).cum_sum().round(6).alias("Discharge_Capacity(Ah)"),
)
export.write_csv("cell7.csv", datetime_format="%Y-%m-%d %H:%M:%S")
print(f"Wrote {len(export):,} rows to cell7.csv")
