"""Checks of a working table against physics, and repairs. `pipeline` sets their order."""
