"""The fleet report: one HTML file, made with the core dependencies alone."""

from fastica.plot._report.page import is_report, write_report

__all__ = ["is_report", "write_report"]
