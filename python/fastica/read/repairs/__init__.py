"""Checks of a draft against physics, and their repairs. `understand` sets their order."""
