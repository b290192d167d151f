"""Let one tile's and one block's arrays reuse the memory of those before."""

import ctypes
import platform
from functools import cache

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The most that glibc would raise the second to by itself, with the first at twice that.
_LARGEST_REUSED = 2**25


@cache
def keep_freed_memory() -> None:
    """Otherwise freed arrays go back to the system, and their pages are faulted in again.

    That costs a sixth of an iteration on threads. On dask's workers, which are started with
    MALLOC_TRIM_THRESHOLD_ at 64 kB, it doubles a job's time.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def release_freed_memory() -> None:
    """Before one large allocation, which cannot reuse what the blocks left behind."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
