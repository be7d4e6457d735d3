"""From sources to result tables: the stages that `analyze` and `analyze_archive` share.

1. The *survey* reads each new source in blocks of rows, and keeps a summary of each block.
2. The *catalogue* decides from all the summaries which rows make which cell, and in what order.
3. The *analysis* runs for each cell that has no results yet.

Results are stored under a key that is made from exactly the rows they came from. This one rule
resumes a run after a crash, follows changed files, and joins the work of a cluster. It also lets
the survey analyse the rows while it has them, on the guess that the files are listed in order: if
the catalogue agrees, the keys match and nothing is read twice.
"""
