"""Workers that die, come late or are not set up, and schedulers that are not there."""

import signal
import socket
import sys

import pytest
from distributed import Client
from jobs import DATA, parameters, write_data
from processes import LOOPBACK, Cluster, Trap

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine import connection

pytestmark = pytest.mark.xdist_group("cluster")

UNINSTALL = (
    "import sys\n"
    "for name in [name for name in sys.modules if name.startswith('gnrfm_scale')]:\n"
    "    sys.modules[name] = None\n"
)


@pytest.fixture
def own(launcher):
    """A scheduler with no workers yet."""
    return Cluster(launcher)


def test_workers_are_killed_mid_pass_and_others_join_late(job, launcher, own):
    process = launcher.command(*job.arguments("--scheduler", own.address, route="svd"))
    process.wait_for("waiting for a worker")
    for moment in (r"/state-2\.", r"/placed\.", "/embedding[.].*draft/c/"):
        assert own.add_worker(trap=Trap(moment)).wait() == -signal.SIGKILL
    own.add_worker()
    assert process.wait() == 0, process.output
    job.assert_finished("svd")


def test_data_from_memory_survives_its_worker(job, own):
    doomed = own.add_worker(trap=Trap(r"/state-2\."))
    own.add_worker()
    with Client(own.address):
        GNRFMClustering(**parameters("svd"), output=job.output).fit(DATA.draw().X)
    assert doomed.wait() == -signal.SIGKILL
    job.assert_finished("svd")


def test_a_killed_client_resumes_on_the_cluster(job, launcher, cluster, command):
    arguments = job.arguments("--scheduler", cluster.address, "--resume")
    assert launcher.command(*arguments, trap=Trap("/iteration-2$")).wait() == -signal.SIGKILL
    assert "resuming" in command(*arguments)[2]
    job.assert_finished()


def test_a_signal_mid_pass_and_then_a_lost_scheduler(job, launcher, own, command):
    worker = own.add_worker(trap=Trap(r"/state-2\.", signal.SIGSTOP))
    arguments = job.arguments("--scheduler", own.address, "--resume")
    process = launcher.command(*arguments)
    worker.wait_until_suspended()
    process.send(signal.SIGTERM)
    worker.send(signal.SIGCONT)
    assert process.wait() == 143 and "Traceback" not in process.output
    worker.end()

    worker = own.add_worker(trap=Trap(r"/placed\.", signal.SIGSTOP))
    process = launcher.command(*arguments)
    worker.wait_until_suspended()
    own.scheduler.end()
    assert process.wait() == 75 and "Traceback" not in process.output
    assert "scheduler is gone" in process.output and "--resume" in process.output
    worker.end()
    assert command(*job.arguments("--resume"))[0] == 0
    job.assert_finished()


def test_a_corrupt_chunk_on_a_worker_is_named(job, cluster, command, tmp_path):
    job.data = tmp_path / "in.zarr"
    write_data(job.data)
    for chunk in ("c/5/0", "c/0/0"):
        (job.data / chunk).write_bytes(b"damaged")
        code, summary, _ = command(*job.arguments("--scheduler", cluster.address))
        assert code == 2 and f"chunk {chunk} of {job.data}" in summary["message"]
    assert not list(job.folder.iterdir())


def test_a_worker_without_the_package_is_named(job, own, command):
    good, bad = own.add_worker(), own.add_worker("--preload", UNINSTALL)
    for more in [(), ("--dry-run",)]:
        code, summary, log = command(*job.arguments("--scheduler", own.address, *more))
        assert code == 3 and "do not have gnrfm-scale" in summary["message"] and "scan" not in log
        assert bad.address in summary["message"] and good.address not in summary["message"]
    assert not list(job.folder.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_a_place_is_named(job, own, command, monkeypatch):
    # This path means another folder to each process, as a node's own disk does.
    here = "/proc/self/cwd"
    monkeypatch.chdir(job.folder)
    write_data("in.zarr")
    good, bad = own.add_worker(folder=job.folder), own.add_worker()
    for data, output, scratch, fault in [
        (job.data, job.output, here, f"cannot use the scratch location {here}"),
        (job.data, f"{here}/out.zarr", job.folder, f"cannot use the output location {here}"),
        (f"{here}/in.zarr", job.output, job.folder, f"cannot read {here}/in.zarr"),
    ]:
        where = "--scratch", scratch, "--scheduler", own.address
        code, summary, log = command("cluster", data, output, "--n-clusters=4", *where)
        assert code == 3 and fault in summary["message"] and "scan" not in log
        assert bad.address in summary["message"] and good.address not in summary["message"]
    assert [path.name for path in job.folder.iterdir()] == ["in.zarr"]


def test_the_plan_follows_the_smallest_worker(job, own, command):
    own.add_worker(memory="2GB")
    dry_run = job.arguments("--scheduler", own.address, "--dry-run")
    assert command(*dry_run)[1]["memory_limit_bytes"] == 1.4e9
    own.add_worker(memory="400MB")
    code, summary, _ = command(*dry_run)
    assert (
        code == 3 and "Each worker needs" in summary["message"] and "280 MB" in summary["message"]
    )


def test_schedulers_that_are_not_there(job, command, monkeypatch, tmp_path):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.2)
    (tmp_path / "other.json").write_text("[]")
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{closed.getsockname()[1]}"
        for flag, value, expected in [
            ("--scheduler", address, 75),
            ("--scheduler", f"tcp://{LOOPBACK}:port", 2),
            ("--scheduler-file", tmp_path / "absent.json", 75),
            ("--scheduler-file", tmp_path / "other.json", 2),
        ]:
            code, summary, _ = command(*job.arguments(flag, value))
            assert code == expected and str(value) in summary["message"]
