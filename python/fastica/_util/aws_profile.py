"""AWS profiles. polars, obstore and deltalake each treat them differently, or ignore them.

So the profile is read here, and all three get its settings as plain storage options.
"""

import configparser
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

from fastica._util.extras import require
from fastica.errors import InputError

_KEYS = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
# A profile with one of these settings gets temporary keys, which only boto3 can request.
_TEMPORARY = {"role_arn", "credential_process", "sso_session", "sso_start_url", "login_session"}


def with_profile(options: Mapping[str, Any], *, temporary_keys: bool) -> dict[str, Any]:
    """Add the profile's keys, region and endpoint, unless the options or the environment set them.

    Without ``temporary_keys``, such keys are left for polars to request. It can renew them while
    a LazyFrame is alive.
    """
    given = {_short(name): value for name, value in options.items()}
    name = given.get("profile") or os.getenv("AWS_PROFILE") or os.getenv("AWS_DEFAULT_PROFILE")
    profile = _read_profile(name)
    result = {key: value for key, value in options.items() if _short(key) != "profile"}
    variables = {_short(key) for key in os.environ if key.startswith("AWS_")}
    known = given.keys() | variables
    if "region" in profile and known.isdisjoint({"region", "default_region"}):
        result["aws_region"] = profile["region"]
    if "endpoint_url" in profile and not any(key.startswith("endpoint") for key in known):
        result["aws_endpoint_url"] = profile["endpoint_url"]
    # As in the AWS tools, keys in the environment override AWS_PROFILE, but not a profile option.
    overriding = given.keys() if "profile" in given else known
    if not overriding.isdisjoint({"access_key_id", "skip_signature"}):
        return result
    if _TEMPORARY.isdisjoint(profile):
        return result | {key: profile[key] for key in _KEYS if key in profile}
    keys = _request_keys(name)
    if temporary_keys:
        return result | keys
    return result | ({"aws_profile": name} if "profile" in given else {})


def _short(option: str) -> str:
    return option.lower().removeprefix("aws_")


def _read_profile(name: str | None) -> dict[str, str]:
    """Return the settings of a profile. Only the default profile (None) may be missing."""
    files = [
        os.getenv("AWS_CONFIG_FILE", "~/.aws/config"),
        os.getenv("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
    ]
    parser = configparser.RawConfigParser(strict=False)
    for file in files:
        try:
            parser.read(os.path.expanduser(file), encoding="utf-8")  # noqa: PTH111 - never raises
        except (configparser.Error, UnicodeError):  # its message would quote a line with a key
            raise InputError(f"{file} is not a valid AWS settings file; correct it") from None
    sections = [f"profile {name or 'default'}", name or "default"]
    found = [parser[section] for section in sections if parser.has_section(section)]
    if name and not found:
        raise InputError(
            f"the AWS profile {name!r} is not in {' or '.join(files)}; "
            "add it there, or correct AWS_PROFILE or the aws_profile option"
        )
    return {key: value for section in found for key, value in section.items()}


def _request_keys(name: str | None) -> dict[str, str]:
    purpose = f"The AWS profile {name or 'default'!r}, which uses temporary keys,"
    boto3 = require("boto3", extra="aws", purpose=purpose)
    try:
        keys = _credentials(boto3, name).get_frozen_credentials()
    except Exception as error:  # botocore's errors share no base class
        raise InputError(
            f"the AWS profile {name or 'default'!r} gives no keys ({error}); "
            "log in again, or correct the profile"
        ) from None
    values = keys.access_key, keys.secret_key, keys.token
    return {key: value for key, value in zip(_KEYS, values, strict=True) if value}


@cache
def _credentials(boto3: Any, name: str | None) -> Any:
    """Return boto3's credentials, which renew themselves before they expire."""
    return boto3.Session(profile_name=name).get_credentials()
