"""The fleet report: one HTML file, made without any extra. `fastica.health` has its statistics."""

from fastica._report.page import is_report, write_report

__all__ = ["is_report", "write_report"]
