"""Read cycler exports, tables and data frames as records.

1. `inputs` finds the files, and `formats` loads each one as a `RawTable`.
2. `mapping` chooses a column for each role (time, voltage and so on) by the names in `names`.
3. `convert` turns those columns into numbers in standard units, in a `WorkingTable`.
4. `repairs` checks the numbers against physics and corrects them.

`pipeline.to_records` runs steps 2 to 4 and returns a `Reading`.

To add a vendor's column name, edit `COLUMN_NAMES` in `names.py`. To add a unit, edit `units.py`.
To add a file format, edit `formats/load.py`.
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
