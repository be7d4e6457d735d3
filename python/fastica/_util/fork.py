"""A clear error where polars would hang: its threads do not survive a fork."""

import functools
import os
import threading

import polars as pl

from fastica.errors import FasticaError

_IMPORTED_BY = os.getpid()
_PATIENCE_S = 3.0


def require_polars_threads() -> None:
    """Refuse to go on in a forked child whose parent had already started polars' threads."""
    if os.getpid() != _IMPORTED_BY and not _polars_answers(os.getpid()):
        raise FasticaError(
            "polars cannot run queries in this forked process, as its parent already had; start "
            "workers with multiprocessing.get_context('spawn'), or use ica, which works here"
        )


@functools.cache
def _polars_answers(_process: int) -> bool:
    query = pl.LazyFrame({"key": [0, 1]}).group_by("key").len()
    probe = threading.Thread(target=query.collect, name="fastica-probe", daemon=True)
    probe.start()
    probe.join(_PATIENCE_S)
    return not probe.is_alive()
