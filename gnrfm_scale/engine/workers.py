"""Ask a dask scheduler about its workers, and run a pass on them.

`distributed` is slow to import, so a job on threads does without it where it can.
"""

from __future__ import annotations

import importlib.util
import logging
import pickle
import runpy
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
from dask.system import CPU_COUNT

from gnrfm_scale.engine.plan import Budget
from gnrfm_scale.engine.stopping import stop_tasks
from gnrfm_scale.errors import GNRFMError, ResourceError, TransientError

if TYPE_CHECKING:
    from distributed import Client, Worker

log = logging.getLogger("gnrfm_scale")

# Workers start to spill at 0.6 of their limit and pause at 0.8.
_USABLE_SHARE = 0.7
_FIRST_WORKER_SECONDS = 600
_SILENCE_SECONDS = 30
_CANCEL_SECONDS = 10
_POLL_SECONDS = 0.05
_ATTEMPTS = 5
_RETRY_SECONDS = 1


@contextmanager
def scheduler_faults(client: Client) -> Iterator[None]:
    """Tasks name their own storage faults, so an OSError here is from the connection."""
    from distributed import CancelledError, KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise TransientError(
            f"Workers kept dying on one task, the last of them {error.last_worker.address}. Look "
            "in their logs for a lack of memory or of gnrfm-scale, then run again."
        ) from None
    except ImportError as error:
        raise ResourceError(
            f"A worker that joined late lacks a package: {error}. Install the same on every worker."
        ) from None
    except (Exception, CancelledError) as error:
        is_cut_off = isinstance(error, CancelledError | OSError) or client.status != "running"
        if isinstance(error, GNRFMError) or not is_cut_off:
            raise
        raise TransientError(
            f"The scheduler is gone or dropped the job ({type(error).__name__}). Check its log, "
            "then run again."
        ) from None


def ask_workers(client: Client, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each worker's answer, or what it raised, by address."""

    # Nested, so that it is pickled by value and runs where the package is missing.
    def answer(question: bytes) -> Any:
        try:
            function, arguments = pickle.loads(question)
            return function(*arguments)
        except Exception as error:
            return RuntimeError(str(error) or type(error).__name__)

    return _run_on_workers(client, answer, cloudpickle.dumps((function, arguments)))


def _run_on_workers(
    client: Client, function: Callable[..., Any], *arguments: Any
) -> dict[str, Any]:
    """The answers by address, without those of workers that have just died."""
    with scheduler_faults(client):
        for _ in range(_ATTEMPTS):
            _wait_for_a_worker(client)
            answers = client.run(function, *arguments, on_error="return")
            if alive := {key: it for key, it in answers.items() if not isinstance(it, OSError)}:
                return alive
            time.sleep(_RETRY_SECONDS)
    causes = "".join(f" ({key}: {error})" for key, error in list(answers.items())[:1])
    raise TransientError(
        f"The scheduler cannot reach any of its workers{causes}. Check their addresses and ports."
    )


def _wait_for_a_worker(client: Client) -> None:
    if client.nthreads():
        return
    log.info("waiting for a worker")
    # An adaptive cluster starts a worker only for a task.
    demand = client.submit(int, key=f"gnrfm-demand-{uuid.uuid4().hex}")
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise TransientError(
            f"No worker joined the scheduler in {_FIRST_WORKER_SECONDS} s. Start some."
        ) from None
    finally:
        demand.release()


def enclosing_worker() -> Worker | None:
    """The dask worker whose task is calling us, if any."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def budget_of(
    client: Client | None, memory_limit: int | None, threads: int | None, own_workers: bool
) -> Budget:
    """Without a limit, a job may use half of the machine's or the container's memory."""
    memory = memory_limit or _machine_memory() // 2
    if worker := enclosing_worker():
        allowed = int((worker.memory_manager.memory_limit or _machine_memory()) * _USABLE_SHARE)
        # A task is given one thread.
        memory = memory_limit or min(memory, allowed)
        threads = threads or 1
    if client is None:
        return Budget(memory, threads or CPU_COUNT, client_cores=threads or CPU_COUNT)

    def limit(dask_worker: Worker) -> int:
        from distributed.system import MEMORY_LIMIT as machine

        return dask_worker.memory_manager.memory_limit or machine

    sizes: list[tuple[int, int]] = []
    while not sizes:  # a worker may leave between the two questions
        limits = _run_on_workers(client, limit)
        faults = [fault for fault in limits.values() if isinstance(fault, Exception)]
        if faults:
            raise ResourceError(
                f"A worker cannot answer the client: {faults[0]!r}. Install the same Python and "
                "dask on both."
            )
        with scheduler_faults(client):
            sizes = [(limits[key], n) for key, n in client.nthreads().items() if key in limits]
    if own_workers:
        counts = [count for _, count in sizes]
        return Budget(memory, max(counts), local_workers=len(counts), client_cores=sum(counts))
    tightest, count = min(sizes, key=lambda size: size[0] / size[1])
    usable = int(tightest * _USABLE_SHARE)
    return Budget(memory, count, worker_memory=usable, client_cores=threads or CPU_COUNT)


@cache
def _machine_memory() -> int:
    """distributed's MEMORY_LIMIT. We run only its module, since the package is slow to import."""
    package = importlib.util.find_spec("distributed")
    assert package and package.origin
    return runpy.run_path(str(Path(package.origin).with_name("system.py")))["MEMORY_LIMIT"]


def thread_count(client: Client) -> int:
    with scheduler_faults(client):
        return max(1, sum(client.nthreads().values()))


def keep_on_workers(client: Client, tasks: list[Any]) -> list[Any]:
    with scheduler_faults(client), large_graphs_allowed():
        return client.persist(tasks)


def compute_on_workers(
    client: Client,
    root: Any,
    milestones: Sequence[tuple[Any, float]],
    writers: Sequence[Any],
    report: Callable[[float], Any],
) -> Any:
    """Compute the root. After a fault, wait for the running `writers`, which touch storage.

    `milestones` are tasks that end on the way, each with the share of the work that it stands for.
    """
    futures = []
    try:
        with scheduler_faults(client):
            with large_graphs_allowed():  # the kernel's arguments are m × K
                futures = client.compute([root, *(task for task, _ in milestones)])
            shares = dict(zip(futures[1:], (share for _, share in milestones), strict=True))
            while not futures[0].done():
                pending = [future for future in shares if not future.done()]
                # Exactly 0 and 1 announce a pass's start and end.
                report(min(max(1 - sum(map(shares.__getitem__, pending)), 0.01), 0.99))
                wait_for_any(client, [futures[0], *pending])
            return futures[0].result()
    except BaseException:
        with suppress(GNRFMError), scheduler_faults(client):
            _cancel_and_wait(client, futures, {task.key for task in writers})
        raise
    finally:
        for future in futures:
            future.release()


def wait_for_any(client: Client, futures: list[Any]) -> None:
    from distributed import wait

    try:
        wait(futures, timeout=_SILENCE_SECONDS, return_when="FIRST_COMPLETED")
    except TimeoutError:
        if not client.nthreads():
            log.warning("The scheduler has no workers left. The job goes on when one joins.")


def _cancel_and_wait(client: Client, futures: list[Any], keys: set[str]) -> None:
    """Let running tasks end, so that none writes after the job has cleaned up and unlocked."""
    if client.status != "running":
        return
    client.cancel(futures)
    deadline = time.monotonic() + _CANCEL_SECONDS
    to_stop = keys
    while (left := deadline - time.monotonic()) > 0:
        answers = client.run(stop_tasks, to_stop, on_error="ignore", callback_timeout=left)
        if all(keys.isdisjoint(running) for running in answers.values()):
            return
        to_stop = set()  # the workers remember the keys
        time.sleep(_POLL_SECONDS)


@contextmanager
def large_graphs_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
