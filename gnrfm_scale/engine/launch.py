"""How the processes of local workers start. This module loads no heavy library."""

import multiprocessing.forkserver
import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# A process with threads is not safe to fork, and these libraries would start some on import.
_NO_THREADS = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


@cache
def start_fork_server(module: str) -> bool:
    """Start a process that imports `module` once for all workers, and say if that worked.

    It returns at once, so call it before our own heavy imports.
    """
    if sys.platform != "linux":
        return False
    multiprocessing.set_forkserver_preload(["distributed", module, "gnrfm_scale.engine.preload"])
    # Otherwise the server would look in the current folder first, and might run a user's dask.py.
    same_modules = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        with signals_kept_from_children(), _environment(_NO_THREADS | same_modules):
            multiprocessing.forkserver.ensure_running()
    except OSError:  # its socket is in TMPDIR, whose path may be too long for one
        return False
    return True


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def signals_kept_from_children() -> Iterator[None]:
    """Ctrl-C goes to the whole process group, but only we should act on it.

    Threads and processes that start in this block inherit a mask that holds SIGINT back. Our own
    signals wait until its end, since a half-started cluster cannot be closed.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "pthread_sigmask")):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would lift the mask
    waiting: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: waiting.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if waiting:
            signal.raise_signal(waiting[0])
