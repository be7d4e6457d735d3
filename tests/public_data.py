"""Real and third-party data, which is not part of the project."""

import os
from pathlib import Path

import pytest


def data_path(name):
    """Return a file or folder of that data, or skip without it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("FASTICA_TEST_DATA", default)) / name
    if not path.exists():
        pytest.skip(f"no real data at {path}; set FASTICA_TEST_DATA")
    return path
