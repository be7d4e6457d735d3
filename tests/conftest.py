from unittest.mock import patch

import pytest
from hypothesis import settings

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
