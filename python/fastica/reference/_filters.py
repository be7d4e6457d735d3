"""The reversible filters and Savitzky-Golay (Feng et al., 2020, Eq. 24 to 26 and Eq. 9)."""

import math
import re
from collections.abc import Iterable
from operator import mul
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, is_full, whole
from fastica.errors import InputError
from fastica.reference import _checks as check

TABLE_3 = {
    "binomial": [0.25, 0.5, 0.25],
    "gauss5": [0.0668, 0.2417, 0.3830, 0.2417, 0.0668],
    "gauss7": [0.1059, 0.121, 0.1745, 0.1972, 0.1745, 0.121, 0.1059],
}
MAX_WEIGHTS = 2**16 - 1
MAX_PRODUCTS = 2**32 - 1
MAX_CONDITION = 1e10
SHORTER = "use a shorter filter"


def smooth(
    values: ArrayLike, weights: ArrayLike | str, *, ends: Literal["full", "square"] = "full"
) -> Floats:
    """Smooth with a reversible filter: the twin of `fastica.kernels.smooth`.

    Examples
    --------
    >>> smooth([4, 8], "binomial").tolist()
    [1.0, 4.0, 5.0, 2.0]
    """
    alpha, samples = _weights(weights), check.finite("values", values)
    check.at_least("values", len(samples), 1)
    zeros = [0.0] * _padding(alpha, ends)
    padded = zeros + samples + zeros
    check.at_most("multiplications", len(padded) * len(alpha), MAX_PRODUCTS, SHORTER)
    return check.in_range(_correlate(padded, alpha))


def unsmooth(
    smoothed: ArrayLike, weights: ArrayLike | str, *, ends: Literal["full", "square"] = "full"
) -> Floats:
    """Undo `smooth` by least squares: the twin of `fastica.kernels.unsmooth`.

    Examples
    --------
    >>> unsmooth([1, 4, 5, 2], "binomial").round(12).tolist()
    [4.0, 8.0]
    """
    alpha, targets = _weights(weights), check.finite("smoothed", smoothed)
    width, padding = len(alpha), _padding(alpha, ends)
    added = 2 * padding + 1 - width
    check.at_least("smoothed values", len(targets), added + 1)
    m = len(targets) - added
    check.at_most("values times weights", m * width, 2**27, SHORTER)
    check.at_most("multiplications", len(targets) * width**2, MAX_PRODUCTS, SHORTER)

    # Givens rotations turn the filter's matrix into a triangle, whose row i starts at column i.
    gain = sum(map(abs, alpha)) or 1.0
    triangle, rotated = [[0.0] * width for _ in range(m)], [0.0] * m
    for k, target in enumerate(targets):
        first, target = max(k - padding, 0), target / gain
        row = [weight / gain for weight in alpha[max(padding - k, 0) :][: m - first]]
        for i in range(first, first + len(row)):
            if length := math.hypot(triangle[i][0], row[0]):
                cos, sin = triangle[i][0] / length, row[0] / length
                for j, (old, new) in enumerate(zip(triangle[i], row, strict=False)):
                    triangle[i][j], row[j] = cos * old + sin * new, cos * new - sin * old
                old = rotated[i]
                rotated[i], target = cos * old + sin * target, cos * target - sin * old
            del row[0]
    if not _inverse_norm(triangle) <= MAX_CONDITION:
        remedy = (
            "use a milder filter or fewer values"
            if ends == "full"
            else "smooth with ends='full' instead"
        )
        raise InputError(
            f"the {ends} form of this filter is singular, or nearly so, for {m} values; {remedy}"
        )
    return check.in_range(_substitute_back(triangle, rotated))


def savgol(values: ArrayLike, window: int, order: int, derivative: int = 0) -> Floats:
    """Smooth or differentiate by Savitzky-Golay: the twin of `fastica.kernels.savgol`.

    Examples
    --------
    >>> savgol([1, 4, 9, 16, 25], window=3, order=2, derivative=1).round(12).tolist()
    [2.0, 4.0, 6.0, 8.0, 10.0]
    """
    window, order = whole("window", window), whole("order", order)
    derivative, samples = whole("derivative", derivative), check.finite("values", values)
    check.that("window", window, window % 2 == 1, "odd")
    check.that("order", order, order < window, "less than the window")
    check.that("order", order, order <= 20, "at most 20")
    check.that("derivative", derivative, derivative <= order, "at most the order")
    check.at_least("values for this window", len(samples), window)
    check.at_most("weights", window * (order + 1), 2**25, "use a shorter window")

    # Eq. 9, in Legendre's basis on [-1, 1]: plain powers of the position would lose every digit.
    half, step = window // 2, 2 / max(window - 1, 1)
    t = (np.arange(window) - half) * step
    fit = np.linalg.pinv(legendre.legvander(t, order))
    read = legendre.legval(t, legendre.legder(np.eye(order + 1), derivative, step)).T
    first = [_dot(row, samples[:window]) for row in fit.tolist()]
    last = [_dot(row, samples[-window:]) for row in fit.tolist()]
    return check.in_range(
        [_dot(row, first) for row in read[:half].tolist()]
        + _correlate(samples, (read[half] @ fit).tolist())
        + [_dot(row, last) for row in read[half + 1 :].tolist()]
    )


def _weights(weights: ArrayLike | str) -> list[float]:
    if not isinstance(weights, str):
        alpha = check.finite("weights", weights)
        check.that("the number of weights", len(alpha), len(alpha) % 2 == 1, "odd")
        check.at_most("weights", len(alpha), MAX_WEIGHTS, SHORTER)
        return alpha
    average = re.fullmatch("average([1-9][0-9]{0,4})", weights)
    if average and (count := int(average[1])) % 2 and count <= MAX_WEIGHTS:
        return [1 / count] * count
    names = "'binomial', 'gauss5', 'gauss7' or 'averageN' with N odd"
    check.that("a filter's name", f"'{weights}'", weights in TABLE_3, names)
    return TABLE_3[weights]


def _padding(alpha: list[float], ends: str) -> int:
    return len(alpha) - 1 if is_full(ends) else len(alpha) // 2


def _dot(a: Iterable[float], b: Iterable[float]) -> float:
    return sum(map(mul, a, b), 0.0)


def _correlate(values: list[float], weights: list[float]) -> list[float]:
    width = len(weights)
    return [_dot(weights, values[k : k + width]) for k in range(len(values) - width + 1)]


def _substitute_back(triangle: list[list[float]], vector: list[float]) -> list[float]:
    for i, row in reversed(list(enumerate(triangle))):
        vector[i] = (vector[i] - _dot(row[1:], vector[i + 1 : i + len(row)])) / row[0]
    return vector


def _inverse_norm(triangle: list[list[float]]) -> float:
    """Estimate the norm of the triangle's inverse, by power iteration from a chirp."""
    if not all(row[0] for row in triangle):
        return math.inf
    vector, growth = [math.sin(0.618 * (i + 1) ** 2) for i in range(len(triangle))], 1.0
    for _ in range(4):
        vector = [value / growth for value in vector]
        for i, row in enumerate(triangle):
            vector[i] /= row[0]
            for j in range(1, min(len(row), len(vector) - i)):
                vector[i + j] -= row[j] * vector[i]
        growth = math.hypot(*_substitute_back(triangle, vector))
    return math.sqrt(growth)
