"""Whatever the numbers, a stand-in gives a finite answer or an InputError."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastica import InputError
from fastica.compat.cellpy import dqdv_np, transform_half_cycle
from fastica.compat.csaps import csaps
from fastica.compat.scipy import make_smoothing_spline, savgol_filter
from mutations import wild_arguments

numbers = st.sampled_from([0, 1, -1, 0.5, 7, 1e308, -1e308, 1e150, 1e-150, 5e-324, np.nan, np.inf])
ramps = st.builds(lambda top: np.arange(1, 9) / 8 * top, numbers)
vectors = ramps | st.lists(numbers, min_size=8, max_size=8) | st.lists(numbers, max_size=3)


@pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")
@settings(max_examples=300)
@given(vectors, vectors, numbers)
def test_extreme_input(x, y, number):
    for call in [
        lambda: csaps(x, y).spline.c,
        lambda: csaps(x, y, weights=y, smooth=number, normalizedsmooth=True).spline.c,
        lambda: make_smoothing_spline(x, y).c,
        lambda: make_smoothing_spline(x, y, x, number).c,
        lambda: savgol_filter(y, 3, 2, 1, number, mode="constant", cval=number),
        lambda: dqdv_np(y, x),
        lambda: dqdv_np(y, x, number, voltage_fwhm=number),
        lambda: dqdv_np(
            y, x, gaussian_truncate=number, savgol_filter_window_divisor_default=number
        ),
        lambda: transform_half_cycle(y, x, derivative="dvdq").y,
    ]:
        with contextlib.suppress(InputError):
            assert np.isfinite(call()).all()


X = np.linspace(0, 1, 60)
Y = 3 + X + 0.1 * np.sin(6 * X)


@pytest.mark.filterwarnings("ignore::fastica.FasticaWarning")
@pytest.mark.parametrize(
    ("function", "usual"),
    [
        (csaps, {"xdata": X, "ydata": Y}),
        (make_smoothing_spline, {"x": X, "y": Y}),
        (savgol_filter, {"x": Y, "window_length": 5, "polyorder": 2}),
        (dqdv_np, {"voltage": Y, "capacity": X}),
        (transform_half_cycle, {"voltage": Y, "capacity": X}),
    ],
)
def test_a_wild_argument_is_taken_or_refused_in_one_line(function, usual):
    messages = []
    for arguments in wild_arguments(function, **usual):
        try:
            function(**arguments)
        except InputError as error:
            messages.append(str(error))
    assert {message.count("\n") for message in messages} == {0}
