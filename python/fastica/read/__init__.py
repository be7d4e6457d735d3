"""Reading cyclers' exports, tables and frames as records."""

from fastica.read.api import read, scan
from fastica.read.frames import is_frame
from fastica.read.inputs import Input, find_inputs
from fastica.read.opening import open_frame, open_input
from fastica.read.options import ReadOptions
from fastica.read.reading import Note, Reading

__all__ = [
    "Input",
    "Note",
    "ReadOptions",
    "Reading",
    "find_inputs",
    "is_frame",
    "open_frame",
    "open_input",
    "read",
    "scan",
]
