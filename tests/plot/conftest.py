import pytest

import fastica as fi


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
