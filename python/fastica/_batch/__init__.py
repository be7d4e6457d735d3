"""From sources to result tables: the stages that `analyze` and `analyze_archive` share.

1. `survey` reads each new source in blocks of rows, and summarises where each cell's rows lie.
2. The catalogue decides from all the summaries which rows make which cell, and in what order.
3. `logs` gives the rows of each cell that has no results yet, in that order, and a `task`
   analyses them.

`dataset` runs the three in turn. Results are stored under a key that is made from exactly the rows
they came from. This one rule resumes a run after a crash, follows changed files, and joins the work
of a cluster. It also lets the survey analyse the rows while it has them, on the guess that they are
in order: if the catalogue agrees, the keys match and the third stage has nothing to do. Rows that
the survey cannot analyse wait in the `cache`, so that they too are decoded only once.
"""
