"""Let one tile's and one block's arrays reuse the memory of those before.

Otherwise freed arrays go back to the system, and their pages are faulted in again. glibc raises its
thresholds by itself, but never again once they have been set. So we leave a user's process alone.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_USUAL_MMAP_THRESHOLD = 2**17
# By itself glibc raises the mmap threshold to this at most, and the trim threshold to twice this.
_LARGEST_REUSED = 2**25
_SMALLEST_RETURNED = 2**20

_lock = threading.Lock()
_n_running = 0


def keep_freed_memory() -> None:
    """Raise the thresholds. glibc then stops adapting them, so leave a user's process alone."""
    _set_thresholds(trim=2 * _LARGEST_REUSED, mmap=_LARGEST_REUSED)


def return_freed_memory() -> None:
    """Lower the thresholds, for a command whose steps are too unlike to reuse each other's room."""
    _set_thresholds(trim=2 * _SMALLEST_RETURNED, mmap=_SMALLEST_RETURNED)


@contextmanager
def freed_memory_kept() -> Iterator[None]:
    """For a task on a worker that a nanny started. The last such task puts the thresholds back.

    A nanny sets MALLOC_TRIM_THRESHOLD_ to 64 kB, which would double a job's time.
    """
    global _n_running
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(_USUAL_MMAP_THRESHOLD))
    if not (trim.isdecimal() and mmap.isdecimal()):
        yield
        return
    with _lock:
        _n_running += 1
        keep_freed_memory()
    try:
        yield
    finally:
        with _lock:
            _n_running -= 1
            if not _n_running:
                _set_thresholds(trim=int(trim), mmap=int(mmap))


def release_freed_memory() -> None:
    """Before one large allocation, which cannot reuse what the blocks left behind."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _set_thresholds(trim: int, mmap: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, mmap)
        mallopt(_M_TRIM_THRESHOLD, trim)
