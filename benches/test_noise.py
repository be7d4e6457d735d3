"""How often a curve shows exactly its true peaks, under each kind of logger noise."""

import numpy as np
import pytest

from shapes import (
    LOGGER_NOISES,
    ONE_BROAD_PEAK,
    OUTSIDE_SHAPES,
    false_and_missed_peaks,
    noisy_curves,
    outside_shape,
)

CURVES = 100


@pytest.mark.parametrize("shape", ["one broad peak", *OUTSIDE_SHAPES])
def test_true_peaks_under_logger_noise(figure, shape):
    cell = outside_shape(shape) if shape in OUTSIDE_SHAPES else ONE_BROAD_PEAK
    figures = []
    for noise in LOGGER_NOISES:
        counts = [
            false_and_missed_peaks(curve, cell) for curve in noisy_curves(cell, noise, CURVES)
        ]
        false, missed = np.transpose(counts) > 0
        figures.append(f"{noise} {np.mean(~false & ~missed):.0%} ({false.mean():.0%})")
        assert false.mean() <= 0.1, figures
    figure(f"exactly the true peaks (with a false one): {', '.join(figures)}")


@pytest.mark.parametrize("shape", OUTSIDE_SHAPES)
def test_two_standard_errors_under_a_wander(figure, shape):
    cell, covered = outside_shape(shape), []
    for curve in noisy_curves(cell, "wander", CURVES):
        truth = cell.dqdv(curve.voltage)
        is_covered = np.abs(curve.dqdv - truth) < 2 * curve.stderr
        covered.append(is_covered[truth > truth.max() / 4].mean())
    figure(f"{np.mean(covered):.0%} of the buckets above a quarter of the highest cover the truth")
    assert np.mean(covered) > 0.8
