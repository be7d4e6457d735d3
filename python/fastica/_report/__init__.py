"""The fleet report: one HTML file. It only presents; `fastica.health` computes the statistics."""

from fastica._report.page import is_report, write_report

__all__ = ["is_report", "write_report"]
