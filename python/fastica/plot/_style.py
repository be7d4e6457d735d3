"""Colours, labels and choices that the plots and the report share."""

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#8a9099"
LABELS = {
    "voltage": "Voltage (V)",
    "passed": "Charge passed (Ah)",
    "capacity": "Capacity (Ah)",
    "cycle": "Cycle",
    "dqdv": "dQ/dV (Ah/V)",
    "dvdq": "dV/dQ (V/Ah)",
    "dtdv": "dT/dV (K/V)",
    "dtdt": "dT/dt (K/s)",
    "soh": "State of health (%)",
}

# A longer name is shortened in the middle, so that a title fits the figure.
_MAX_NAME_LENGTH = 60


def colour(index: int) -> str:
    """Return the colour of the ``index``-th series."""
    return COLOURS[index % len(COLOURS)]


def plain_text(name: str) -> str:
    """Escape a name, so that matplotlib shows it as text and not as a formula."""
    if len(name) > _MAX_NAME_LENGTH:
        name = f"{name[: _MAX_NAME_LENGTH // 2]}…{name[-_MAX_NAME_LENGTH // 2 :]}"
    return "".join(c if c.isprintable() else " " for c in name).replace("$", r"\$")
