"""Keeping a second run out of a result folder. A killed run does not leave it locked."""

import hashlib
import json
import secrets
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fastica._util.remote import ConflictError
from fastica.archive.store import WORK, Bucket, Disk, Store
from fastica.errors import InputError

LOCK = f"{WORK}/lock"
# After a machine dies, others wait this long. It must outlast a short network outage.
_LEASE_S = 120.0
# So that a few renewals in a row may fail before the lease expires.
_RENEWALS_PER_LEASE = 4


@contextmanager
def locked(store: Store) -> Iterator[Callable[[], None]]:
    """Hold the folder for this run, or refuse if another run holds it.

    Yields a function that raises if the folder has been lost to another run since.
    """
    if isinstance(store, Disk):
        (store.root / WORK).mkdir(parents=True, exist_ok=True)
        with (store.root / LOCK).open("ab") as file:
            _lock_file(file, store)
            yield lambda: None
        return
    # A local file lists the runs that have held its lock. Once this run holds it, those have
    # ended, so their lease can be taken over at once. A host name would not prove that.
    digest = hashlib.blake2b(store.prefix.url.encode(), digest_size=12).hexdigest()
    with Path(tempfile.gettempdir(), f"fastica-{digest}.lock").open("a+b", buffering=0) as file:
        file.seek(0)
        ended = file.read().decode(errors="replace").split() if _lock_file(file, store) else []
        lease = _Lease(store, ended)
        file.write(f"{lease.token}\n".encode())
        with lease.held():
            yield lease.renew


def _lock_file(file: BinaryIO, store: Store) -> bool:
    """Take a lock that the operating system releases when the process ends.

    Returns False on a file system without locks, as on some clusters. It must still be usable.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise _in_use(store) from None
    except OSError:
        return False
    return True


def _in_use(store: Store) -> InputError:
    return InputError(f"another run is writing to {store}; wait for it, or choose another folder")


class _Lease:
    """An object that says which run holds a prefix, and until when.

    Every write is conditional on the version that was just read, so only one of two runs wins.
    """

    def __init__(self, store: Bucket, ended: list[str]) -> None:
        self.token = secrets.token_hex(8)
        self._store = store
        self._object = store.prefix / LOCK
        self._ended = ended
        self._is_taken = False
        self._renewing = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Take the lease, renew it in the background, and delete it at the end."""
        self.renew()
        released = threading.Event()

        def keep() -> None:
            while not released.wait(_LEASE_S / _RENEWALS_PER_LEASE):
                with suppress(OSError, InputError):  # the run asks again before it publishes
                    self.renew()

        keeper = threading.Thread(target=keep, name="fastica-lease", daemon=True)
        keeper.start()
        try:
            yield
        finally:
            released.set()
            keeper.join()
            with suppress(OSError, InputError):
                self.renew()  # raises if the lease is now another run's
                self._store.remove(LOCK)

    def renew(self) -> None:
        """Take or extend the lease, or raise if another run has it."""
        with self._renewing:
            content, condition = self._object.read_versioned()
            self._check_is_free(*_parse(content))
            until = time.time() + _LEASE_S
            lease = {"host": socket.gethostname(), "token": self.token, "until": until}
            try:
                self._object.write_if(json.dumps(lease).encode(), condition)
            except ConflictError:
                # A retry conflicts with its own first attempt, if only the reply was lost.
                if _parse(self._object.read_versioned()[0])[1] != self.token:
                    raise _in_use(self._store) from None
            self._is_taken = True

    def _check_is_free(self, host: str, token: str, seconds_left: float) -> None:
        if token == self.token:
            return
        if self._is_taken:
            raise InputError(
                f"another run took over {self._store} while this one could not reach it; "
                "wait for that run, then run this one again"
            )
        if seconds_left > 0 and token not in self._ended:
            raise InputError(
                f"another run, on {host}, is writing to {self._store}; "
                f"if it has died, try again in {seconds_left:.0f} s"
            )


def _parse(lease: bytes) -> tuple[str, str, float]:
    """Return the host, the token and the seconds left. A missing or damaged lease has expired."""
    try:
        held = json.loads(lease)
        return held["host"], held.get("token", ""), held["until"] - time.time()
    except (ValueError, TypeError, KeyError, OverflowError):
        return "", "", 0.0
