"""Recognising what ``fastica export`` wrote, so that it is not read as another cell."""

import re
import zipfile
from collections.abc import Collection

from fastica._util.urls import is_url

WORKBOOK_AUTHOR = "fastica"
# Every csv export has these files, and may have the others.
_ALWAYS_EXPORTED = frozenset({"segments.csv", "peaks.csv", "problems.csv"})
_EXPORTED = re.compile(
    r"(segments|curves|peaks|problems|plateaus|cycles|dvdq_peaks|(dqdv|capacity|dvdq)_(dis)?charge)"
    r"\.csv"
)


def is_own_export(name: str, path: str, neighbours: Collection[str]) -> bool:
    """Return whether a file belongs to an export. ``neighbours`` are the names in its folder."""
    if name.endswith(".xlsx"):
        return not is_url(path) and has_workbook_property(path, "creator")
    return bool(_EXPORTED.fullmatch(name)) and all(one in neighbours for one in _ALWAYS_EXPORTED)


def has_workbook_property(path: str, name: str) -> bool:
    """Return whether a property of a workbook, such as ``creator``, names fastica."""
    try:
        with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as properties:
            return f":{name}>{WORKBOOK_AUTHOR}<".encode() in properties.read(1 << 16)
    except Exception:  # a damaged file fails in many ways, and the reader will name the cause
        return False
