"""``run.json``: what a result folder holds, and what it was made from."""

import json
from typing import Any

from fastica._batch.settings import Settings
from fastica._core import __version__
from fastica.archive.folder import RUN, files_of, is_index_file, is_published
from fastica.archive.store import Store
from fastica.errors import InputError

FORMAT_VERSION = 2

Run = dict[str, Any]

# The shapes that readers rely on. A list of one shape stands for any number of such entries.
_BEGUN = {
    "fastica_version": str,
    "complete": bool,
    "settings": {"method": {"name": str}, "thermal": bool, "pack": dict | None, "read": dict},
}
_COUNTS = ("files", "unreadable_files", "rows", "cells", "segments", "peaks", "problems")
_COMPLETE = {
    "counts": dict.fromkeys(_COUNTS, int),
    "parts": [str],
    "inputs": [{"path": str, "bytes": int | None, "rows": int | None}],
}
_SIZES = [{"cell": str, "mass_g": float | None, "area_cm2": float | None, "already_specific": bool}]
_CHECKSUMS = [{"path": str, "bytes": int, "crc32": int}]


def begun(settings: Settings) -> Run:
    """Return a run that has not finished, as `read_run` would."""
    return {
        "format_version": FORMAT_VERSION,
        "fastica_version": __version__,
        "complete": False,
        "settings": json.loads(json.dumps(settings.recorded())),
    }


def input_counts(inputs: list[dict[str, Any]]) -> dict[str, int]:
    """Return the counts that follow from the inputs."""
    return {
        "files": len(inputs),
        "unreadable_files": sum(one["rows"] is None for one in inputs),
        "rows": sum(one["rows"] or 0 for one in inputs),
    }


def write_run(store: Store, run: Run) -> None:
    """Write ``run.json``, with a line for each entry of a list."""

    def value(content: Any) -> str:
        if not (isinstance(content, list) and content):
            return json.dumps(content)
        return "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in content) + "\n  ]"

    lines = (f"  {json.dumps(key)}: {value(content)}" for key, content in run.items())
    store.write_text(RUN, "{\n" + ",\n".join(lines) + "\n}\n")


def read_run(store: Store) -> Run | None:
    """Return the content of ``run.json``, or None if there is none."""
    if not store.exists(RUN):
        return None
    try:
        run: Run = json.loads(store.read_text(RUN))
    except (ValueError, RecursionError):
        run = {}
    version = run["format_version"] if _fits(run, {"format_version": int}) else 0
    if version > FORMAT_VERSION:
        raise InputError(
            f"{store} has format version {version}, and this fastica knows versions up "
            f"to {FORMAT_VERSION}; upgrade fastica"
        )
    if version < 1 or not _fits(run, _BEGUN) or (run["complete"] and not _is_whole(run)):
        raise InputError(
            f"{store}: its {RUN} is damaged or was not written by fastica; "
            "restore it from a copy, or analyse into another folder"
        )
    return run


def _is_whole(run: Run) -> bool:
    """Whether a complete run has all its keys, and they agree with each other."""
    checksums = run.get("checksums", [])
    sizes = run.get("sizes", [])
    if not (_fits(run, _COMPLETE) and _fits(checksums, _CHECKSUMS) and _fits(sizes, _SIZES)):
        return False
    parts, index = run["parts"], [run["index"]] if "index" in run else []
    return (
        bool(parts)
        and all(map(is_published, parts))
        and all(isinstance(name, str) and is_index_file(name) for name in index)
        and parts == sorted(set(parts))
        and [entry["path"] for entry in checksums] in ([], files_of(parts) + index)
        and input_counts(run["inputs"]).items() <= run["counts"].items()
    )


def _fits(value: Any, shape: Any) -> bool:
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(
            key in value and _fits(value[key], inner) for key, inner in shape.items()
        )
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(entry, shape[0]) for entry in value)
    return isinstance(value, shape)
