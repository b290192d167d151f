"""Let one block's arrays reuse the memory of the block before."""

from functools import cache

import numpy as np

# Just under the most that glibc lets its thresholds follow.
_LARGEST_FREED = 33_000_000


@cache
def keep_freed_memory() -> None:
    """Saves a sixth of an iteration, which otherwise goes to faulting the same pages in again.

    glibc hands free memory back to the system once it exceeds twice the largest allocation freed
    so far, and a task's arrays come to more than twice its block. This array is never touched.
    """
    np.empty(_LARGEST_FREED, np.uint8)
