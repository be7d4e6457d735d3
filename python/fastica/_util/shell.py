"""Commands in messages, quoted so that they can be pasted into the user's shell."""

import re
import shlex
import sys
from collections.abc import Iterable

# What neither cmd.exe nor PowerShell treats specially.
_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")


def quote(argument: str) -> str:
    """Quote an argument if it needs it. cmd.exe would keep single quotes as part of it."""
    if sys.platform != "win32":
        return shlex.quote(argument)
    if _PLAIN_ON_WINDOWS.fullmatch(argument):
        return argument
    # Backslashes are literal, except before a quote.
    return '"' + re.sub(r'(\\*)("|$)', lambda m: m[1] * 2 + (m[2] and '\\"'), argument) + '"'


def join(arguments: Iterable[str]) -> str:
    """Quote the arguments of a command, and join them."""
    return " ".join(map(quote, arguments))
