"""SIGTERM and Ctrl-C stop a job cleanly and leave it resumable."""

import signal
import time

import pytest
from processes import TIMEOUT, Trap, wait_until

from gnrfm_scale.cli.signals import Stopped, stop_on_signals

pytestmark = pytest.mark.xdist_group("faults")


def assert_stopped(process, number):
    assert process.wait() == 128 + number, process.output
    *progress, last = process.output.splitlines()
    assert last.startswith(f"error: Stopped by {number.name}.")
    assert not [line for line in progress if "Traceback" in line or "distributed" in line]
    wait_until(lambda: not process.group(), "the workers to end")
    return last


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_a_resumable_run(job, launcher, command, number):
    process = launcher.command(*job.arguments(), trap=Trap(r"/state-2\.1$", number))
    assert "--resume" in assert_stopped(process, number)
    assert "solver: done" not in process.output
    assert [path.name for path in job.folder.iterdir()] == [job.scratch.name]
    assert "resuming" in command(*job.arguments("--resume"))[2]
    job.assert_finished()


def test_signals_to_the_group_of_a_job_with_workers(job, launcher):
    arguments = job.arguments("--resume", "--workers=1")
    for moment, number in [("/iteration-2$", signal.SIGINT), ("/landmarks$", signal.SIGTERM)]:
        process = launcher.command(*arguments, trap=Trap(moment, number, to_group=True))
        assert "--resume" in assert_stopped(process, number)
    process = launcher.command(*arguments, "--memory-limit=2GB")  # starts its worker another way
    assert process.wait() == 0, process.output
    assert "dashboard: http://127.0.0.1:" in process.output and "Traceback" not in process.output
    job.assert_finished()


def test_only_cluster_advises_resume(job, launcher, unbroken, command):
    arguments = "predict", unbroken("sparse"), job.data, job.output, "--block-size=500"
    process = launcher.command(*arguments, trap=Trap("/labels[.].*draft/c/0$", signal.SIGTERM))
    assert "resume" not in assert_stopped(process, signal.SIGTERM)
    assert command(*arguments)[0] == 0


def test_a_signal_that_lands_in_a_finalizer_is_not_lost():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM"), stop_on_signals():
        Unlucky()
        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            time.sleep(0.01)


def test_a_signal_that_a_library_turns_into_an_error_is_still_a_stop():
    with pytest.raises(Stopped, match="SIGTERM"), stop_on_signals():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None
