"""Writing a file completely or not at all."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastica.errors import StorageError


@contextmanager
def atomic_write(path: Path, temp_folder: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that becomes ``path`` once all is written.

    Until then it is a temporary file in ``temp_folder``, or a hidden one beside ``path``. Without
    ``temp_folder``, a link, pipe or device such as ``/dev/stdout`` is written to directly, because
    renaming a file would replace it.
    """
    name = f"{secrets.token_hex(8)}.tmp"
    temporary = temp_folder / name if temp_folder else path.parent / f".{name}"
    try:
        if not temp_folder and (path.is_symlink() or (path.exists() and not path.is_file())):
            with path.open("wb") as file:
                yield file
            return
        for folder in {path.parent, temporary.parent}:
            folder.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            yield file
        temporary.replace(path)
    except StorageError:
        raise
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        cause = cause.rpartition("IO error: ")[2]  # polars puts "out of specification" before it
        raise StorageError(f"cannot write {path}: {cause}; fix this and try again") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
