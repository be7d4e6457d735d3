"""Finding inputs, the options, frames, and the public functions."""

import contextlib
import dataclasses
import json
import pickle
import subprocess
import sys

import polars as pl
import pytest

from fastica import FasticaWarning, InputError
from fastica.read import ReadOptions, find_inputs, open_frame, read, scan
from mutations import wild_arguments
from reading import LOG, MEASURED, assert_same, opened, refusal

PLAIN = LOG.select(MEASURED)
CSV = PLAIN.write_csv()


def test_folder_is_listed_in_natural_order_without_its_clutter(save, tmp_path):
    wanted = ["a/2.csv", "a/10.csv", "b.053", "c.bdf.csv.gz"]
    clutter = [".hidden.csv", "README.md", "c.bdf.metadata.json", "~$a.xlsx", "_SUCCESS"]
    for name in [*wanted, *clutter, ".git/x.csv", "out/curves/0.parquet"]:
        save("", name)
    save('{"format_version": 1, "fastica_version": "0.1.0"}', "out/run.json")
    inputs = find_inputs(tmp_path)
    assert [one.path for one in inputs] == [str(tmp_path / name) for name in wanted]
    assert [one.cell for one in inputs] == ["2", "10", "b", "c"]
    assert find_inputs([tmp_path / "**" / "*.csv", tmp_path / "a"])[:2] == inputs[:2]
    assert pickle.loads(pickle.dumps(inputs)) == inputs


@pytest.mark.parametrize("name", ["missing.csv", "*.csv", "."])
def test_nothing_found(tmp_path, name):
    with pytest.raises(InputError, match="no "):
        find_inputs(tmp_path / name)


@pytest.mark.parametrize("source", [None, 3, [], [PLAIN], b"a", "", "a\0"])
def test_source_that_is_none(source):
    with pytest.raises(InputError):
        read(source)


def test_files_of_one_stem_stay_different_cells(save, tmp_path):
    for name in ("a/data.csv", "b/data.csv", "b/x.csv", "b/x.txt"):
        save(CSV, name)
    assert read(tmp_path)["cell"].unique(maintain_order=True).to_list() == [
        "a/data",
        "b/data",
        "x.csv",
        "x.txt",
    ]


@pytest.mark.parametrize("function", [read, lambda source: scan(source).collect()])
def test_hive_folders(tmp_path, function):
    for cell in ("A%2F1", "B"):
        for cycle in (2, 10):
            folder = tmp_path / "site=north" / f"cell={cell}" / f"cycle={cycle}"
            folder.mkdir(parents=True)
            PLAIN.write_parquet(folder / "0.parquet")
    labels = function(tmp_path).select("cell", "cycle", "site").unique(maintain_order=True)
    assert labels.rows() == [(cell, k, "north") for cell in ("A/1", "B") for k in (2, 10)]


def test_files_with_different_columns_are_stacked(save, tmp_path):
    save(PLAIN.with_columns(flag=1, cycle=1).write_csv(), "a.csv")
    PLAIN.with_columns(flag=pl.date(2024, 1, 1), cell=7).write_parquet(tmp_path / "b.parquet")
    records = read(tmp_path)
    assert records.columns == ["cell", "cycle", *MEASURED, "flag"]
    assert records["cell"].unique(maintain_order=True).to_list() == ["a", "7"]


def test_file_url(save):
    assert read(save(CSV, "a b.csv").as_uri()).select(MEASURED).equals(PLAIN)


def test_scan_reads_only_the_columns_asked_for(tmp_path):
    LOG.write_parquet(tmp_path / "a.parquet")
    plan = scan(tmp_path / "a.parquet").select("voltage_v").explain()
    assert f"1/{LOG.width} COLUMNS" in plan


@pytest.mark.parametrize("source", [LOG, LOG.drop("step_s", "step_ah")])
def test_small_parquet_keeps_its_other_columns(tmp_path, source):
    source.reverse().write_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet").drop("cell").equals(source)


def test_only_unannounced_changes_warn():
    with pytest.warns(FasticaWarning, match="--current-sign charge") as caught:
        read(PLAIN.with_columns(-pl.col("current_a")))
    assert caught[0].filename == __file__


def test_pandas_frame():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"U": LOG["voltage_v"].to_numpy(), "I": LOG["current_a"].to_numpy()})
    frame["Cycle"] = pd.array([*LOG["cycle"][:-1], None], dtype="Int64")
    frame["cell"] = pd.Categorical(["a"] * len(LOG))
    frame["remark"] = [None, "x", 3, [1]] * (len(LOG) // 4)
    frame.index = pd.date_range("2024-03-31", periods=len(LOG), freq="30s", tz="Europe/Berlin")
    assert_same(open_frame(frame, ReadOptions()))
    assert read(frame).select("cell", "cycle")[[0, -1]].rows() == [("a", 1), ("a", None)]


ODD_TYPES = {
    "object": lambda values: pl.Series([object()] * len(values), dtype=pl.Object),
    "list": lambda values: values.reshape((-1, 1)),
    "boolean": lambda values: values > 1,
    "int128": lambda values: values.cast(pl.Int128),
    "decimal": lambda values: values.cast(pl.Decimal(12, 5)),
    "category": lambda values: values.cast(pl.String).cast(pl.Categorical),
}


@pytest.mark.parametrize("kind", ODD_TYPES)
@pytest.mark.parametrize("name", ["cell", "Cell", "cycle", "Step", "Temp", "Date", "Capacity"])
def test_column_of_an_odd_type_is_used_or_refused_by_name(name, kind):
    source = PLAIN.with_columns(ODD_TYPES[kind](LOG["cycle"]).alias(name))
    if name == "cell" and kind in ("object", "list"):
        assert "column 'cell' is of type" in refusal(source)
    else:
        assert_same(opened(source))


@pytest.mark.parametrize("function", [read, scan])
def test_wild_arguments(save, function):
    for arguments in wild_arguments(function, source=save(CSV)):
        with contextlib.suppress(InputError):
            assert function(**arguments).lazy().select(MEASURED).collect().equals(PLAIN)


def test_reading_imports_no_heavy_library():
    code = (
        "import sys, polars as pl; from fastica.read import read;"
        "read(pl.DataFrame({'U': [3.0, 3.1], 'Q': [0.0, 1.0]}));"
        "assert not {'pandas', 'pyarrow', 'fastexcel', 'fastnda'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_missing_extra_names_the_file_and_the_command(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    with pytest.raises(ImportError, match=r"a\.nda: .*fastica\[cyclers\]"):
        read(save(b"NEWARE", "a.nda"))


def test_options_have_one_spelling_and_survive_json():
    options = ReadOptions({"voltage": "U"}, {"current": "milliampere"}, "discharge")
    assert options == ReadOptions({"voltage_v": "U"}, {"current_a": "mA"}, "discharge")
    assert ReadOptions(**json.loads(json.dumps(dataclasses.asdict(options)))) == options


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"volts": "U"}},
        {"columns": ["U"]},
        {"columns": {"voltage": "U", "voltage_v": "V"}},
        {"units": {"current": "V"}},
        {"current_sign": "positive"},
        {"decimal": ";"},
        {"date_order": "ymd"},
        {"encoding": "hex"},
        {"sheet": 1},
    ],
)
def test_bad_option_names_its_flag(options):
    flag = next(iter(options)).replace("_", "-").removesuffix("s")
    with pytest.raises(InputError, match=f"--{flag}"):
        ReadOptions(**options)


def test_named_column_must_exist_and_an_empty_name_leaves_one_out():
    assert "no column 'U'" in refusal(PLAIN, columns={"voltage": "U"})
    assert "cycle" not in opened(LOG, columns={"cycle": ""}).columns


@pytest.mark.parametrize(
    "folder", ["current=2", "current=1C", "voltage=4.2", "capacity_ah=5", "soc=50", "temp=25"]
)
def test_folder_named_for_a_test_condition_replaces_no_measurement(save, folder):
    export = PLAIN.select(t="time_s", U="voltage_v", I="current_a", T1=pl.col("time_s") / 1e3 + 20)
    records = read(save(export.write_csv(), f"{folder}/a.csv"))
    alone = read(save(export.write_csv(), "a.csv"))
    assert records[alone.columns].equals(alone)
    assert {"capacity_ah", "soc_percent"}.isdisjoint(records.columns)


def test_folder_does_not_hide_that_a_file_has_no_header(save):
    records = read(save(PLAIN.write_csv(include_header=False), "site=a/a.csv"))
    assert records.select(*MEASURED, "site").equals(PLAIN.with_columns(site=pl.lit("a")))


def test_folder_gives_a_temperature_to_a_file_without_one(save):
    assert read(save(PLAIN.write_csv(), "temp=25/a.csv"))["temperature_c"].mean() == 25


def test_column_without_values_or_of_lists_in_one_of_the_files(tmp_path):
    for name, value in {"empty": None, "numbers": 1.5, "lists": [1]}.items():
        PLAIN.with_columns(extra=value).write_parquet(tmp_path / f"{name}.parquet")
    assert read([tmp_path / "empty.parquet", tmp_path / "numbers.parquet"])["extra"].max() == 1.5
    with pytest.raises(InputError, match="'extra' holds lists"):
        read(tmp_path)
