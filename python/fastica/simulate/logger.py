"""The rounding and noise that a logger adds to the true values."""

import numpy as np

from fastica._util.arguments import Floats, whole, within


class Logger:
    """Rounding and seeded noise. Each ``stream`` of one seed has independent noise."""

    def __init__(
        self, resolution_v: float, noise_v: float, noise_a: float, seed: int, *stream: int
    ) -> None:
        self._resolution_v = round(within("resolution_v", resolution_v, 0, 1), 12)
        self._noise_v = within("noise_v", noise_v, 0, 1)
        self._noise_a = within("noise_a", noise_a, 0, 1e6)
        self.rng = np.random.default_rng([whole("seed", seed), *stream])

    def voltage(self, values: Floats) -> Floats:
        """Return voltages as logged."""
        noisy, step = self._noisy(values, self._noise_v), self._resolution_v
        return np.round(noisy / step) / (1 / step) if step else noisy

    def current(self, values: Floats) -> Floats:
        """Return currents as logged."""
        return self._noisy(values, self._noise_a)

    def _noisy(self, values: Floats, noise: float) -> Floats:
        return values + noise * self.rng.standard_normal(values.shape) if noise else values
