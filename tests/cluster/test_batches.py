"""Tasks that take several blocks."""

import signal
import time

import dask
import numpy as np
import pytest
from distributed import Client, get_worker
from jobs import assert_same_bits, columns_of
from processes import TIMEOUT, Cluster, Trap

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.synthetic import Subspaces

pytestmark = pytest.mark.xdist_group("cluster")

N_BLOCKS = 200


@pytest.fixture
def engine(cluster):
    with Client(cluster.address) as client:
        plan = Plan(N_BLOCKS, 1, 1, 0, 0, batch=16)
        yield Engine(Subspaces([N_BLOCKS], 8), plan, MemoryScratch(), client)


def tasks_of(engine):
    """For each block, its task's key and priority."""

    def kernel(_block):
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        return {"keys": [task.key], "priorities": [-task.priority[0]]}

    return engine.sum("look", kernel)


def test_the_large_batches_go_first_and_keep_the_priority_that_the_user_set(engine):
    with dask.annotate(priority=100):
        tasks = tasks_of(engine)
    assert len(set(tasks["keys"][:16])) == 1 and len(set(tasks["keys"])) < N_BLOCKS / 5
    assert tasks["priorities"] == sorted(tasks["priorities"], reverse=True)
    assert (tasks["priorities"][0], tasks["priorities"][-1]) == (100, 85)


def test_blocks_that_workers_hold_are_not_moved_into_batches(engine):
    assert len(set(tasks_of(engine.over(ArraySource(np.ones((30, 2)))))["keys"])) == 30


def test_progress_counts_blocks(engine):
    shares = []
    engine.progress = lambda _label, share: shares.append(share)
    engine.sum("wait", lambda _block: time.sleep(0.005) or {}, reads_input=False)
    assert shares == sorted(shares) and len(set(shares)) > 3
    assert (shares[0], shares[-1], shares.count(0), shares.count(1)) == (0, 1, 1, 1)


def test_a_cancelled_batch_visits_no_more_blocks(engine, tmp_path):
    def kernel(block):
        worker, deadline = get_worker(), time.monotonic() + TIMEOUT
        task = worker.state.tasks[worker.get_current_task()]
        (tmp_path / str(block.index)).touch()
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            while task.state != "cancelled" and time.monotonic() < deadline:
                time.sleep(0.01)
            return {}
        while len(list(tmp_path.iterdir())) < 4 and time.monotonic() < deadline:
            time.sleep(0.01)  # until all three threads are in a batch
        raise InputError("bad block")

    with pytest.raises(InputError, match="bad block"):
        engine.sum("fail", kernel, reads_input=False)
    visited = [int(path.name) for path in tmp_path.glob("[0-9]*")]
    assert len(visited) >= 3 and all(index % 8 == 0 for index in visited)


def test_a_worker_is_killed_within_a_batch(job, launcher, command):
    own = Cluster(launcher)
    doomed = own.add_worker(trap=Trap(r"/state-2\.5$"))
    small = "--block-size=50"
    process = launcher.command(*job.arguments(small, "--scheduler", own.address, route="svd"))
    assert doomed.wait() == -signal.SIGKILL
    own.add_worker(threads=2)
    assert process.wait() == 0, process.output
    found, job.output = columns_of(job.output), job.folder / "threads.zarr"
    assert command(*job.arguments(small, route="svd"))[0] == 0
    assert_same_bits(found, columns_of(job.output))
