import logging
import re
import secrets
import threading

import pytest

from fastica._batch import blocks, cache, merge, survey, task
from fastica.archive import publish


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small fleet span many pieces, checkpoints and parts."""
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 1000)
    monkeypatch.setattr(merge, "PARTITION_ROWS", 2000)
    monkeypatch.setattr(cache, "MEMORY_BYTES", 50_000)
    monkeypatch.setattr(task, "PART_BYTES", 1)
    monkeypatch.setattr(publish, "PART_SEGMENTS", 10)


@pytest.fixture
def little_memory(monkeypatch, small_blocks):
    """Leave room for only a cell or two at a time."""
    monkeypatch.setattr(survey, "MAX_WAITING_ROWS", 900)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "records"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results"


@pytest.fixture(scope="module")
def client():
    """Two Dask worker processes on this machine's loopback, with small pieces."""
    distributed = pytest.importorskip("distributed")

    def shrink():
        from fastica._batch import blocks, merge, task

        blocks.BLOCK_ROWS, merge.PARTITION_ROWS, task.PART_BYTES = 1000, 2000, 1

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        processes=True,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster) as client:
        client.register_worker_callbacks(shrink)
        yield client


class S3:
    """A new bucket on the test's own server. Each of ``faults`` fails one matching request.

    ``signatures`` collects the Authorization header of each request.
    """

    def __init__(self, endpoint, faults, signatures):
        import boto3

        keys = {"aws_access_key_id": "dummy-key-id", "aws_secret_access_key": "dummy-secret"}
        self.options = keys | {
            "aws_endpoint_url": endpoint,
            "aws_region": "us-east-1",
            "aws_allow_http": "true",
        }
        self.faults, self.signatures = faults, signatures
        self._name = f"fleet-{secrets.token_hex(4)}"
        self.url = f"s3://{self._name}"
        self._boto = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        self._boto.create_bucket(Bucket=self._name)

    def put(self, key, content):
        self._boto.put_object(Bucket=self._name, Key=key, Body=content)

    def get(self, key):
        return self._boto.get_object(Bucket=self._name, Key=key)["Body"].read()

    def keys(self):
        listing = self._boto.list_objects_v2(Bucket=self._name)
        return [entry["Key"] for entry in listing.get("Contents", [])]

    def upload(self, folder):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(path.relative_to(folder.parent).as_posix(), path.read_bytes())
        return f"{self.url}/{folder.name}"

    def signed(self, key):
        return self._boto.generate_presigned_url("get_object", {"Bucket": self._name, "Key": key})


@pytest.fixture(scope="session")
def s3_server():
    moto = pytest.importorskip("moto.server")
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    backend = moto.create_backend_app("s3")
    faults, signatures = [], []

    def app(environ, respond):
        request = "{REQUEST_METHOD} {PATH_INFO}?{QUERY_STRING}".format(**environ)
        signatures.append(environ.get("HTTP_AUTHORIZATION"))
        if not (faults and re.search(faults[0][0], request)):
            return backend(environ, respond)
        respond(faults.pop(0)[1], [("Content-Length", "0")])
        return [b""]

    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.port}", faults, signatures
    server.shutdown()


@pytest.fixture
def s3(s3_server):
    store = S3(*s3_server)
    yield store
    store.faults.clear()
