"""The electrodes of a cell: their half-cell curves, and the fits that use them.

`library` holds the curves that have names. `candidates` turns what the user gave into the
electrodes to try. `checkup_fits` fits them to slow curves, and `capacity` to partial charges.
`ensemble` combines the answers of several pairs of electrodes into one, with an interval.
"""
