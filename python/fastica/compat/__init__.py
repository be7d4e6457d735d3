"""Replacements for functions of other libraries: change one import, get the same numbers sooner.

The modules ``cellpy``, ``csaps``, ``pyprobe`` and ``scipy`` each need SciPy, as the libraries
they stand in for do. Importing them patches nothing.
"""
