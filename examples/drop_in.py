"""A drop-in replacement: change one import, and get the same numbers faster."""

import numpy as np
from scipy.signal import savgol_filter as theirs

import fastica as fi
from fastica.compat.scipy import savgol_filter as ours

voltage = fi.simulate.fleet(1, 1, samples=36_000, discharge=False).records["voltage_v"].to_numpy()

difference = np.abs(ours(voltage, 951, 3) - theirs(voltage, 951, 3)).max()
print(f"The two filters differ by at most {difference:.1e} V.")
