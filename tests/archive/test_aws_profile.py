"""Profiles in files of the test's own, with dummy keys and an endpoint on this machine."""

import json
import os
import re
import sys

import pytest

import archiving as a
import fastica as fi
from fastica._util.aws_profile import with_profile


@pytest.fixture
def profiles(s3, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    endpoint = s3.options["aws_endpoint_url"]
    keys = {"Version": 1, "AccessKeyId": "key-of-sso", "SecretAccessKey": "dummy-secret"}
    (tmp_path / "login.py").write_text(f"print({json.dumps(keys)!r})")
    place = f"region = us-east-1\nendpoint_url = {endpoint}\n"
    (tmp_path / "config").write_text(
        f"[default]\n{place}[profile lab]\n{place}[profile sso]\n{place}"
        f'credential_process = "{sys.executable}" -S "{tmp_path / "login.py"}"\n'
    )
    (tmp_path / "credentials").write_text(
        "".join(
            f"[{name}]\naws_access_key_id = key-of-{name}\naws_secret_access_key = dummy-secret\n"
            for name in ("default", "lab")
        )
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    # Also in the environment, so that even a client that ignores the profile stays on this machine.
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", endpoint)
    return lambda name: monkeypatch.setenv("AWS_PROFILE", name)


def keys_used(s3, folder, options=None):
    """Analyse from the store into the store, and return the keys that signed the requests."""
    a.one_file(a.fleet(1), folder)
    url = s3.upload(folder)
    s3.signatures.clear()
    results = fi.analyze_archive(url, f"{s3.url}/results", storage_options=options)
    a.assert_same(results, fi.analyze(a.fleet(1)))
    return {re.search(r"Credential=([^/]*)", header)[1] for header in s3.signatures}


@pytest.mark.parametrize("name", ["lab", "sso"])
def test_the_profile_signs_every_request(name, profiles, s3, folder):
    profiles(name)
    assert keys_used(s3, folder) == {f"key-of-{name}"}


@pytest.mark.parametrize(("options", "name"), [(None, "default"), ({"aws_profile": "lab"}, "lab")])
def test_fixed_keys_need_no_boto3(options, name, profiles, s3, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    assert keys_used(s3, folder, options) == {f"key-of-{name}"}


def test_the_profile_gives_the_region_and_endpoint_if_nothing_else_does(profiles, s3, monkeypatch):
    profiles("lab")
    assert (
        with_profile({}, temporary_keys=False).keys().isdisjoint({"aws_region", "aws_endpoint_url"})
    )
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.delenv("AWS_REGION")
    found = with_profile({}, temporary_keys=False)
    assert found["aws_endpoint_url"] == s3.options["aws_endpoint_url"]
    assert found["aws_region"] == "us-east-1"


def test_keys_in_the_options_override_the_profile(profiles, s3, folder):
    profiles("lab")
    assert keys_used(s3, folder, s3.options) == {"dummy-key-id"}


def test_a_profile_that_cannot_be_used_is_refused(profiles, s3, monkeypatch):
    s3.signatures.clear()
    profiles("absent")
    with pytest.raises(fi.InputError, match="profile 'absent' is not in"):
        fi.analyze(f"{s3.url}/a.parquet", storage_options=s3.options)
    profiles("sso")
    monkeypatch.setitem(sys.modules, "boto3", None)
    with pytest.raises(fi.MissingExtraError, match=r"profile 'sso'.*fastica\[aws\]"):
        fi.analyze(f"{s3.url}/records")
    assert not s3.signatures
