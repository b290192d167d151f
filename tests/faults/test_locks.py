"""Whose lock is taken, on file systems with and without locks of their own."""

import errno
import fcntl
import json
import subprocess
import sys
import threading
import time

import pytest

from gnrfm_scale.engine import lock
from gnrfm_scale.engine.lock import exclusive
from gnrfm_scale.engine.processes import this_process
from gnrfm_scale.errors import TransientError
from gnrfm_scale.io.location import Location

pytestmark = pytest.mark.xdist_group("faults")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, None], ids=["ENOSYS", "ENOLCK", "flock"])
def output(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(request.param, "no locks here")

    if request.param:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.05)
    return Location.of(tmp_path / "out")


@pytest.fixture(scope="module")
def dead_pid():
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        return process.pid


def leave_lease(output, **changes):
    lease = this_process() | {"token": "theirs", "renewed": time.time()} | changes
    with open(f"{output}.lock", "w") as file:
        json.dump(lease, file)


def is_free(output):
    try:
        with exclusive(output) as confirm:
            confirm()
    except TransientError as error:
        assert "Another job is writing" in str(error)
        return False
    assert output.parent.members() == []
    return True


def test_a_live_holder_keeps_its_lock_under_any_name(output, tmp_path):
    (link := tmp_path / "link").symlink_to(output.path)
    with exclusive(output) as confirm:
        assert not is_free(output) and not is_free(Location.of(link))
        confirm()
    link.unlink()
    assert is_free(output)


def test_a_process_id_counts_only_in_its_own_container(output, dead_pid):
    leave_lease(output, pid=dead_pid, table="another container's")
    assert not is_free(output)
    leave_lease(output, pid=dead_pid)
    assert is_free(output)


def test_a_clock_that_was_set_frees_no_lock(output):
    leave_lease(output, born=0)
    assert not is_free(output)


def test_a_lease_that_looks_old_is_taken_only_if_it_is_not_renewed(output, monkeypatch):
    elsewhere = {"kernel": "another", "table": "another", "locked": True}
    leave_lease(output, renewed=1, **elsewhere)
    with monkeypatch.context() as patch:
        patch.setattr(time, "sleep", lambda _: leave_lease(output, renewed=2, **elsewhere))
        assert not is_free(output)
    assert is_free(output)


def test_one_of_many_replaces_a_dead_holder(output, dead_pid):
    leave_lease(output, pid=dead_pid)
    barrier, holders = threading.Barrier(6), []

    def compete():
        barrier.wait()
        try:
            with exclusive(output):
                holders.append(None)
                barrier.wait()
        except TransientError:
            barrier.wait()

    threads = [threading.Thread(target=compete) for _ in range(6)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert len(holders) == 1


@pytest.mark.parametrize("name", ["convert", "generate"])
def test_data_is_not_written_under_anothers_lock(command, data, tmp_path, name):
    with exclusive(output := Location.of(tmp_path / "out.zarr")):
        assert command(name, *[data] * (name == "convert"), output)[0] == 75
    assert not output.exists()
