"""The capacity of cells that never run a full cycle.

`cells` reads one cell at a time, and `periods` assigns its charges to periods.
`bms` estimates each period's capacity from the state of
charge, and `health._electrodes.capacity` from the voltage. `smoothing` follows the estimates over
time, `combine` decides which to use, and `table` is the public function.
"""
