"""Ctrl-C reaches a long call while it runs, and not only once it is over."""

import signal
from collections import Counter

import numpy as np
import pytest

import fastica as fi

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")

# Each call would take a second or more.
DEAR_FILTER = fi.SavitzkyGolay(window=6001, order=20)
LONG_CALLS = {
    "ica": lambda x: fi.ica(3 + x, x, method=DEAR_FILTER),
    "dva": lambda x: fi.dva(3 + x, x, method=DEAR_FILTER),
    "compare": lambda x: fi.compare(3 + x, x, methods=DEAR_FILTER),
    "savgol": lambda x: fi.kernels.savgol(x, 6001, 20),
    "unsmooth": lambda x: fi.kernels.unsmooth(x[:4000], "average1001"),
    "svr": lambda x: fi.kernels.svr(
        x[::1000], np.sin(1e9 * x[::1000] ** 2), sigma=(0.005, 0.01), epsilon=0, fit="slope"
    ),
}


@pytest.fixture
def pressed_within_a_call():
    """Raise KeyboardInterrupt at the second signal that is handled at one instruction of ours.

    Python handles the signals that came during a call just once, after it.
    """
    handled = Counter()

    def handle(_, frame):
        if frame.f_globals["__name__"].startswith("fastica."):
            handled[frame, frame.f_lasti] += 1
            if handled[frame, frame.f_lasti] == 2:
                raise KeyboardInterrupt

    usual = signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, usual)


@pytest.mark.usefixtures("pressed_within_a_call")
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_a_long_call_is_stopped_and_the_next_one_works(call):
    with pytest.raises(KeyboardInterrupt):
        call(np.linspace(0, 1, 2_000_000))
    np.testing.assert_allclose(fi.kernels.savgol(np.ones(500_000), 5, 2), 1)
