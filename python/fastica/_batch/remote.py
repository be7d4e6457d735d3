"""Object stores, reached through polars: listing, retrying, and keeping secrets out of text."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import polars as pl

T = TypeVar("T")

# polars retries each request itself; these pauses outlast a failure that it gives up on.
_PAUSES_S = (0.5, 2.0, 8.0)
_PASSING = re.compile(
    r"status code: (408|429|5\d\d)|timed out|timeout|connection|error sending request"
    r"|(request or )?response body|after \d+ retries",
    re.IGNORECASE,
)
_OBJECT_STORE = re.compile(r"(s3a?|gs|gcs|az|azure|abfss?|adl)://.", re.IGNORECASE)
_USER = re.compile(r"(?<=://)[^/\s@]*:[^/\s@]*@")
_QUERY = re.compile(r"(?<=\S)\?[\w%.-]+=[^\s'\"]*?(?=:?(\s|['\"]|$))")
_HARMLESS_OPTION = re.compile(r"region|endpoint|bucket|container|allow_http", re.IGNORECASE)


def is_in_object_store(path: str) -> bool:
    """Whether a path is a URL whose prefix can be listed and written to."""
    return _OBJECT_STORE.match(path) is not None


def scan_lines(url: str, **options: Any) -> pl.LazyFrame:
    """Scan a text as one column, ``line``."""
    return pl.scan_csv(
        url,
        has_header=False,
        separator="\x1f",
        quote_char=None,
        schema={"line": pl.String},
        encoding="utf8-lossy",
        glob=False,
        **options,
    )


def without_secrets(text: str, storage_options: Mapping[str, Any] | None = None) -> str:
    """Take passwords and signatures out of the URLs in ``text``, and the options' values too."""
    text = _QUERY.sub("", _USER.sub("", text))
    for name, value in (storage_options or {}).items():
        if isinstance(value, str) and len(value) > 4 and not _HARMLESS_OPTION.search(name):
            text = text.replace(value, "***")
    return text


def pauses() -> Iterator[float]:
    """Return the waits between attempts, in seconds."""
    return iter(_PAUSES_S)


def waited_out(error: BaseException, left: Iterator[float]) -> bool:
    """Wait, if the error may pass and an attempt is ``left``; return whether to try again."""
    pause = next(left, None) if _PASSING.search(f"{error} {error.__cause__}") else None
    if pause is not None:
        time.sleep(pause)
    return pause is not None


def patiently(url: str, storage_options: Mapping[str, Any] | None, call: Callable[[], T]) -> T:
    """Make a call to an object store. A failure that lasts is an OSError with no secret in it."""
    left = pauses()
    while True:
        try:
            return call()
        except (OSError, ValueError, pl.exceptions.PolarsError) as error:
            if not waited_out(error, left):
                cause = str(error).strip().partition("\n")[0]
                raise OSError(without_secrets(f"{url}: {cause}", storage_options)) from None


def list_objects(pattern: str, storage_options: dict[str, Any] | None) -> dict[str, int | None]:
    """Return the objects that match a glob and are not empty, with their sizes if polars tells."""

    def listing() -> dict[str, int | None]:
        # With a schema given, polars expands the glob and opens nothing. It shows the outcome
        # only in the plan that it offers to other engines.
        scan = pl.scan_parquet(
            pattern,
            schema={"unread": pl.Int8},
            hive_partitioning=False,
            storage_options=storage_options,
        )
        try:
            scan.explain()  # lists, and unlike the next call lets other threads run meanwhile
            node = scan._ldf.visit().view_current_node()
        except pl.exceptions.ComputeError as error:
            if "expanded paths were empty" in str(error) or "at least 1 source" in str(error):
                return {}
            raise
        paths = [str(path) for path in getattr(node, "paths", [])]
        sizes = getattr(node, "source_sizes", None) or [None] * len(paths)
        return dict(zip(paths, sizes, strict=True))

    return patiently(pattern, storage_options, listing)
