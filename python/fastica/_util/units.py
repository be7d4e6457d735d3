"""The unit in which a chart or an export shows capacities."""

from typing import NamedTuple


class CapacityUnit(NamedTuple):
    """A unit such as ``mAh/g``, and how many of it one Ah of a given cell is."""

    name: str = "Ah"
    per_ah: float = 1.0

    @property
    def is_specific(self) -> bool:
        """Whether this is a capacity per mass or per area."""
        return "/" in self.name

    @property
    def suffix(self) -> str:
        """The end of a column name in this unit, such as ``mah_g``."""
        return self.name.lower().replace("/", "_")

    def label(self, text: str) -> str:
        """Convert a label that ends with a unit of Ah or Wh, such as "dQ/dV (Ah/V)"."""
        name = self.name.replace("cm2", "cm²")
        quantity, bracket, unit = text.rpartition("(")
        if unit == "V/Ah)" and self.is_specific:
            name = f"({name})"
        return quantity + bracket + unit.replace("Ah", name).replace("Wh", name.replace("Ah", "Wh"))


def power_of_charge(label: str) -> int:
    """Return 1 if the unit at the end of a label grows with the charge, -1 for V/Ah, or else 0."""
    return -1 if label.endswith("(V/Ah)") else int(label.endswith(("(Ah)", "(Ah/V)", "(Wh)")))
