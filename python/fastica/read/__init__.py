"""Reading cyclers' exports, tables and frames as records.

`inputs` finds the files and `formats` loads each as a `Table`. Then `understand` chooses its
columns (`mapping`), makes numbers of them (`convert`), and runs the `repairs` on a `Draft`.
The outcome is a `Reading`.
"""

from fastica.read.api import read, scan
from fastica.read.frames import is_frame
from fastica.read.inputs import Input, find_inputs
from fastica.read.opening import open_frame, open_input
from fastica.read.options import ReadOptions
from fastica.read.reading import Reading

__all__ = [
    "Input",
    "ReadOptions",
    "Reading",
    "find_inputs",
    "is_frame",
    "open_frame",
    "open_input",
    "read",
    "scan",
]
