"""Running calls on a Dask cluster, with one clear message for each way that the cluster fails."""

import logging
import queue
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from fastica._core import __version__
from fastica._util.extras import require
from fastica.archive.folder import RUN
from fastica.archive.store import Store
from fastica.errors import FasticaError, FasticaWarning, InputError

T = TypeVar("T")

# If no task finishes for this long, ask the scheduler whether it is alive and has workers.
_POLL_S = 2.0
_LOST = (
    "the connection to the Dask scheduler was lost. The finished work is saved: "
    "start the scheduler, then run the same command again"
)


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address`` for the command line; None for no address."""
    if address is None:
        yield None
        return
    distributed = require("distributed", extra="cluster", purpose="--scheduler")
    # Dask logs a traceback for each failure, which the command reports in one line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FasticaError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_POLL_S)


def run_tasks(
    client: Any, stage: str, calls: Sequence[Callable[[], T]], store: Store
) -> Iterator[tuple[int, T]]:
    """Yield the index and the result of each call as it finishes.

    All calls are submitted at once, so that an adaptive cluster sees how much work is waiting.
    Dask learns how long a task takes for each ``stage``.
    """
    distributed = require("distributed", extra="cluster", purpose="A cluster")
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, int] = {}
    try:
        for index, call in enumerate(calls):
            key = f"fastica_{stage}-{secrets.token_hex(16)}"
            with _scheduler_errors(client):
                future = client.submit(_Call(call, store), key=key)
                future.add_done_callback(finished.put)
            pending[future] = index
        while pending:
            future = _next_finished(client, finished)
            with _scheduler_errors(client):
                result = future.result()
            yield pending.pop(future), result
            future.release()
    except distributed.KilledWorker:
        raise FasticaError(
            "several workers died on the same task; give each more memory, then run again"
        ) from None
    finally:
        if pending and client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))


def _next_finished(client: Any, finished: queue.SimpleQueue[Any]) -> Any:
    has_warned = False
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_POLL_S)
        try:
            has_workers = client.status == "running" and bool(client.nthreads())
        except OSError:
            raise FasticaError(_LOST) from None
        if client.status != "running":
            raise FasticaError(_LOST)
        if not (has_workers or has_warned):
            message = "the Dask cluster has no workers; waiting for one to connect"
            warnings.warn(message, FasticaWarning, stacklevel=2)
            has_warned = True


@contextmanager
def _scheduler_errors(client: Any) -> Iterator[None]:
    """Replace the many errors that a client raises once it has no scheduler."""
    try:
        yield
    except Exception as error:
        if client.status != "running":
            raise FasticaError(_LOST) from None
        if isinstance(error, CancelledError):
            raise FasticaError("the Dask scheduler cancelled the work; run it again") from None
        raise


@dataclass(repr=False)
class _Call(Generic[T]):
    """A call on a worker. It hides its arguments, because Dask logs those of a failed task."""

    call: Callable[[], T]
    store: Store
    version: str = __version__

    def __call__(self) -> T:
        if self.version != __version__:
            raise InputError(
                f"a worker has fastica {__version__}; install {self.version} on every worker"
            )
        if not self.store.exists(RUN):
            raise InputError(
                f"a worker cannot see {self.store}; use a shared disk or an object store"
            )
        return self.call()
