"""Telling URLs from paths, and keeping their secrets out of text."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_OBJECT_STORE = re.compile(r"(s3a?|gs|gcs|az|azure|abfss?|adl)://.", re.IGNORECASE)
# The part of a file URL before the path. On Windows, a slash precedes the drive letter.
_FILE_URL = re.compile(r"file://(localhost(?=/))?(/(?=[a-z]:))?", re.IGNORECASE)
_PASSWORD = re.compile(r"(?<=://)[^/\s@]*:[^/\s@]*@")
_QUERY = re.compile(r"(?<=\S)\?[\w%.-]+=[^\s'\"]*?(?=:?(\s|['\"]|$))")
_PUBLIC_OPTION = re.compile(r"region|endpoint|bucket|container|allow_http|profile", re.IGNORECASE)
# A shorter value, such as "true", is no secret, and hiding it would garble the message.
_MIN_SECRET_LENGTH = 5


def is_url(path: str) -> bool:
    """Whether a path starts with a scheme such as ``s3://`` or ``https://``."""
    return _URL.match(path) is not None


def is_in_object_store(path: str) -> bool:
    """Whether a path is a URL whose prefix can be listed and written to."""
    return _OBJECT_STORE.match(path) is not None


def decode_file_url(path: str) -> str:
    """Return the local path of a ``file://`` URL. Anything else is returned unchanged."""
    start = _FILE_URL.match(path)
    return unquote(path[start.end() :]) if start else path


def split_bucket(url: str) -> tuple[str, str]:
    """Split a URL in an object store into the URL of its bucket and its key.

    As in polars and the AWS tools, the key is literal: ``%``, ``#`` and ``?`` are part of it.
    """
    scheme, _, rest = url.partition("://")
    bucket, _, key = rest.partition("/")
    return f"{scheme.lower()}://{bucket}", key


def without_secrets(text: str, storage_options: Mapping[str, Any] | None = None) -> str:
    """Remove passwords and signatures from the URLs in ``text``, and hide the options' values."""
    text = _QUERY.sub("", _PASSWORD.sub("", text))
    for name, value in (storage_options or {}).items():
        is_long = isinstance(value, str) and len(value) >= _MIN_SECRET_LENGTH
        if is_long and not _PUBLIC_OPTION.search(name):
            text = text.replace(value, "***")
    return text
