"""The smoothing spline's elimination step: a Kalman filter on the value and the slope."""

from collections.abc import Iterable
from typing import NamedTuple

# A flexibility, the reciprocal of lambda, at which the spline interpolates.
INTERPOLATING = 1e100


class Sample(NamedTuple):
    """A sample in units where ``x`` and ``y`` each span one and the weights sum to one."""

    x: float
    y: float
    weight: float


class Information(NamedTuple):
    """What the samples on one side of ``x`` say of the value ``f`` and the slope ``s`` there.

    Their least cost is ``ff f² − 2 fs f s + ss s² − 2 (pull_f f + pull_s s)`` plus a constant,
    with slopes counted away from them. The determinant is kept, as ``ff ss − fs²`` would cancel.
    """

    x: float = 0.0
    ff: float = 0.0
    fs: float = 0.0
    ss: float = 0.0
    determinant: float = 0.0
    pull_f: float = 0.0
    pull_s: float = 0.0


def carried(information: Information, x: float, flexibility: float) -> Information:
    """Move the information on to ``x``. It fades, since the spline may bend on the way."""
    start, ff, fs, ss, determinant, pull_f, pull_s = information
    h = abs(x - start)
    q1, q2, q3 = flexibility * h, flexibility * h**2 / 2, flexibility * h**3 / 3
    fade = 1 / (1 + q1 * ss + 2 * q2 * fs + q3 * ff + q2 * q2 / 3 * determinant)
    value, slope = ss * pull_f + fs * pull_s, fs * pull_f + ff * pull_s
    pull_f, pull_s = pull_f + q1 * value + q2 * slope, pull_s + q2 * value + q3 * slope
    return Information(
        x,
        fade * (ff + q1 * determinant),
        fade * (fs + h * ff + q2 * determinant),
        fade * (ss + 2 * h * fs + h * h * ff + q3 * determinant),
        fade * determinant,
        fade * pull_f,
        fade * (pull_s - h * pull_f),
    )


def gathered(samples: Iterable[Sample], flexibility: float) -> list[Information]:
    """Return the information at each sample, from it and all that came before."""
    trail = [Information()]
    for x, y, w in samples:
        _, ff, fs, ss, determinant, pull_f, pull_s = carried(trail[-1], x, flexibility)
        trail.append(Information(x, ff + w, fs, ss, determinant + w * ss, pull_f + w * y, pull_s))
    return trail[1:]


def best(left: Information, right: Information) -> tuple[float, float]:
    """Return the value and the slope of least cost, given the information from both sides."""
    ff, fs, ss = left.ff + right.ff, left.fs - right.fs, left.ss + right.ss
    pull_f, pull_s = left.pull_f + right.pull_f, left.pull_s - right.pull_s
    cross = left.ff * right.ss + right.ff * left.ss + 2 * left.fs * right.fs
    determinant = left.determinant + right.determinant + cross
    return (ss * pull_f + fs * pull_s) / determinant, (fs * pull_f + ff * pull_s) / determinant
