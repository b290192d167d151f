"""Ask a dask cluster about its workers, and run a pass on it."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from dask.system import CPU_COUNT
from distributed import CancelledError, Client, KilledWorker, Reschedule, Status, get_worker, wait
from distributed.client import ClosedClientError
from distributed.system import MEMORY_LIMIT

from gnrfm_scale.engine.plan import Budget
from gnrfm_scale.errors import GNRFMError, ResourceError, TransientError

log = logging.getLogger("gnrfm_scale")

# Workers start to spill at 0.6 of their limit and pause at 0.8.
_USABLE_SHARE = 0.7
_FIRST_WORKER_SECONDS = 600
_SILENCE_SECONDS = 30
_SETTLE_SECONDS = 10
_POLL_SECONDS = 0.05


@contextmanager
def cluster_faults() -> Iterator[None]:
    """Tasks name their own storage faults, so an OSError here is from the connection."""
    try:
        yield
    except KilledWorker as error:
        raise TransientError(
            f"Workers kept dying on one task, the last of them {error.last_worker.address}. Look "
            "in their logs for a lack of memory or of gnrfm-scale, then run again."
        ) from None
    except (CancelledError, ClosedClientError, OSError) as error:
        raise TransientError(
            f"The scheduler is gone or dropped the job ({type(error).__name__}). Check its log, "
            "then run again."
        ) from None
    except ImportError as error:
        raise ResourceError(
            f"A worker that joined late lacks a package: {error}. Install the same on every worker."
        ) from None


def ask_workers(client: Client, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each worker's answer, by address. One that has just died does not count."""
    with cluster_faults():
        while True:
            _wait_for_a_worker(client)
            answers = client.run(function, *arguments, on_error="return")
            if alive := {key: it for key, it in answers.items() if not isinstance(it, OSError)}:
                return alive


def _wait_for_a_worker(client: Client) -> None:
    if client.nthreads():
        return
    log.info("waiting for a worker")
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise TransientError(
            f"No worker joined the scheduler in {_FIRST_WORKER_SECONDS} s. Start some."
        ) from None


def budget_of(
    client: Client | None, memory_limit: int | None, threads: int | None, own_workers: bool
) -> Budget:
    """Without a limit, a job may use half of the machine's or the container's memory."""
    memory = memory_limit or MEMORY_LIMIT // 2
    if client is None:
        return Budget(memory, threads or CPU_COUNT)

    # Nested, so that it is pickled by value and runs where the package is missing.
    def size(dask_worker: Any) -> tuple[int, int]:
        from distributed.system import MEMORY_LIMIT as machine

        return dask_worker.memory_manager.memory_limit or machine, dask_worker.state.nthreads

    sizes = ask_workers(client, size).values()
    if own_workers:
        return Budget(memory, max(count for _, count in sizes), local_workers=len(sizes))
    tightest, count = min(sizes, key=lambda size: size[0] / size[1])
    return Budget(memory, count, worker_memory=int(tightest * _USABLE_SHARE))


def thread_count(client: Client) -> int:
    with cluster_faults():
        return max(1, sum(client.nthreads().values()))


def stop_if_cancelled() -> None:
    """For use within a long task, since dask lets a cancelled one run to its end."""
    worker = get_worker()
    cancelled = worker.state.tasks[worker.get_current_task()].state == "cancelled"
    if cancelled or worker.status in (Status.closing, Status.closed):
        raise Reschedule  # unlike an error, this is harmless if the task is wanted after all


def keep_on_cluster(client: Client, tasks: list[Any]) -> list[Any]:
    with cluster_faults(), _large_graphs_allowed():
        return client.persist(tasks)


def compute_on_cluster(
    client: Client,
    root: Any,
    marks: Sequence[tuple[Any, float]],
    writers: Sequence[Any],
    report: Callable[[float], Any],
) -> Any:
    """The root's value. `writers` touch storage.

    `marks` are tasks that finish on the way, each with the share of the work that it stands for.
    """
    futures = []
    try:
        with cluster_faults():
            with _large_graphs_allowed():  # the kernel's arguments are m × K
                futures = client.compute([root, *(task for task, _ in marks)])
            shares = dict(zip(futures[1:], (share for _, share in marks), strict=True))
            while not futures[0].done():
                pending = [future for future in shares if not future.done()]
                # Exactly 0 and 1 announce a pass's start and end.
                report(min(max(1 - sum(map(shares.__getitem__, pending)), 0.01), 0.99))
                _wait_for_any(client, [futures[0], *pending])
            return futures[0].result()
    except BaseException:
        with suppress(GNRFMError), cluster_faults():
            _settle(client, futures, {task.key for task in writers})
        raise
    finally:
        for future in futures:
            future.release()


def _wait_for_any(client: Client, futures: list[Any]) -> None:
    try:
        wait(futures, timeout=_SILENCE_SECONDS, return_when="FIRST_COMPLETED")
    except TimeoutError:
        if not client.nthreads():
            log.warning("The scheduler has no workers left. The job goes on when one joins.")


def _settle(client: Client, futures: list[Any], keys: set[str]) -> None:
    """Let running tasks end, so that none writes after the job has cleaned up and unlocked."""
    if client.status != "running":
        return
    client.cancel(futures)
    deadline = time.monotonic() + _SETTLE_SECONDS

    def running(dask_worker: Any) -> list[str]:
        return [task.key for task in dask_worker.state.executing]

    while time.monotonic() < deadline:
        left = deadline - time.monotonic()
        answers = client.run(running, on_error="ignore", callback_timeout=left)
        if all(keys.isdisjoint(found) for found in answers.values()):
            return
        time.sleep(_POLL_SECONDS)


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
