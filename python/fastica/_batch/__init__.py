"""The one way from sources to result tables, which `analyze` and `analyze_archive` share.

An input is read in *pieces* of a fixed number of rows. Which cells a piece holds is learnt only
by reading it, so a *job* ends a cell on the guess that no more rows will come. The *ledger* keeps
what was learnt, and files the results of a cell under the pieces that they were made from. They
count only while those are all the pieces known to hold the cell, and the *plan* is whatever is
unread or does not count. That one rule redoes a wrong guess, resumes after a crash, follows
changed files and joins the work of a cluster.
"""
