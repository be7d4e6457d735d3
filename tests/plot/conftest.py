import pytest

import fastica as fi
from fastica.simulate import faulty


@pytest.fixture
def ax():
    """Axes on a figure of their own, which must render once the test is done."""
    figure = pytest.importorskip("matplotlib.figure").Figure(dpi=40)
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture(scope="session")
def fleet():
    return fi.simulate.fleet(cells=3, cycles=12)


@pytest.fixture(scope="session")
def analysis(fleet):
    return fi.analyze(fleet.records)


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
