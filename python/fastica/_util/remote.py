"""Object stores and web servers: obstore lists, reads, writes and deletes, and polars scans.

A failure that remains after the retries is an OSError with no secret in its message.
"""

import importlib.util
import io
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeVar

import polars as pl

from fastica._util.aws_profile import with_profile
from fastica._util.urls import is_in_object_store, is_url, split_bucket, without_secrets
from fastica.errors import FasticaError, InputError

if TYPE_CHECKING:
    from obstore import ObjectMeta, PutMode

T = TypeVar("T")
StorageOptions = Mapping[str, Any] | None

# Small requests are made this many at a time, since each waits for the network.
PARALLEL_REQUESTS = 32
# The clients retry each request this often, within a second. It is the default of polars.
_QUICK_RETRIES = 2
# After that we wait this long between attempts, which covers a server's restart.
_RETRY_DELAYS_S = (0.5, 2.0, 8.0)
# obstore's limit of 30 s for a whole request would fail a large download. This one is per read.
_TIMEOUTS = {"timeout": "1h", "read_timeout": "60s"}
# Each request waits for the server, so small reads are served from a buffer of this size.
_READ_AHEAD_BYTES = 1 << 20
_TRANSIENT = re.compile(
    r"status code: (408|429|50[02-9])|timed out|timeout|connection|error sending request"
    r"|(request or )?response body|after \d+ retries",
    re.IGNORECASE,
)
# polars takes all storage options in one mapping. obstore takes those of the HTTP client apart.
_CLIENT_OPTION = re.compile(
    r"(?:aws_|azure_(?:storage_)?|google_)?(allow_http|allow_invalid_certificates|user_agent"
    r"|default_content_type|randomize_addresses|(?:connect_|read_)?timeout|(?:http[12]|pool|proxy)_.*)"
)
_VARIABLE_PREFIXES = ("AWS_", "AZURE_", "GOOGLE_")
_AZURE_CREDENTIAL = re.compile(r"key|token|secret|sas|emulator|skip_signature|cli$", re.IGNORECASE)


class ObjectInfo(NamedTuple):
    """An object's size in bytes, and a version that changes whenever its content does."""

    size: int
    version: str


class ConflictError(OSError):
    """A conditional write was rejected, because someone else has written the object."""


@dataclass(frozen=True)
class Remote:
    """One object, or a prefix of objects."""

    url: str
    options: StorageOptions = field(default=None, repr=False)

    def __truediv__(self, name: str) -> "Remote":
        return Remote(f"{self.url}/{name}", self.options)

    def info(self) -> ObjectInfo | None:
        """Return the size and version of the object, or None if there is none."""

        def request(store: Any, key: str) -> "ObjectMeta":
            # A signed link is valid for GET only. The body is not read.
            meta: ObjectMeta = store.head(key) if key else store.get(key).meta
            return meta

        try:
            return _info(self._call(request))
        except FileNotFoundError:
            return None

    def objects(self) -> dict[str, ObjectInfo]:
        """List the objects under the prefix, by their names relative to it."""

        def request(store: Any, key: str) -> dict[str, ObjectInfo]:
            start = f"{key}/" if key else ""
            listing = (meta for chunk in store.list(key or None) for meta in chunk)
            inside = (meta for meta in listing if meta["path"].startswith(start))
            return {meta["path"][len(start) :]: _info(meta) for meta in inside}

        return self._call(request)

    def folders(self) -> list[str]:
        """List the names of the folders directly under the prefix."""
        listing = self._call(lambda store, key: store.list_with_delimiter(key or None))
        return [prefix.rpartition("/")[2] for prefix in listing["common_prefixes"]]

    def read(self, length: int | None = None) -> bytes:
        """Return the object's content, or only its first ``length`` bytes."""

        def request(store: Any, key: str) -> bytes:
            if length is None:
                return bytes(store.get(key).bytes())
            # Not every web server supports ranges, so stop the download instead.
            return bytes(next(iter(store.get(key).stream(length)), b""))[:length]

        return self._call(request)

    def read_range(self, offset: int, length: int) -> bytes:
        """Return ``length`` bytes of the object, from ``offset``."""
        return bytes(
            self._call(lambda store, key: store.get_range(key, start=offset, length=length))
        )

    def open(self, size: int) -> BinaryIO:
        """Open an object of this size as a file that downloads only what is read."""
        return io.BufferedReader(_ObjectFile(self, size), _READ_AHEAD_BYTES)

    def write(self, content: bytes) -> None:
        """Create or replace the object. Readers never see a partial object."""
        self._call(lambda store, key: store.put(key, content))

    def read_versioned(self) -> tuple[bytes, "PutMode"]:
        """Return the content, and the condition for `write_if` that it has not changed since."""

        def request(store: Any, key: str) -> tuple[bytes, "PutMode"]:
            response = store.get(key)
            meta: Any = response.meta
            version: Any = {name: meta[name] for name in ("e_tag", "version") if meta[name]}
            return bytes(response.bytes()), version

        try:
            return self._call(request)
        except FileNotFoundError:
            return b"", "create"

    def write_if(self, content: bytes, condition: "PutMode") -> None:
        """Write the object, or raise `ConflictError` if the condition no longer holds."""
        try:
            self._call(lambda store, key: store.put(key, content, mode=condition))
        except OSError as error:
            if not re.search(r"status code: 501|not ?(yet )?implemented", str(error), re.I):
                raise
            self.write(content)  # some older stores have no conditional writes

    def copy_to(self, other: "Remote") -> None:
        """Copy the object within its bucket, on the server."""
        self._call(lambda store, key: store.copy(key, split_bucket(other.url)[1]))

    def delete(self, names: Sequence[str]) -> None:
        """Delete these objects under the prefix."""
        self._call(lambda store, key: store.delete([f"{key}/{n}".lstrip("/") for n in names]))

    def _call(self, request: Callable[[Any, str], T]) -> T:
        from obstore import exceptions

        root, key = split_bucket(self.url) if is_in_object_store(self.url) else (self.url, "")
        options = client_options(self.url, self.options)
        # A client reads these variables when it is made.
        variables = [pair for pair in os.environ.items() if pair[0].startswith(_VARIABLE_PREFIXES)]

        def attempt() -> T:
            try:
                store = _client(root, tuple(options.items()), tuple(variables))
                return request(store, key.rstrip("/"))
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                raise ConflictError("another process has written it") from None
            except exceptions.BaseError as error:
                raise OSError(str(error).partition("\n\nDebug source")[0]) from None

        return with_retries(self.url, options, attempt)


class _ObjectFile(io.RawIOBase):
    def __init__(self, remote: Remote, size: int) -> None:
        self._remote, self._size, self._position = remote, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""

    def readinto(self, buffer: Any) -> int:
        length = max(0, min(len(buffer), self._size - self._position))
        if length:
            buffer[:length] = self._remote.read_range(self._position, length)
        self._position += length
        return length


def client_options(url: str, options: StorageOptions, *, polars: bool = False) -> dict[str, Any]:
    """Return the user's storage options, completed from the AWS profile for an S3 URL."""
    if not isinstance(options, Mapping | None):
        raise InputError(f"storage_options must be a dict, got {type(options).__name__}")
    if url.lower().startswith("s3"):
        return with_profile(options or {}, temporary_keys=not polars)
    return dict(options or {})


def polars_options(path: str, options: StorageOptions) -> dict[str, Any] | None:
    """Return the ``storage_options`` for a polars scan of a path or URL."""
    return (client_options(path, options, polars=True) or None) if is_url(path) else None


def scan_parquet(paths: Sequence[str], options: StorageOptions) -> pl.LazyFrame:
    """Scan local or remote Parquet files. Their names are literal, and add no columns."""
    given = polars_options(paths[0], options)
    return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False, storage_options=given)


def retry_delays() -> Iterator[float]:
    """Return the waits between attempts, in seconds."""
    return iter(_RETRY_DELAYS_S)


def wait_to_retry(error: BaseException, delays: Iterator[float]) -> bool:
    """Wait and return True if the error may be temporary and a delay is left."""
    delay = next(delays, None) if _TRANSIENT.search(f"{error} {error.__cause__}") else None
    if delay is not None:
        time.sleep(delay)
    return delay is not None


def with_retries(url: str, options: StorageOptions, call: Callable[[], T]) -> T:
    """Make a call to a server, and repeat it after temporary errors."""
    delays = retry_delays()
    while True:
        try:
            return call()
        except FasticaError:
            raise
        except (OSError, ValueError, pl.exceptions.PolarsError) as error:
            is_answer = isinstance(error, FileNotFoundError | ConflictError)
            if is_answer or not wait_to_retry(error, delays):
                cause = str(error).strip().partition("\n")[0].partition("<?xml")[0].rstrip(": ")
                message = without_secrets(f"{url}: {cause}", options)
                raise (type(error) if is_answer else OSError)(message) from None


def _info(meta: "ObjectMeta") -> ObjectInfo:
    return ObjectInfo(meta["size"], meta["e_tag"] or meta["last_modified"].isoformat())


@lru_cache(maxsize=16)
def _client(root: str, options: tuple[tuple[str, Any], ...], variables: tuple[Any, ...]) -> Any:
    """Make an obstore client from storage options as polars takes them."""
    from obstore import exceptions, store

    given = {name.lower(): value for name, value in options}
    retries: Any = {"max_retries": int(given.get("max_retries", _QUICK_RETRIES))}
    client: Any = dict(_TIMEOUTS)
    config: Any = {}
    for name, value in given.items():
        if of_client := _CLIENT_OPTION.fullmatch(name):
            client[of_client[1]] = value
        else:
            config[name] = value
    endpoints = [url for name, url in (*options, *variables) if "endpoint" in name.lower()]
    if any(str(url).lower().startswith("http://") for url in (root, *endpoints)):
        client.setdefault("allow_http", True)
    if not is_in_object_store(root):
        return store.HTTPStore.from_url(root, client_options=client, retry_config=retries)
    root = root.replace("gcs://", "gs://")
    if root.startswith("gs") and "token" in config:
        config["bearer_token"] = config.pop("token")
    login = _azure_login(root, [*config, *(name for name, _ in variables if "AZURE" in name)])
    make = partial(store.from_url, client_options=client, retry_config=retries)
    while True:
        try:
            return make(root, config=config, credential_provider=login)
        except exceptions.UnknownConfigurationKeyError as error:
            # As polars does, ignore the options of polars itself and of other kinds of store.
            if config.pop(str(error).split("'")[1], None) is None:
                raise


def _azure_login(root: str, settings: list[str]) -> Any:
    """Use azure-identity, as polars does, if it is installed and no credentials are given."""
    if root.startswith(("s3", "gs")) or any(map(_AZURE_CREDENTIAL.search, settings)):
        return None
    if not (importlib.util.find_spec("azure") and importlib.util.find_spec("azure.identity")):
        return None
    from obstore.auth.azure import AzureCredentialProvider

    return AzureCredentialProvider()
