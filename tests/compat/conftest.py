import pytest

from parity import REAL, real, simulated

SIMULATED = {
    "sparse": {"samples": 120},
    "stairs": {"samples": 3600},
    "noisy": {"samples": 9000, "noise": 5e-4},
    "lfp": {"samples": 2001, "shape": "lfp", "resolution": 5e-4, "noise": 2e-4},
}


@pytest.fixture(params=[*SIMULATED, *REAL])
def step(request):
    """Capacity and voltage of a simulated or a real step."""
    if request.param in SIMULATED:
        return simulated(**SIMULATED[request.param])[:2]
    try:
        return real(request.getfixturevalue("data"), request.param)
    except pytest.FixtureLookupError:
        pytest.skip("--confcutdir leaves out the real data")


@pytest.fixture(params=["as logged", "reversed"])
def curve(request, step):
    """Each step in both directions, with the capacity rising from zero."""
    capacity, voltage = step
    if request.param == "reversed":
        return capacity[-1] - capacity[::-1], voltage[::-1].copy()
    return capacity, voltage
