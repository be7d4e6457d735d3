"""A large result folder, made of copies of the curves of a small one."""

import numpy as np
import polars as pl

from fastica.archive.folder import TABLES, Folder, files_of, final_name
from fastica.archive.runfile import write_run
from fastica.archive.store import store_at

PART_SEGMENTS = 16_000
KNEE = "cell_003"


def replicate(small, out, cells, cycles):
    """Write a result folder of `cells` healthy lives and one knee, stretched to `cycles`."""
    tables = {name: getattr(small, name).collect() for name in TABLES}
    lives = tables["segments"].group_by("cell", maintain_order=True).agg("segment")
    healthy = np.array(lives.filter(pl.col("cell") != KNEE)["segment"].to_list())
    knee = np.array(lives.filter(cell=KNEE)["segment"][0])
    out.mkdir()
    folder, parts, checksums = Folder(store_at(out, None)), [], {}
    for first in range(0, 2 * cells * cycles, PART_SEGMENTS):
        new = np.arange(first, min(first + PART_SEGMENTS, 2 * cells * cycles))
        cell, cycle = new // (2 * cycles), new // 2 % cycles
        place = 2 * (cycle * (len(knee) // 2) // cycles) + new % 2
        old = np.where(cell == 3, knee[place], healthy[cell % len(healthy), place])
        keys = pl.DataFrame({"old": old, "segment": new, "cell": cell, "cycle": cycle})
        keys = keys.with_columns(cell="cell_" + pl.col("cell").cast(pl.String).str.zfill(3))
        parts.append(final_name(first, 0))
        part = {}
        for name, table in tables.items():
            rest = table.rename({"segment": "old"}).drop("cell", "cycle", strict=False)
            rows = keys.join(rest, on="old", maintain_order="left_right").select(table.columns)
            if name == "curves":
                # Exact copies would compress to nothing, and be read far faster than real curves.
                rows = rows.with_columns(pl.col("dqdv") * (1 + 1e-12 * pl.col("segment")))
            part[name] = rows
        written = folder.write_part(parts[-1], part.__getitem__)
        checksums |= dict(zip(files_of(parts[-1:]), written, strict=True))
    counts = {name: folder.rows(name, parts) for name in ("segments", "peaks", "problems")}
    counts = small.run["counts"] | counts | {"cells": cells}
    files = [{"path": file, **checksum._asdict()} for file, checksum in checksums.items()]
    write_run(folder.store, small.run | {"parts": parts, "counts": counts, "checksums": files})
