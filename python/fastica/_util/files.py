"""Writing a file completely or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastica.errors import StorageError

# Windows' errors for a file that another program holds open: access denied, sharing violation.
_FILE_IN_USE = (5, 32)


@contextmanager
def atomic_write(path: Path, temp_folder: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that becomes ``path`` once all is written.

    Until then it is a temporary file in ``temp_folder``, or a hidden one beside ``path``. Without
    ``temp_folder``, a link, pipe or device such as ``/dev/stdout`` is written to directly, because
    renaming a file would replace it.
    """
    name = f"{secrets.token_hex(8)}.tmp"
    temporary = temp_folder / name if temp_folder else path.parent / f".{name}"
    with _write_errors(path), _removed(temporary):
        if not temp_folder and (path.is_symlink() or (path.exists() and not path.is_file())):
            with path.open("wb") as file:
                yield file
            return
        for folder in {path.parent, temporary.parent}:
            folder.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            yield file
        temporary.replace(path)


@contextmanager
def atomic_writes(folder: Path, names: list[str]) -> Iterator[dict[str, BinaryIO]]:
    """Yield a file for each of ``names``. Either all of them appear in ``folder``, or none does.

    On Windows, a file that is open in another program cannot be renamed. So all earlier files are
    moved aside before any new one takes its place, and are moved back if one step fails.
    """
    token = secrets.token_hex(8)
    paths = {name: Path(os.path.realpath(folder / name)) for name in names}
    new, old = (
        {n: p.with_name(f".{token}-{n}.{end}") for n, p in paths.items()} for end in ("new", "old")
    )
    with _write_errors(folder), ExitStack() as cleanup:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as files:
            yield {
                name: files.enter_context(cleanup.enter_context(_removed(path)).open("wb"))
                for name, path in new.items()
            }
        renames = [(name, path, old[name]) for name, path in paths.items() if path.exists()]
        renames += [(name, new[name], path) for name, path in paths.items()]
        with ExitStack() as undo:
            for name, source, target in renames:
                with _write_errors(folder / name):
                    source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
        for path in old.values():
            cleanup.enter_context(_removed(path))


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write into one clear error."""
    try:
        yield
    except StorageError:
        raise
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        cause = cause.rpartition("IO error: ")[2]  # polars puts "out of specification" before it
        may_be_open = getattr(error, "winerror", None) in _FILE_IN_USE
        remedy = "close it if it is open in another program," if may_be_open else "fix this"
        raise StorageError(f"cannot write {path}: {cause}; {remedy} and try again") from error


@contextmanager
def _removed(path: Path) -> Iterator[Path]:
    """Remove a temporary file at the end, if it is still there."""
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
