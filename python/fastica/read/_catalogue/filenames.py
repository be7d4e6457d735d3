"""What the names of files and folders say about their cell and their order."""

import os
import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from fastica.read.inputs import natural_key, stem_of

_YEAR_FIRST = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)")
# The last three numbers in a row, since a cell's own number may stand before them.
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)([-_.])(\d\d?)\2((?:19|20)?\d\d)(?!\2?\d)")
# Two-digit years below this are in the 2000s.
_CENTURY_PIVOT = 70
# What stands in a name only to count the files of a series.
_COUNTER = re.compile(
    r"\s*\(\d+\)|(?<![a-z])(part|day|week|month|chunk|data)[-_ =]?\d[-\w]*|^\d+$|[^/=]+=[^/]*/",
    re.IGNORECASE,
)
_BATTERY_DATA_FORMAT = re.compile(r"(.+?__.+?)__\d{4}-?\d\d-?\d\d(_.*)?")
_DATE_OR_NUMBER = re.compile(r"[-_. (]+\d[-\d_.:T() ]*")


def folder_of(path: str) -> str:
    """Return the folder of a file, with forward slashes."""
    if "://" not in path:
        path = os.path.abspath(path)  # noqa: PTH100 - a Path costs more than the call
    return path.replace("\\", "/").rpartition("/")[0]


def last_name(folder: str) -> str:
    """Return a folder's own name, or its value if it is a ``key=value`` folder."""
    return folder.rpartition("/")[2].rpartition("=")[2] or folder


def file_names(paths: Sequence[str]) -> list[str]:
    """Name each file by its stem, with as much of its path as tells it from its namesakes."""
    names = [stem_of(path) for path in paths]
    namesakes: dict[str, list[int]] = {}
    for index, stem in enumerate(names):
        namesakes.setdefault(stem, []).append(index)
    for stem, indices in namesakes.items():
        if len(indices) > 1:
            tails = without_shared_folder([paths[index] for index in indices])
            longer = [tail[: tail.rfind("/") + 1] + stem for tail in tails]
            is_enough = len(set(longer)) == len(longer)  # else only their extensions differ
            for index, name in zip(indices, longer if is_enough else tails, strict=True):
                names[index] = name
    return names


def without_shared_folder(paths: Sequence[str]) -> list[str]:
    """Remove the folders that all the paths start with."""
    paths = [path.replace("\\", "/") for path in paths]
    start = os.path.commonprefix(paths).rfind("/") + 1  # noqa: RUF071 - cut at a slash
    return [path[start:] for path in paths]


def cell_in_name(path: str) -> tuple[str, bool] | None:
    """Return the cell that a file's name suggests, and whether a standard defines that name.

    The name is the folder's plus a date or a number, or it follows the Battery Data Format.
    """
    stem = stem_of(path)
    if standard := _BATTERY_DATA_FORMAT.fullmatch(stem):
        return standard[1], True
    folder = last_name(folder_of(path))
    rest = stem[len(folder) :]
    if stem.lower().startswith(folder.lower()) and (not rest or _DATE_OR_NUMBER.fullmatch(rest)):
        return folder, False
    return None


def series_name(path: str) -> str:
    """Return a path without the dates and counters that tell the files of a series apart."""
    folder = path.replace("\\", "/").rpartition("/")[0]
    for pattern in (_YEAR_FIRST, _YEAR_LAST):
        folder, path = pattern.sub("", folder), pattern.sub("", path)
    return _COUNTER.sub("", folder + "/") + _COUNTER.sub("", stem_of(path))


def name_order(paths: Sequence[str]) -> list[int]:
    """Return the indices of the paths in the order of the dates, else the numbers, in them."""
    tails = without_shared_folder(paths)
    keys: list[Any] = [natural_key(tail[: tail.rfind("/") + 1] + stem_of(tail)) for tail in tails]
    readings = [[_date_in(tail, *form) for tail in tails] for form in _DATE_FORMS]
    complete = [[day for day in days if day] for days in readings if all(days)]
    if complete:
        # If the day and the month can be swapped, the shorter study is the likelier one.
        days = min(complete, key=lambda days: max(days) - min(days))
        keys = list(zip(days, keys, strict=True))
    return sorted(range(len(paths)), key=keys.__getitem__)


_DATE_FORMS: list[tuple[re.Pattern[str], Callable[[int, int, int], tuple[int, int, int]]]] = [
    (_YEAR_FIRST, lambda year, month, day: (year, month, day)),
    (_YEAR_LAST, lambda month, day, year: (year, month, day)),
    (_YEAR_LAST, lambda day, month, year: (year, month, day)),
    (_YEAR_LAST, lambda year, month, day: (year, month, day)),
]


def _date_in(
    name: str, pattern: re.Pattern[str], arrange: Callable[[int, int, int], tuple[int, int, int]]
) -> date | None:
    if (found := pattern.search(name)) is None:
        return None
    year, month, day = arrange(int(found[1]), int(found[3]), int(found[4]))
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    try:
        return date(year, month, day)
    except ValueError:
        return None
