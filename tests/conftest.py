from unittest.mock import patch

import pytest
from hypothesis import settings

import fastica as fi
from fastica.simulate import faulty
from public_data import data_path

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real and third-party data, which is not part of the project."""
    return data_path("")


@pytest.fixture
def run(capsys):
    """Run ``fastica`` in this process on a line, then any words that must not be split.

    Returns the exit code, stdout and stderr.
    """
    from fastica.cli import main  # not every environment of the tests has typer

    def command(line, *words):
        argv = ["fastica", *line.split(), *map(str, words)]
        with patch("sys.argv", argv), pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="session")
def with_faults():
    """Nine healthy cells and three faulty ones."""
    faults = {
        "cell_002": (faulty.resistance_jump, 12),
        "cell_004": (faulty.knee, 8),
        "cell_009": (faulty.vanishing_plateau, 6),
    }
    return faulty.faulty_records(12, 24, faults, seed=7)


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Turn records into a result folder."""

    def analyse(records, **options):
        work = tmp_path_factory.mktemp("archive")
        records.write_parquet(work / "records.parquet")
        return fi.analyze_archive(work / "records.parquet", work / "results", **options)

    return analyse
