import pytest

from fastica._batch import job, pieces
from fastica.archive import publish


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a small fleet span many pieces, checkpoints and parts."""
    monkeypatch.setattr(pieces, "PIECE_ROWS", 1000)
    monkeypatch.setattr(job, "PART_BYTES", 1)
    monkeypatch.setattr(publish, "PART_SEGMENTS", 10)


@pytest.fixture
def little_memory(monkeypatch, small_pieces):
    """Leave room for only a cell or two at a time."""
    monkeypatch.setattr(job, "MAX_WAITING_ROWS", 900)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "records"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results"
