import csv
from pathlib import Path

import numpy as np
import polars as pl

import archiving as a
import fastica as fi


def analysed(records, **options):
    records.write_parquet("log.parquet")
    return fi.analyze_archive("log.parquet", "results", **options)


def rows_of(name, **dialect):
    with Path("results/export", name).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, **dialect))


def test_long_tables_hold_every_value(run, monkeypatch):
    monkeypatch.setattr("fastica.cli._export.csv_files._ROWS_AT_ONCE", 7)
    results = analysed(a.fleet())
    code, printed, errors = run("export", "results", "--format", "csv")
    assert (code, errors) == (0, "")
    assert "segments.csv: 48 rows" in printed
    for name in ("segments", "peaks", "problems"):
        table = getattr(results, name).collect()
        assert pl.read_csv(f"results/export/{name}.csv", schema=table.schema).equals(table)
    curves = pl.read_csv("results/export/curves.csv")
    assert curves.columns == ["segment", "cell", "cycle", "direction", "voltage_v", "dqdv"]
    assert curves[:, :4].unique(maintain_order=True).equals(results.segments.collect()[:, :4])
    for segment in (0, 23, 47):
        rows, curve = curves.filter(segment=segment), results.curve(segment)
        np.testing.assert_array_equal(rows["dqdv"], curve.dqdv)
        np.testing.assert_allclose(rows["voltage_v"], curve.voltage, atol=1e-11)


def test_names_that_look_like_formulas_stay_text(run):
    names = ["=1+1", "+A1", "-2", "@SUM(1)", 'a,"b"=1', "电池"]
    analysed(pl.concat(a.fleet(1, 1).with_columns(cell=pl.lit(name)) for name in names))
    run("export", "results")
    for table in ("segments", "curves", "peaks", "problems"):
        cells = list(dict.fromkeys(row["cell"] for row in rows_of(f"{table}.csv")))
        assert cells == [f"'{name}" for name in names[:4]] + names[4:]
    assert float(rows_of("segments.csv")[1]["current_a"]) < 0
    assert Path("results/export/peaks.csv").read_text("utf-8").startswith("\ufeffsegment,")


def test_a_choice_of_cells_and_cycles_with_decimal_commas(run):
    analysed(a.fleet().with_columns(temperature_c=pl.col("voltage_v") + 20), thermal=True)
    options = "--cell cell_001 --cycle 0 --cycle 5 --decimal-comma"
    assert run("export", "results", *options.split())[0] == 0
    rows = rows_of("curves.csv", delimiter=";")
    assert {row["segment"] for row in rows} == {"12", "13", "22", "23"}
    assert rows[0]["voltage_v"][1] == ","
    assert list(rows[0])[-3:] == ["dqdv", "dtdv", "dtdt"]
    code, _, errors = run("export", "results", "--cell", "other")
    assert code == 1
    assert "no segment has that cell" in errors


def test_plateaus(run):
    results = analysed(a.fleet(1, 1), method="sigmoids")
    run("export", "results")
    assert pl.read_csv("results/export/plateaus.csv").equals(results.plateaus().collect())


def test_only_an_earlier_export_is_replaced(run):
    analysed(a.fleet(1, 1))
    Path("peaks.csv").write_text("mine")
    code, _, errors = run("export", "results", "--out", ".")
    assert (code, Path("peaks.csv").read_text()) == (1, "mine")
    assert "is not from an export" in errors
    assert [run("export", "results")[0] for _ in range(2)] == [0, 0]


def test_refusals(run):
    assert run("export", "nowhere")[0] == 1
    assert run("export", "nowhere", "--format", "doc")[0] == 2
