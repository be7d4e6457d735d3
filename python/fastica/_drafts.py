"""Writing a file whole or not at all."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from fastica.errors import StorageError


@contextmanager
def drafted(path: Path, drafts: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that becomes ``path`` once all is written.

    Until then it is hidden beside ``path``, or lies in the folder ``drafts``. Without that folder,
    a link, pipe or device such as ``/dev/stdout`` is written into, since a draft would replace it.
    """
    name = f"{secrets.token_hex(8)}.tmp"
    draft = drafts / name if drafts else path.parent / f".{name}"
    try:
        if not drafts and (path.is_symlink() or (path.exists() and not path.is_file())):
            with path.open("wb") as file:
                yield file
            return
        for folder in {path.parent, draft.parent}:
            folder.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except StorageError:
        raise
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        cause = cause.rpartition("IO error: ")[2]  # polars puts "out of specification" before it
        raise StorageError(f"cannot write {path}: {cause}; mend that and run again") from error
    finally:
        with suppress(OSError):
            draft.unlink()
