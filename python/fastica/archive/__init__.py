"""Archives of any size, analysed into a result folder."""

from fastica.archive.results import Results, open_results
from fastica.archive.run import analyze_archive

__all__ = ["Results", "analyze_archive", "open_results"]
