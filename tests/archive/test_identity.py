"""Which cell the rows of a folder belong to."""

import warnings

import polars as pl
import pytest

import fastica as fi
from archiving import EPOCH, assert_same_cells, cells_of, fleet, interleaved, write

pytestmark = pytest.mark.filterwarnings("error::fastica.FasticaWarning")

RECORDS = fleet(3, 4, 120)
DATED = RECORDS.with_columns(pl.col("time_s") + EPOCH)
LOGS = [rows.drop("cell") for rows in cells_of(RECORDS).values()]
DATED_LOGS = [rows.drop("cell") for rows in cells_of(DATED).values()]
NUMBER = pl.col("cell").str.tail(1).cast(pl.Int64)


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(source, **options):
    """The cells of an analysis, which must be those of `read` and `scan` too."""
    found = fi.analyze(source, **options).segments["cell"].unique(maintain_order=True).to_list()
    with warnings.catch_warnings(action="ignore"):
        for records in (fi.read(source, **options), fi.scan(source, **options).collect()):
            assert records["cell"].drop_nulls().unique(maintain_order=True).to_list() == found
    return found


def write_halves(log, first, second):
    write(log.head(200), first)
    write(log.slice(200), second)


def kinds(source, **options):
    return set(fi.analyze(source, **options).problems.filter(pl.col("cell").is_null())["kind"])


@pytest.mark.parametrize(
    ("cell_from", "expected"),
    [
        ("folder", ["a", "b"]),
        (r"^run_(\w)", ["x", "y"]),
        (r"(\w)/run_(\w)", ["a/x", "b/y"]),
        ("file", ["run_x1", "run_x2", "run_y1", "run_y2"]),
    ],
)
def test_cell_from(cell_from, expected, folder):
    write_halves(LOGS[0], folder / "a/run_x1.csv", folder / "a/run_x2.csv")
    write_halves(LOGS[1], folder / "b/run_y1.csv", folder / "b/run_y2.csv")
    assert names(folder, cell_from=cell_from) == expected
    with pytest.warns(fi.FasticaWarning, match="--cell-from folder"):
        assert len(names(folder)) == 4


def test_cell_from_keeps_the_cells_within_a_file_apart(folder):
    write(RECORDS, folder / "all.parquet")
    assert names(folder, cell_from="file") == [f"all/cell_00{k}" for k in range(3)]


def test_folders_of_one_name_are_one_cell_only_if_their_records_agree(folder):
    write_halves(LOGS[0], folder / "may/a/0.csv", folder / "june/a/0.csv")
    write(LOGS[1], folder / "25C/b/0.csv")
    write(LOGS[2], folder / "45C/b/0.csv")
    assert names(folder, cell_from="folder") == ["25C/b", "45C/b", "a"]


def test_a_pattern_that_does_not_fit(folder):
    write(LOGS[0], folder / "c1.csv")
    write(LOGS[1], folder / "other.csv")
    with pytest.warns(fi.FasticaWarning, match=r"does not match .*other\.csv"):
        assert names(folder, cell_from=r"(c\d)\.") == ["c1", "other"]
    for wrong in ("folders", "(", 3):
        with pytest.raises(fi.InputError, match="--cell-from"):
            fi.analyze(folder, cell_from=wrong)


def test_files_named_after_their_folder_are_one_cell_if_they_follow_in_time(folder):
    write_halves(DATED_LOGS[0], folder / "K2/K2_12_1_23.csv", folder / "K2/K2_1_5_24.csv")
    # These were tested side by side.
    write(DATED_LOGS[1], folder / "NMC/NMC_1.csv")
    write(DATED_LOGS[2], folder / "NMC/NMC_2.csv")
    assert names(folder) == ["K2", "NMC_1", "NMC_2"]
    assert kinds(folder) == {"cell_inferred"}


def test_such_files_without_dates_stay_apart_with_a_warning(folder):
    write(LOGS[0], folder / "K2/K2_1.csv")
    write(LOGS[1], folder / "K2/K2_2.csv")
    with pytest.warns(fi.FasticaWarning, match="cell_from='folder'"):
        assert names(folder) == ["K2_1", "K2_2"]


def test_battery_data_format_names(folder):
    for cell, log in zip("AB", LOGS, strict=False):
        write_halves(log, *(folder / f"UCam__{cell}__20240501_00{k}.bdf.csv" for k in (1, 2)))
    assert names(folder) == ["UCam__A", "UCam__B"]


@pytest.mark.parametrize("logs", [LOGS, DATED_LOGS])
def test_a_file_for_each_cell_raises_no_doubt(logs, folder):
    for number, log in enumerate(logs):
        write(log.with_columns(Test_ID=1, device_id=number), folder / f"cell {number}.csv")
    assert names(folder) == ["cell 0", "cell 1", "cell 2"]
    assert kinds(folder) == set()


@pytest.mark.parametrize("key", ["device_id", "serial", "asset_id", "Test_ID"])
@pytest.mark.parametrize("layout", ["stacked", "interleaved", "daily", "folders", "small files"])
def test_other_identifiers(key, layout, folder):
    records = DATED.with_columns(NUMBER)
    if layout in ("stacked", "interleaved"):
        rows = interleaved(records) if layout == "interleaved" else records
        write(rows.rename({"cell": key}), folder / "all.csv")
    for cell, log in cells_of(records).items() if layout not in ("stacked", "interleaved") else ():
        if layout == "folders":
            write_halves(log.drop("cell"), *(folder / f"{key}={cell}/{k}.parquet" for k in "ab"))
        else:
            extension = "csv" if layout == "daily" else "parquet"
            paths = (folder / f"{k}{cell}.{extension}" for k in "ab")
            write_halves(log.rename({"cell": key}), *paths)
    assert names(folder) == ["0", "1", "2"]
    assert_same_cells(fi.analyze(folder), fi.analyze(records))
    assert kinds(folder) == {"cell_inferred"}


def test_tests_that_follow_each_other_stay_one_cell_with_a_warning():
    log = DATED_LOGS[0].with_columns(Test_ID=pl.col("cycle") // 2)
    with pytest.warns(fi.FasticaWarning, match="'Test_ID'.*--column cell=NAME"):
        assert names(log) == ["cell"]
    assert names(log, columns={"cell": "Test_ID"}) == ["0", "1"]
    assert names(log.with_columns(cell=pl.lit("a"))) == ["a"]


def test_two_identifiers_make_one_name(folder):
    records = RECORDS.select(
        pl.exclude("cell"), cell_id=NUMBER % 2, vin=pl.format("V{}", NUMBER // 2)
    )
    expected = ["V0/0", "V0/1", "V1/0"]
    assert names(records) == expected
    for (vin,), rows in records.partition_by("vin", as_dict=True).items():
        write(rows, folder / "columns" / f"{vin}.parquet")
        write(rows.drop("vin"), folder / "mixed" / f"vin={vin}/0.parquet")
        for (cell,), log in rows.partition_by("cell_id", as_dict=True).items():
            write(
                log.drop("vin", "cell_id"), folder / "hive" / f"vin={vin}/cell_id={cell}/0.parquet"
            )
    for layout in ("columns", "mixed", "hive"):
        assert names(folder / layout) == expected
    assert fi.analyze(records).curves.equals(fi.analyze(RECORDS).curves)


def test_names_that_are_right_do_not_change(folder, out):
    records = RECORDS.with_columns(vin=pl.format("V{}", NUMBER // 2))
    write(records, folder / "all.parquet")
    assert names(folder) == ["cell_000", "cell_001", "cell_002"]
    assert_same_cells(fi.analyze_archive(folder, out), fi.analyze(RECORDS))


def test_columns_named_by_the_user(run):
    records = RECORDS.select(pl.exclude("cell"), box=NUMBER // 2, slot=NUMBER % 2)
    assert names(records, columns={"cell": ["box", "slot"]}) == ["0/0", "0/1", "1/0"]
    records.write_csv("log.csv")
    assert run("analyze log.csv --out out --column cell=slot --column cell=box")[0] == 0
    results = fi.open_results("out")
    assert results.segments.collect()["cell"].unique().sort().to_list() == ["0/0", "0/1", "1/0"]
    assert_same_cells(fi.analyze("log.csv", **results.run["settings"]["read"]), results)
    for wrong in (["box", "tray"], [], ["box", 3]):
        with pytest.raises(fi.InputError, match="--column"):
            fi.analyze(records, columns={"cell": wrong})


@pytest.mark.parametrize("key", ["channel=1", "battery=NMC"])
@pytest.mark.parametrize("logs", [LOGS, DATED_LOGS])
def test_different_cells_under_a_shared_key(key, logs, folder):
    write(logs[0], folder / "different" / key / "a.csv")
    write(logs[1], folder / "different" / key / "b.csv")
    with pytest.warns(fi.FasticaWarning, match="--cell-from file"):
        assert names(folder / "different") == ["a", "b"]
    write_halves(logs[0], *(folder / "one" / key / f"day={k}/0.csv" for k in (1, 2)))
    assert names(folder / "one") == [key.partition("=")[2]]


def test_a_constant_slot_gives_way_to_the_name_of_the_cell():
    records = RECORDS.select(
        pl.lit(1).alias("Cell"), pl.col("cell").alias("Cell ID"), pl.exclude("cell")
    )
    assert names(records) == ["cell_000", "cell_001", "cell_002"]


def test_one_name_in_several_spellings(folder):
    parts = LOGS[0].iter_slices(120)
    for number, (rows, cell) in enumerate(zip(parts, [101, 101.0, " 101 ", "101.0"], strict=True)):
        write(rows.with_columns(cell=pl.lit(cell)), folder / f"{number}.parquet")
    expected = fi.analyze(LOGS[0].with_columns(cell=101))
    assert names(folder) == ["101"]
    assert_same_cells(fi.analyze(folder), expected)
    mixed = LOGS[0].with_columns(cell=pl.Series(["101", "101 "] * 240))
    assert_same_cells(fi.analyze(mixed), expected)


def test_rows_without_an_id_are_a_problem(folder):
    kept = pl.col("cell") != "cell_001"
    write(RECORDS.with_columns(pl.when(kept).then("cell")), folder / "all.parquet")
    with pytest.warns(fi.FasticaWarning, match="480 rows of .* have no value for 'cell'"):
        result = fi.analyze(folder)
    assert result.problems["kind"][0] == "missing_cell_id"
    assert_same_cells(result, fi.analyze(RECORDS.filter(kept)))
    assert fi.analyze(LOGS[0].with_columns(cell=None)).segments["cell"][0] == "cell"


def test_the_lab_folder(data, run):
    code, _, errors = run("analyze", data / "lab_folder")
    assert (code, errors) == (0, "")
    segments = fi.open_results("lab_folder_results").segments.collect()
    assert segments["cell"].unique().to_list() == ["CS2_35"]
    assert segments["started_at"].is_sorted()
    assert segments["started_at"][0].date().isoformat() == "2010-08-16"
    discharges = segments.filter(direction="discharge")
    assert discharges["cycle"].is_unique().all()
    assert discharges["source_cycle"].max() == 50
    assert discharges["total_capacity_ah"][[0, -1]].to_list() == pytest.approx(
        [1.14, 0.3], abs=0.02
    )


def test_file_named_like_a_folder_of_files_loses_no_rows(folder):
    log = DATED_LOGS[0]
    write_halves(log.head(360), folder / "A1/A1_1.csv", folder / "A1/A1_2.csv")
    write(log.slice(360), folder / "A1.csv")
    assert names(folder) == ["A1"]
    assert fi.read(folder).drop("cell").equals(log)


@pytest.mark.parametrize(
    ("column", "values", "options"),
    [
        ("serial", ["89490200001234567891", "89490200001234567892"], {}),
        ("module", ["1.1", "1.10"], {}),
        ("box", ["12E3", "120E2"], {"columns": {"cell": ["vin", "box"]}}),
    ],
)
def test_identifiers_that_are_the_same_float_stay_different(column, values, options):
    logs = [
        log.with_columns(pl.lit(value).alias(column), vin=pl.lit("V"))
        for log, value in zip(LOGS, values, strict=False)
    ]
    pl.concat(logs).write_csv("log.csv")
    assert names("log.csv", **options) == [f"V/{value}" for value in values]
