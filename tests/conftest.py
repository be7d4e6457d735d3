import pytest
from hypothesis import settings

from public_data import data_path

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real and third-party data, which is not part of the project."""
    return data_path("")
