"""Map a function on a cluster, for output that the client takes in order."""

import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gnrfm_scale.engine.parcels import Sealed, constant
from gnrfm_scale.engine.worker_checks import Admission
from gnrfm_scale.engine.workers import (
    large_graphs_allowed,
    scheduler_faults,
    thread_count,
    wait_for_any,
)

# Finished tasks wait on the workers for their turn, so only so many are submitted ahead.
_AHEAD_PER_THREAD = 2


def map_on_workers(
    client: Any, admission: Admission, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    """As `map`, with a task for each item. The function must be safe to run twice."""
    futures: deque[Any] = deque()

    def submit(*call: Any) -> Any:
        with scheduler_faults(client), large_graphs_allowed():
            return client.submit(*call, key=f"gnrfm-piece-{uuid.uuid4().hex}")

    def oldest() -> Any:
        with scheduler_faults(client):
            while not futures[0].done():
                wait_for_any(client, [futures[0]])
            return futures.popleft().result().value

    shared = submit(constant((admission, function)))
    ahead = _AHEAD_PER_THREAD * thread_count(client)
    try:
        for item in items:
            futures.append(submit(_run, shared, Sealed(item)))
            if len(futures) > ahead:
                yield oldest()
        while futures:
            yield oldest()
    finally:
        for future in (*futures, shared):
            future.release()


def _run(shared: Sealed, item: Sealed) -> Sealed:
    admission, function = shared.value
    admission.check()
    return Sealed(function(item.value))
