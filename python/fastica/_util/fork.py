"""A clear error where polars would hang: its threads do not survive a fork."""

import functools
import os
import threading

import polars as pl

from fastica.errors import FasticaError

_IMPORTING_PID = os.getpid()
# A query on two rows that takes longer than this is waiting for threads that do not exist.
_PROBE_TIMEOUT_S = 3.0


def require_polars_threads() -> None:
    """Raise an error in a forked child whose parent had already started polars' threads."""
    if os.getpid() != _IMPORTING_PID and not _polars_responds(os.getpid()):
        raise FasticaError(
            "polars cannot run in this forked process, because the parent process has already "
            "used it; start workers with multiprocessing.get_context('spawn'), or use fastica.ica, "
            "which works after a fork"
        )


@functools.cache
def _polars_responds(_process: int) -> bool:
    query = pl.LazyFrame({"key": [0, 1]}).group_by("key").len()
    probe = threading.Thread(target=query.collect, name="fastica-probe", daemon=True)
    probe.start()
    probe.join(_PROBE_TIMEOUT_S)
    return not probe.is_alive()
