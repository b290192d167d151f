"""The workers' side of ending a pass early, since dask lets a cancelled task run to its end."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# Per process. A task that runs on two of its workers at once is listed twice.
_running: list[Any] = []
_stopped: set[Any] = set()


@contextmanager
def stoppable() -> Iterator[None]:
    """Wraps the work of a task on a worker."""
    from distributed import get_worker

    key = get_worker().get_current_task()
    _running.append(key)
    try:
        stop_if_cancelled()
        yield
    finally:
        _running.remove(key)


def stop_if_cancelled() -> None:
    from distributed import Reschedule, Status, get_worker

    worker = get_worker()
    key = worker.get_current_task()
    is_unwanted = key in _stopped or worker.status in (Status.closing, Status.closed)
    # A client that was killed tells us nothing, and dask has no public way to ask.
    with suppress(AttributeError, KeyError):
        is_unwanted |= worker.state.tasks[key].state == "cancelled"
    if is_unwanted:
        raise Reschedule  # unlike an error, this is harmless if the task is wanted after all


def stop_tasks(keys: set[str]) -> list[Any]:
    """Keep these tasks from starting another block. Returns the keys of all running tasks."""
    _stopped.update(keys)
    return list(_running)
