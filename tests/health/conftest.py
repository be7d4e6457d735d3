import pytest

import fastica as fi
from ageing import warm_fleet


@pytest.fixture(scope="session")
def training():
    """An analysis of four cells, and their labels."""
    records, labels = warm_fleet(4)
    return fi.analyze(records, thermal=True), labels


@pytest.fixture(scope="session")
def unseen():
    """The records and labels of a fifth cell."""
    return warm_fleet(1, first_cell=4)


@pytest.fixture(scope="session")
def window_model(training):
    return fi.health.fit(*training, fi.health.IcWindow(3.55, 3.85), estimator="linear")
