import signal

import pytest
from jobs import data, job, launcher, unbroken  # noqa: F401
from processes import Trap


@pytest.fixture
def killed(job, launcher):  # noqa: F811
    """Runs the job with --resume until SIGKILL ends it at a file operation."""

    def run(pattern, *more, route="sparse"):
        arguments = job.arguments("--resume", *more, route=route)
        process = launcher.command(*arguments, trap=Trap(pattern))
        assert process.wait() == -signal.SIGKILL, f"{pattern} never came:\n{process.output}"
        return process

    return run
