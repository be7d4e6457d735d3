"""How each cell of a series pack differs from the pack's median cell.

`samples` reduces the log to short averages. `median_cell` fits the open-circuit voltage and the
overpotential of the median cell. `differences` fits each cell against that, `findings` names the
unusual ones, and `table` is the public function.
"""
