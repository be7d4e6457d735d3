"""Keeping a second run out of a result folder, in a way that a killed run cannot jam."""

import hashlib
import json
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastica.archive.store import WORK, Bucket, Disk, Store
from fastica.errors import InputError

LOCK = f"{WORK}/lock"
_LEASE_S = 120.0


@contextmanager
def locked(store: Store) -> Iterator[None]:
    """Hold the folder for this run, or refuse if another has it."""
    if isinstance(store, Disk):
        (store.root / WORK).mkdir(parents=True, exist_ok=True)
        with _file_lock(store.root / LOCK, store):
            yield
    else:
        digest = hashlib.blake2b(store.url.encode(), digest_size=12).hexdigest()
        on_this_machine = Path(tempfile.gettempdir(), f"fastica-{digest}.lock")
        with _file_lock(on_this_machine, store), _lease(store):
            yield


@contextmanager
def _file_lock(path: Path, store: Store) -> Iterator[None]:
    """Take a lock that the operating system gives up when the process ends."""
    with path.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"another run is writing to {store}; wait for it, or choose another folder"
            ) from None
        except OSError:  # some cluster file systems have no locks, and must still be usable
            pass
        yield


@contextmanager
def _lease(store: Bucket) -> Iterator[None]:
    """Tell other machines that the prefix is taken, for as long as this one keeps saying so."""
    host = socket.gethostname()
    holder, left = _last_lease(store)
    if holder != host and left > 0:
        raise InputError(
            f"another run, on {holder}, is writing to {store}; "
            f"if it has died, try again in {left:.0f} s"
        )
    released = threading.Event()

    def renew() -> None:
        store.write_text(LOCK, json.dumps({"host": host, "until": time.time() + _LEASE_S}))

    def keep() -> None:
        while not released.wait(_LEASE_S / 4):
            with suppress(OSError):
                renew()

    renew()
    keeper = threading.Thread(target=keep, name="fastica-lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        released.set()
        keeper.join()
        with suppress(OSError):
            store.remove(LOCK)


def _last_lease(store: Bucket) -> tuple[str, float]:
    """Return the machine that has the lease, and its seconds left. A damaged one has none."""
    try:
        held = json.loads(store.read_text(LOCK) if store.exists(LOCK) else "")
        return held["host"], held["until"] - time.time()
    except (ValueError, TypeError, KeyError, OverflowError):
        return "", 0.0
