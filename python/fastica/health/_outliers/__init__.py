"""How each cell of a fleet ages, and which cells age unlike the rest.

`survey` reads the results once and keeps a short history of each cell, from its `comparable`
segments and the `drift` of their peaks. `findings` compares those histories, and `table` is the
public function.
"""
