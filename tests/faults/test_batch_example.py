"""examples/resumable_batch.sh."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from processes import TIMEOUT

pytestmark = pytest.mark.xdist_group("faults")

SCRIPT = Path(__file__).parents[2] / "examples" / "resumable_batch.sh"


@pytest.fixture
def run_script(job, tmp_path):
    """Runs it with a `gnrfm-scale` that first fails with some exit codes, and then is real."""

    def run(*codes):
        lines = [f'mkdir "$0.{at}" 2>/dev/null && exit {code}' for at, code in enumerate(codes)]
        lines = ["#!/bin/sh", *lines, f'exec "{sys.executable}" -m gnrfm_scale "$@"']
        (tmp_path / "gnrfm-scale").write_text("\n".join(lines))
        (tmp_path / "gnrfm-scale").chmod(0o755)
        path = os.pathsep.join([str(tmp_path), os.environ["PATH"]])
        environment = {**os.environ, "PATH": path, "PAUSE": "0", "ATTEMPTS": "3"}
        line = [SCRIPT, *job.arguments()[1:]]
        return subprocess.run(
            line, env=environment, capture_output=True, text=True, timeout=TIMEOUT
        )

    return run


def test_it_retries_and_finishes_a_killed_job(job, killed, run_script):
    killed("/iteration-2$")
    script = run_script(75, 137)
    assert script.returncode == 0 and "resuming from" in script.stderr
    job.assert_finished()


@pytest.mark.parametrize("codes", [(2,), (143,), (75, 75, 75)])
def test_it_gives_up(job, run_script, codes):
    assert run_script(*codes).returncode == codes[-1]
    assert not job.output.exists()
