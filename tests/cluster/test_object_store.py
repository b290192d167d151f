"""Input, scratch and output on an S3 server."""

import json
import signal
import time
import uuid

import fsspec
import pytest
from jobs import assert_same_bits, columns_of, flags
from processes import Trap

from gnrfm_scale.engine import lock

pytestmark = pytest.mark.xdist_group("cluster")

KEY, SECRET = "AKIDNOTFORLOGS", "secret-not-for-logs"


class Bucket:
    def __init__(self, endpoint):
        self.options = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
        self.flag = f"--storage-options={json.dumps(self.options)}"
        self.fs = fsspec.filesystem("s3", use_listings_cache=False, **self.options)
        self.url = f"s3://test-{uuid.uuid4().hex}"
        self.fs.mkdir(self.url)
        self.output, self.lock = f"{self.url}/out.zarr", f"{self.url}/out.zarr.lock"

    def names(self):
        return sorted(path.rpartition("/")[2] for path in self.fs.ls(self.url, refresh=True))

    def assert_holds(self, result):
        assert_same_bits(columns_of(self.output, self.options), columns_of(result))


@pytest.fixture(scope="module")
def endpoint(servers):
    return servers.s3_server()


@pytest.fixture
def bucket(endpoint):
    return Bucket(endpoint)


@pytest.fixture
def into_bucket(job, bucket, tmp_path):
    """Arguments for a job with its output in the bucket, and local scratch for traps to watch."""
    job.output = bucket.output
    return job.arguments(bucket.flag, "--scratch", tmp_path / "scratch")


def test_everything_on_s3_with_a_cluster_and_a_resume(
    bucket, cluster, data, unbroken, launcher, command
):
    bucket.fs.put(str(data), f"{bucket.url}/in.zarr", recursive=True)
    arguments = ["cluster", f"{bucket.url}/in.zarr", bucket.output, *flags("sparse"), bucket.flag]
    arguments += ["--resume", "--scheduler", cluster.address]
    first = launcher.command(*arguments)
    first.wait_for("iteration 1:")
    first.end()
    assert bucket.names() == ["in.zarr", "out.zarr.lock", "out.zarr.scratch"]
    stored = bucket.fs.cat(bucket.fs.find(bucket.url))

    code, summary, log = command(*arguments, "--export", f"{bucket.url}/labels.csv")
    assert code == 0 and "resuming" in log
    bucket.assert_holds(unbroken("sparse"))
    assert bucket.names() == ["in.zarr", "labels.csv", "out.zarr"]

    bucket.fs.pipe_file(f"{bucket.url}/in.zarr/c/5/0", b"damaged")
    code, failure, _ = command(*arguments)
    assert code == 2 and f"chunk c/5/0 of {bucket.url}/in.zarr" in failure["message"]

    stored |= bucket.fs.cat(bucket.fs.find(bucket.output))
    logs = [process.output for process in (first, cluster.scheduler, *cluster.workers)]
    everything = repr([stored, logs, log, summary, failure])
    assert KEY not in everything and SECRET not in everything


def test_a_second_job_is_refused_until_the_first_is_killed(
    bucket, into_bucket, launcher, command, unbroken
):
    first = launcher.command(*into_bucket, trap=Trap("/iteration-2$", signal.SIGSTOP))
    first.wait_until_suspended()
    code, summary, _ = command(*into_bucket, "--resume")
    assert code == 75 and f"Another job is writing {bucket.output}" in summary["message"]
    assert f"process {first.pid}" in summary["message"]
    first.end()
    assert "resuming" in command(*into_bucket, "--resume")[2]
    bucket.assert_holds(unbroken("sparse"))
    assert bucket.names() == ["out.zarr"]


def lease_of_another_host(age):
    holder = {"host": "elsewhere", "pid": 1, "born": 0, "token": "theirs"}
    return json.dumps({**holder, "renewed": time.time() - age}).encode()


def test_another_hosts_lease_holds_until_it_expires(bucket, into_bucket, command, monkeypatch):
    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.1)
    too_small = *into_bucket, "--memory-limit=1MB"  # refused, but only once it has the lock
    bucket.fs.pipe_file(bucket.lock, lease_of_another_host(age=0))
    assert "process 1 on elsewhere" in command(*too_small)[1]["message"]
    bucket.fs.pipe_file(bucket.lock, lease_of_another_host(age=3600))
    assert command(*too_small)[0] == 3
    assert bucket.names() == []


def test_a_job_that_was_taken_for_dead_stops(bucket, into_bucket, launcher):
    process = launcher.command(*into_bucket, trap=Trap("/k-means-1$", signal.SIGSTOP))
    process.wait_until_suspended()
    bucket.fs.pipe_file(bucket.lock, theirs := lease_of_another_host(age=0))
    process.send(signal.SIGCONT)
    assert process.wait() == 75 and "has lost its lock" in process.output
    assert bucket.names() == ["out.zarr.lock"] and bucket.fs.cat_file(bucket.lock) == theirs


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr/labels/c/0", "out.zarr.lock"])
def test_overwrite_never_deletes_other_objects(bucket, into_bucket, command, name):
    bucket.fs.pipe_file(f"{bucket.url}/{name}", b"mine")
    assert command(*into_bucket, "--overwrite")[0] == 2
    assert list(bucket.fs.cat(bucket.fs.find(bucket.url)).values()) == [b"mine"]


def test_an_output_name_is_not_a_pattern(bucket, job, command, unbroken):
    bucket.fs.pipe_file(neighbour := f"{bucket.url}/run1.zarr/labels/c/0", b"mine")
    output = f"{bucket.url}/run[1].zarr"
    assert command("predict", unbroken("sparse"), job.data, output, bucket.flag)[0] == 0
    assert bucket.fs.cat_file(neighbour) == b"mine"
    assert bucket.names() == ["run1.zarr", "run[1].zarr"]


def test_mistakes_are_explained_without_the_credentials(bucket, job, command):
    def options(**more):
        return f"--storage-options={json.dumps(bucket.options | more)}"

    for output, flag, words in [
        (f"{bucket.url}-absent/out.zarr", bucket.flag, "bucket does not exist"),
        (bucket.url, bucket.flag, "is a whole bucket"),
        (bucket.output, options(secret_key=SECRET), "secret_key"),
        (bucket.output, bucket.flag.replace("options", "option"), "--storage-option"),
        (bucket.output, bucket.flag[:-1], "expected a JSON object"),
    ]:
        code, summary, log = command("cluster", job.data, output, "--n-clusters=4", flag)
        assert code == 2 and words in summary["message"]
        assert KEY not in log and SECRET not in log
