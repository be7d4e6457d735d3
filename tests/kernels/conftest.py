import pytest

from fastica import kernels, reference


@pytest.fixture(params=[kernels, reference], ids=["rust", "python"])
def backend(request):
    return request.param
