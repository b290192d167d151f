"""Keep BLAS to one thread while we compute.

Dask supplies the parallelism. A fixed count also keeps rounding the same wherever a task runs.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import OpenBLASController, ThreadpoolController

_FEWEST_SHARED = 256

_local = threading.local()
_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is process-wide, so the first user sets it and the last one lifts it."""
    global _users, _limiter
    with _lock:
        # Every thread sets it, since some builds keep one limit per thread.
        with _in_control():
            limiter = _blas().limit(limits=1)
        if _users == 0:
            _limiter = limiter
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                with _in_control():
                    _limiter.restore_original_limits()


@contextmanager
def _in_control() -> Iterator[None]:
    """From 3.8, threadpoolctl silently ignores all threads but the first to limit OpenBLAS."""
    clear = getattr(OpenBLASController, "clear_controlling_thread", lambda **_: None)
    clear(force=True)
    yield
    clear()


@contextmanager
def sharing_among(threads: int) -> Iterator[None]:
    """Lets `each` use threads for the client's own work between passes."""
    before = getattr(_local, "threads", 1)
    _local.threads = threads
    try:
        yield
    finally:
        _local.threads = before


def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`map` on the client's threads. Within a task or another `each`, it uses one thread."""
    threads = min(getattr(_local, "threads", 1), len(items))
    if threads < 2:
        return list(map(function, items))

    def run(item: Any) -> Any:
        with single_threaded_blas():
            return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)


def even_shares(count: int, most: int) -> list[slice]:
    """Ranges of at most this length, which the threads of `each` can share evenly."""
    threads = max(1, min(getattr(_local, "threads", 1), count // _FEWEST_SHARED))
    n_parts = threads * max(1, -(-count // (threads * most)))
    return [slice(at * count // n_parts, (at + 1) * count // n_parts) for at in range(n_parts)]


_Value = TypeVar("_Value")


class cached(cached_property[_Value]):
    """For a value that takes long. Python 3.11's own has one lock for all instances of a class, so
    threads and jobs would wait for each other."""

    def __init__(self, func: Callable[[Any], _Value]) -> None:
        super().__init__(func)
        self.lock = nullcontext()
