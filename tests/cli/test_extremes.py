"""Whatever the options and files, a command ends with one of its exit codes."""

import os
import shutil
from pathlib import Path

import pytest
import typer.main

from ageing import warm_fleet
from fastica.cli.app import app
from mutations import mutated_json

pytestmark = pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
RECORDS, LABELS = warm_fleet(2, 4, samples=200)
WORDS = ["", "nan", "-1", "1e308", "9" * 30, "[/b]=1", "\udcff", "x" * 300, "empty", "labels.csv"]
EVERY = 1 if "FASTICA_FUZZ" in os.environ else 3
LINES = {
    "analyze": "log.parquet --out new",
    "inspect": "log.parquet",
    "report": "results",
    "export": "results",
    "capacity": "results --negative graphite:ai2020 --positive nmc532",
    "modes": "results --negative graphite:ai2020 --positive nmc532 --cell nobody",
    "plot": "results --cell nobody",  # every option is parsed, but drawing would take too long
    "simulate": "--out new --cells 1 --cycles 1 --samples 20",
    "soh fit": "log.parquet --labels labels.csv --out new --estimator linear",
    "soh predict": "log.parquet --model model.json",
    "soh evaluate": "log.parquet --labels labels.csv --estimator linear",
}


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    RECORDS.write_parquet("log.parquet")
    shutil.copy(FIXTURES / "model-v1.json", "model.json")
    shutil.copytree(FIXTURES / "results-v1", "results")
    Path("empty").mkdir()


def check(run, case, *words):
    LABELS.write_csv("labels.csv")
    try:
        code, _, errors = run(*words)
        assert code in (0, 1, 2, 3)
        assert errors or not code
    except BaseException as error:
        error.add_note(f"with {case!r}")
        raise
    shutil.rmtree("new", ignore_errors=True)


def flags_of(name):
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.commands[word]
    flags = [one.opts[0] for one in command.params if not getattr(one, "is_flag", True)]
    # A scheduler's address would be dialled.
    return [flag for flag in flags if flag != "--scheduler"]


@pytest.mark.parametrize("name", LINES)
def test_wild_options(run, name):
    # With a result folder, the options that these share with analyze are refused as for report.
    shared = set(flags_of("analyze")) - {"--out"} if name in ("capacity", "modes") else set()
    for place, flag in enumerate(sorted(set(flags_of(name)) - shared)):
        # Each flag takes other words. With FASTICA_FUZZ set, each takes all of them.
        for word in WORDS[(place + len(name)) % EVERY :: EVERY]:
            check(run, (flag, word), f"{name} {LINES[name]}", flag, word)


@pytest.mark.parametrize("name", [*sorted(LINES.keys() - {"simulate"}), "bench"])
def test_wild_inputs(run, name):
    options = LINES.get(name, "").partition(" ")[2]
    for word in WORDS[1:]:
        check(run, word, f"{name} {options} --", word)


@pytest.mark.parametrize("line", ["report results", "export results"])
def test_a_changed_run_file(run, line):
    for case, text in mutated_json(FIXTURES / "results-v1" / "run.json", 60 // EVERY):
        Path("results/run.json").write_text(text)
        check(run, case, line)


@pytest.mark.parametrize("table", ["segments", "curves", "peaks", "problems"])
@pytest.mark.parametrize("line", ["report results", "export results"])
def test_a_damaged_table(run, line, table):
    part = next(Path("results", table).glob("part-*"))
    whole = part.read_bytes()
    RECORDS.write_parquet("other.parquet")
    blanked = whole[:4] + bytes(len(whole) // 2) + whole[4 + len(whole) // 2 :]
    for case, content in enumerate([b"", whole[:-9], blanked, Path("other.parquet").read_bytes()]):
        part.write_bytes(content)
        check(run, case, line)
