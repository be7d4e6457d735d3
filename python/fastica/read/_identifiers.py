"""Which columns and ``key=value`` folders may name a cell, and how their values are spelled."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from fastica.read.names import CELL, matches
from fastica.read.units import normalize

# Joins the values of several identifier columns into one label. No real name contains it.
SEPARATOR = "\x1f"
# What holds cells, from the largest to the smallest, as `normalize` spells it.
_CONTAINERS = """vin vehicle vehicleid asset assetid device deviceid unitid systemid serial serialno
    rackid pack packid string stringid module moduleid moduleno"""
_CONTAINER_RANKS = {name: rank for rank, name in enumerate(_CONTAINERS.split())}
_TESTS = ("testid", "testname", "testno")
_SLOTS = ("channel", "channelid", "battery", "cell")
_LOOKS_LIKE_ID = re.compile(r"(?i:(^|[\W_])(id|uuid|serial|sn))$|[a-z]I[dD]$")
_COUNTS_ROWS = re.compile(r"cycle|step|record|row|point|message|msg|frame|event|trip|session")
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0*")
# How Hive, Spark and Delta write a null in the name of a partition folder.
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_NO_VALUE = ("", "NaN", NULL_PARTITION)


class Kind(Enum):
    """What the values of an identifier stand for."""

    CELL = "one cell"
    CONTAINER = "a vehicle, pack or module: two values are never the same cell"
    SLOT = "a cycler's channel or a battery type, which many cells may share"
    TEST = "one test, of which a cell may have many"


@lru_cache(maxsize=4096)
def kind_of(name: str) -> Kind | None:
    """Return the kind of identifier that a header or a folder key is, if it is one."""
    plain = normalize(name)
    if plain in _CONTAINER_RANKS:
        return Kind.CONTAINER
    if plain in _TESTS:
        return Kind.TEST
    if plain in _SLOTS and name != CELL:
        return Kind.SLOT
    return None if cell_rank(name) is None else Kind.CELL


@lru_cache(maxsize=4096)
def cell_rank(name: str) -> int | None:
    """Return the rank of a name in the table of cell columns; None if it is not in the table."""
    return next((match.rank for match in matches(name) if match.role == CELL), None)


def size_rank(name: str) -> int:
    """Return a sort key that puts a vehicle before its module, and that before its cell."""
    return _CONTAINER_RANKS.get(normalize(name), len(_CONTAINER_RANKS))


@lru_cache(maxsize=4096)
def looks_like_identifier(name: str) -> bool:
    """Whether a user might expect this header or folder key to name the cell."""
    if kind_of(name) is not None:
        return True
    return bool(_LOOKS_LIKE_ID.search(name)) and not _COUNTS_ROWS.search(normalize(name))


def may_name_cells(header: str, named: Iterable[str] | None) -> bool:
    """Whether a column is an identifier, or one of those that the user ``named`` for the cell."""
    return kind_of(header) is not None or normalize(header) in map(normalize, named or ())


def clean_label(label: str | None) -> str | None:
    """Spell a label one way, so that ``101``, ``101.0`` and `` 101`` agree. None if it is empty."""
    if label is None:
        return None
    if SEPARATOR in label:
        return SEPARATOR.join(clean_label(value) or "" for value in label.split(SEPARATOR))
    label = label.strip()
    if "." in label and (number := _WHOLE_NUMBER.fullmatch(label)):
        return number[1]
    return None if label in _NO_VALUE else label
