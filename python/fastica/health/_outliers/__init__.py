"""How each cell of a fleet ages, and which cells age differently from the rest.

`history` reads the results once and keeps a short ageing history of each cell. It uses
`comparable` to choose the segments, and `drift` to follow their peaks. `findings` compares the
histories, and `table` is the public function.
"""
